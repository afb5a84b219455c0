// One panel's share of an iteration: update the cavities, filter, and add the messages to the sums.
#pragma once

#include "layout.h"
#include "row_filter.h"

namespace ovep {
namespace {

template <class V>
OVEP_INLINE Message<V> operator+(Message<V> a, Message<V> b) {
  return {a.precision + b.precision, a.pull + b.pull};
}
template <class V>
OVEP_INLINE Message<V> operator-(Message<V> a, Message<V> b) {
  return {a.precision - b.precision, a.pull - b.pull};
}

// What the cavities of a stream are updated from.
template <class V>
struct Posterior {
  Message<V> whole;
  V weight;
};

// What the panels of one iteration share.
template <class T>
struct Sweep {
  using V = Vec<T>;
  const Posterior<V>* posterior;
  Message<V>* sums;
  int streams;
  T damping, fresh;  // they add up to 1
  T cavity_floor;
  bool is_triangular;

  // Lines 18-21. Where the cavity's precision is negative, the paper holds the old cavity.
  OVEP_INLINE Moments<V> update(Moments<V>& stored, int m, Message<V> sent) const {
    const auto& [whole, weight] = posterior[m];
    const auto [precision, pull] = quotient(whole, {sent.precision * weight, sent.pull * weight});
    const V step = fresh / precision;
    Moments<V> cavity = stored;
    cavity.variance = precision > 0 ? cavity.variance * damping + step : cavity.variance;
    cavity.mean.re = precision > 0 ? cavity.mean.re * damping + pull.re * step : cavity.mean.re;
    cavity.mean.im = precision > 0 ? cavity.mean.im * damping + pull.im * step : cavity.mean.im;
    store(stored, cavity);
    return cavity;
  }

  // Lines 13-14, within a lane.
  OVEP_INLINE void add(int m, Message<V> message, bool subtract) const {
    if (subtract)
      store(sums[m], sums[m] - message);
    else
      store(sums[m], sums[m] + message);
  }

 private:
  // A floor raises the precision instead of holding, and moves the mean to match the posterior's.
  OVEP_INLINE Message<V> quotient(Message<V> whole, Message<V> sent) const {
    if (cavity_floor == 0) return whole - sent;
    const V precision = larger(whole.precision - sent.precision, whole.precision * cavity_floor);
    const Complex<V> mean = whole.pull * (1 / whole.precision);
    // Unlimited, the move would drown the mean in rounding errors at very high SNR.
    const V limit = whole.precision * 1000;
    const Complex<V> move =
        (mean * sent.precision - sent.pull) * (limit / larger(sent.precision, limit));
    return {precision, move + mean * precision};
  }
};

template <class T>
struct PanelState {
  const Entry<Vec<T>>* const* rows;
  int size, first_stream;
  bool subtracted;
  Moments<Vec<T>>* cavities;
  Message<Vec<T>>* messages;
};

template <class T, class Filter>
OVEP_INLINE void sweep_with(const Sweep<T> sweep, const PanelState<T> panel, Filter& filter) {
  filter.start(panel.rows, sweep.streams);
  for (int m = panel.first_stream; m < sweep.streams; ++m)
    filter.add_stream(m, sweep.update(panel.cavities[m], m, panel.messages[m]),
                      sweep.is_triangular ? m - panel.first_stream + 1 : panel.size);
  filter.solve();
  for (int m = panel.first_stream; m < sweep.streams; ++m) {
    const Message<Vec<T>> message = filter.message(m, panel.cavities[m]);
    store(panel.messages[m], message);
    sweep.add(m, message, panel.subtracted);
  }
}

template <class T, int Size>
__attribute__((noinline)) void sweep_unrolled(const Sweep<T>& sweep, const PanelState<T>& panel) {
  UnrolledRowFilter<T, Size> filter;
  sweep_with(sweep, panel, filter);
}

template <class T>
void sweep_rows(const Sweep<T>& sweep, const PanelState<T>& panel, Complex<Vec<T>>* storage) {
  switch (panel.size) {
    case 1:
      return sweep_unrolled<T, 1>(sweep, panel);
    case 2:
      return sweep_unrolled<T, 2>(sweep, panel);
    case 3:
      return sweep_unrolled<T, 3>(sweep, panel);
    case 4:
      return sweep_unrolled<T, 4>(sweep, panel);
    case 6:
      return sweep_unrolled<T, 6>(sweep, panel);
  }
  RowFilter<T, 0, Complex<Vec<T>>*> filter{nullptr, panel.size, storage, {}};
  sweep_with(sweep, panel, filter);
}

}  // namespace
}  // namespace ovep
