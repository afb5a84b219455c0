// The hot loops: for one panel, update the cavities, filter, and add the messages to the sums.
#pragma once

#include "row_filter.h"

namespace ovep {
namespace {

template <class T>
struct PanelState {
  const Entry<Vec<T>>* const* rows;
  int size;
  bool subtracted;
  Moments<Vec<T>>* cavities;
  Message<Vec<T>>* messages;
};

// What the panels of one iteration share.
template <class T>
struct Sweep {
  using V = Vec<T>;
  const Moments<V>* posterior;
  Message<V>* sums;
  int streams;
  bool has_messages;
  T damping;

  // Lines 18-21, multiplied through by the posterior variance so that it may be zero.
  OVEP_INLINE Moments<V> update_cavity(const PanelState<T>& panel, int m) const {
    Moments<V> cavity = panel.cavities[m];
    if (!has_messages) return cavity;
    const auto [variance, mean] = posterior[m];
    const V share = 1 - variance * panel.messages[m].precision, step = (1 - damping) / share;
    const Complex<V> target = mean - panel.messages[m].pull * variance;
    cavity.variance = share > 0 ? cavity.variance * damping + variance * step : cavity.variance;
    cavity.mean.re = share > 0 ? cavity.mean.re * damping + target.re * step : cavity.mean.re;
    cavity.mean.im = share > 0 ? cavity.mean.im * damping + target.im * step : cavity.mean.im;
    panel.cavities[m].variance = cavity.variance;
    store(panel.cavities[m].mean, cavity.mean);
    return cavity;
  }

  template <class Filter>
  OVEP_INLINE Message<V> send(const PanelState<T>& panel, Filter& filter, int m) const {
    const Message<V> message = filter.message(m, panel.cavities[m]);
    panel.messages[m].precision = message.precision;
    store(panel.messages[m].pull, message.pull);
    return message;
  }

  // Lines 13-14, within a lane.
  OVEP_INLINE void add(int m, const Message<V>& message, bool subtract) const {
    Message<V>& sum = sums[m];
    if (subtract) {
      sum.precision -= message.precision;
      store(sum.pull, sum.pull - message.pull);
    } else {
      sum.precision += message.precision;
      store(sum.pull, sum.pull + message.pull);
    }
  }

 private:
  // Part by part, because GCC copies a whole struct through the stack.
  OVEP_INLINE static void store(Complex<V>& target, Complex<V> value) {
    target.re = value.re;
    target.im = value.im;
  }
};

template <class T, class Filter>
OVEP_INLINE void sweep_with(const Sweep<T> sweep, const PanelState<T> panel, Filter& filter) {
  filter.start(panel.rows, sweep.streams);
  for (int m = 0; m < sweep.streams; ++m) filter.add_stream(m, sweep.update_cavity(panel, m));
  filter.solve();
  for (int m = 0; m < sweep.streams; ++m) sweep.add(m, sweep.send(panel, filter, m), panel.subtracted);
}

template <class T, int Size>
__attribute__((noinline)) void sweep_unrolled(const Sweep<T>& sweep, const PanelState<T>& panel) {
  UnrolledRowFilter<T, Size> filter;
  sweep_with(sweep, panel, filter);
}

template <class T>
void sweep_single(const Sweep<T>& sweep, const PanelState<T>& panel, Complex<Vec<T>>* storage) {
  switch (panel.size) {
    case 1: return sweep_unrolled<T, 1>(sweep, panel);
    case 2: return sweep_unrolled<T, 2>(sweep, panel);
    case 3: return sweep_unrolled<T, 3>(sweep, panel);
    case 4: return sweep_unrolled<T, 4>(sweep, panel);
  }
  RowFilter<T, 0, Complex<Vec<T>>*> filter{nullptr, panel.size, storage};
  sweep_with(sweep, panel, filter);
}

// The paper's partition has so little work per stream that latency and stores would dominate, so
// a block and its overlap go through the loops together. Returns false for any other two panels.
template <class T>
__attribute__((noinline)) bool sweep_pair(const Sweep<T> sweep, const PanelState<T> block,
                                          const PanelState<T> overlap) {
  if (block.size != 2 || block.subtracted || overlap.size != 1 || !overlap.subtracted) return false;
  UnrolledRowFilter<T, 2> outer;
  UnrolledRowFilter<T, 1> inner;
  outer.start(block.rows, sweep.streams);
  inner.start(overlap.rows, sweep.streams);
  for (int m = 0; m < sweep.streams; ++m) {
    outer.add_stream(m, sweep.update_cavity(block, m));
    inner.add_stream(m, sweep.update_cavity(overlap, m));
  }
  outer.solve();
  inner.solve();
  for (int m = 0; m < sweep.streams; ++m) {
    const auto plus = sweep.send(block, outer, m), minus = sweep.send(overlap, inner, m);
    sweep.add(m, {plus.precision - minus.precision, plus.pull - minus.pull}, false);
  }
  return true;
}

}  // namespace
}  // namespace ovep
