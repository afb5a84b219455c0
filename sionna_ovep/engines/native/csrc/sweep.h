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
  const Message<V>* posterior;
  Message<V>* sums;
  int streams, direction;
  T damping, fresh;  // they add up to 1
  T cavity_floor;

  // Lines 18-21. Where the cavity's precision is negative, the paper holds the old cavity.
  template <bool MayFloor = true>
  OVEP_INLINE Moments<V> update_cavity(const PanelState<T>& panel, int m, Message<V> sent) const {
    Moments<V> cavity = panel.cavities[m];
    const Message<V> whole = posterior[m];
    const auto [precision, pull] =
        MayFloor && cavity_floor > 0
            ? floored_quotient(whole, sent)
            : Message<V>{whole.precision - sent.precision, whole.pull - sent.pull};
    const V step = fresh / precision;
    cavity.variance = precision > 0 ? cavity.variance * damping + step : cavity.variance;
    cavity.mean.re = precision > 0 ? cavity.mean.re * damping + pull.re * step : cavity.mean.re;
    cavity.mean.im = precision > 0 ? cavity.mean.im * damping + pull.im * step : cavity.mean.im;
    panel.cavities[m].variance = cavity.variance;
    store(panel.cavities[m].mean, cavity.mean);
    return cavity;
  }

  template <bool Keep, class Filter>
  OVEP_INLINE Message<V> send(const PanelState<T>& panel, Filter& filter, int m) const {
    const Message<V> message = filter.message(m, panel.cavities[m]);
    if constexpr (Keep) {
      panel.messages[m].precision = message.precision;
      store(panel.messages[m].pull, message.pull);
    }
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
  // Raises the precision instead of holding, and moves the mean so that the posterior's matches.
  OVEP_INLINE Message<V> floored_quotient(Message<V> whole, Message<V> sent) const {
    // Unlimited, the move would drown the mean in rounding errors at very high SNR.
    const V limit = whole.precision * 1000,
            precision = larger(whole.precision - sent.precision, whole.precision * cavity_floor);
    const Complex<V> mean = whole.pull * (1 / whole.precision);
    const Complex<V> move =
        (mean * sent.precision - sent.pull) * (limit / larger(sent.precision, limit));
    return {precision, move + mean * precision};
  }

  // Part by part, because GCC copies a whole struct through the stack.
  OVEP_INLINE static void store(Complex<V>& target, Complex<V> value) {
    target.re = value.re;
    target.im = value.im;
  }
};

template <class T, class Filter>
OVEP_INLINE void sweep_with(const Sweep<T> sweep, const PanelState<T> panel, Filter& filter) {
  filter.start(panel.rows, sweep.streams);
  for (int m = 0; m < sweep.streams; ++m)
    filter.add_stream(m, sweep.update_cavity(panel, m, panel.messages[m]));
  filter.solve();
  for (int m = 0; m < sweep.streams; ++m)
    sweep.add(m, sweep.template send<true>(panel, filter, m), panel.subtracted);
}

template <class T, int Size>
__attribute__((noinline)) void sweep_unrolled(const Sweep<T>& sweep, const PanelState<T>& panel) {
  UnrolledRowFilter<T, Size> filter;
  sweep_with(sweep, panel, filter);
}

template <class T>
void sweep_single(const Sweep<T>& sweep, const PanelState<T>& panel, Complex<Vec<T>>* storage) {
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

// Fetches the item `distance` further on. That address may lie past the end, so it is no pointer.
template <class Item>
OVEP_INLINE void prefetch_next(const Item* item, std::ptrdiff_t distance) {
  const std::uintptr_t address = reinterpret_cast<std::uintptr_t>(item) + distance * sizeof(Item);
  for (std::size_t offset = 0; offset < sizeof(Item); offset += 64)
    __builtin_prefetch(reinterpret_cast<const void*>(address + offset), 0, 2);
}

// The paper's partition has so little arithmetic per byte that it gets its own loops: a block of
// two rows and its overlap go through them together. Where the state outgrows the caches, the
// messages are not kept but computed again, from the filters that `memory` holds.
template <class T>
struct PairFilters {
  UnrolledRowFilter<T, 2> block;
  UnrolledRowFilter<T, 1> overlap;
};

template <class T, bool Keep>
__attribute__((noinline)) void sweep_pair(const Sweep<T> sweep, const PanelState<T> block,
                                          const PanelState<T> overlap, PairFilters<T>* memory) {
  PairFilters<T> now, before;
  if constexpr (!Keep) before = *memory;
  now.block.start(block.rows, sweep.streams);
  now.overlap.start(overlap.rows, sweep.streams);
  if constexpr (!Keep) {
    for (int i = 0; i < 2; ++i) before.block.rows[i] = block.rows[i];
    before.overlap.rows[0] = overlap.rows[0];
  }
  for (int m = 0; m < sweep.streams; ++m) {
    const auto plus = Keep ? block.messages[m] : before.block.message(m, block.cavities[m]);
    now.block.add_stream(m, sweep.template update_cavity<false>(block, m, plus));
    const auto minus = Keep ? overlap.messages[m] : before.overlap.message(m, overlap.cavities[m]);
    now.overlap.add_stream(m, sweep.template update_cavity<false>(overlap, m, minus));
    if constexpr (!Keep) {
      prefetch_next(block.cavities + m, sweep.direction * 2 * sweep.streams);
      prefetch_next(overlap.cavities + m, sweep.direction * 2 * sweep.streams);
    }
  }
  now.block.solve();
  now.overlap.solve();
  for (int m = 0; m < sweep.streams; ++m) {
    const auto plus = sweep.template send<Keep>(block, now.block, m);
    const auto minus = sweep.template send<Keep>(overlap, now.overlap, m);
    sweep.add(m, {plus.precision - minus.precision, plus.pull - minus.pull}, false);
    if constexpr (!Keep)
      prefetch_next(block.rows[sweep.direction > 0] + m, sweep.direction * (sweep.streams + 1));
  }
  if constexpr (!Keep) *memory = now;
}

}  // namespace
}  // namespace ovep
