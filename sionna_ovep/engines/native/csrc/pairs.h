// The sweep for the paper's partition, which has so little arithmetic per byte that it needs loops
// of its own. A pair is a block of two rows with its overlap of one.
#pragma once

#include "sweep.h"

namespace ovep {
namespace {

// The address may lie past the end of the array, so it is not formed as a pointer.
template <class Item>
OVEP_INLINE void prefetch_ahead(const Item* item) {
  constexpr std::size_t distance = 16 * sizeof(Item), cache_line = 64;
  for (std::size_t offset = distance; offset < distance + sizeof(Item); offset += cache_line)
    __builtin_prefetch(
        reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(item) + offset));
}

// Where the state would outgrow the caches, `Keep` is false: the messages are then not stored but
// computed again, from the filters that sent them.
template <class T, bool Keep>
class Pairs {
  using V = Vec<T>;

 public:
  // Takes the first 2 * `count` panels.
  Pairs(const std::vector<Panel<T>>& panels, int count, int streams)
      : panels_(panels.data()),
        count_(count),
        states_(std::size_t(count) * streams),
        senders_(Keep ? 0 : count) {
    for (int pair = 0; !Keep && pair < count; ++pair)
      senders_[pair].start(panels_ + 2 * pair, streams);
  }

  void start(const Moments<V>* cavities, int streams) {
    for (std::size_t pair = 0; pair < std::size_t(count_); ++pair)
      for (int m = 0; m < streams; ++m)
        for (Moments<V>& cavity : states_[pair * streams + m].cavities) store(cavity, cavities[m]);
  }

  // Each loop sends one pair's messages and gathers the next pair's filters, which hides latency.
  __attribute__((noinline)) void run(const Sweep<T> sweep, bool backwards) {
    if (!count_) return;
    const int streams = sweep.streams, step = backwards ? -1 : 1;
    int pair = backwards ? count_ - 1 : 0;
    State* states = &states_[std::size_t(pair) * streams];
    Filters current, next, sender;
    if constexpr (!Keep) sender = senders_[pair];
    current.start(panels_ + 2 * pair, streams);
    for (int m = 0; m < streams; ++m) gather(sweep, current, sender, states[m], m);
    finish(current, pair);
    for (int left = count_ - 1; left; --left) {
      pair += step;
      State* const following = states + step * streams;
      if constexpr (!Keep) sender = senders_[pair];
      next.start(panels_ + 2 * pair, streams);
      for (int m = 0; m < streams; ++m) {
        gather(sweep, next, sender, following[m], m);
        send(sweep, current, states[m], m);
      }
      finish(next, pair);
      current = next;
      states = following;
    }
    for (int m = 0; m < streams; ++m) send(sweep, current, states[m], m);
  }

 private:
  struct Cavities {
    Moments<V> cavities[2];
  };
  struct CavitiesAndMessages : Cavities {
    Message<V> messages[2];
  };
  using State = std::conditional_t<Keep, CavitiesAndMessages, Cavities>;

  struct Filters {
    UnrolledRowFilter<T, 2> block;
    UnrolledRowFilter<T, 1> overlap;

    OVEP_INLINE void start(const Panel<T>* panels, int streams) {
      block.start(panels[0].rows.data(), streams);
      overlap.start(panels[1].rows.data(), streams);
    }
  };

  OVEP_INLINE static void gather(const Sweep<T>& sweep, Filters& filters, Filters& sender,
                                 State& state, int m) {
    Message<V> plus, minus;
    if constexpr (Keep) {
      store(plus, state.messages[0]);
      store(minus, state.messages[1]);
    } else {
      prefetch_ahead(&state);
      for (const Entry<V>* row : filters.block.rows) prefetch_ahead(row + m);
      plus = sender.block.message(m, state.cavities[0]);
      minus = sender.overlap.message(m, state.cavities[1]);
    }
    filters.block.add_stream(m, sweep.template update<false>(state.cavities[0], m, plus));
    filters.overlap.add_stream(m, sweep.template update<false>(state.cavities[1], m, minus));
  }

  OVEP_INLINE void finish(Filters& filters, int pair) {
    filters.block.solve();
    filters.overlap.solve();
    if constexpr (!Keep) senders_[pair] = filters;
  }

  OVEP_INLINE static void send(const Sweep<T>& sweep, Filters& filters, State& state, int m) {
    const Message<V> plus = filters.block.message(m, state.cavities[0]);
    const Message<V> minus = filters.overlap.message(m, state.cavities[1]);
    if constexpr (Keep) {
      store(state.messages[0], plus);
      store(state.messages[1], minus);
    }
    sweep.add(m, plus - minus);
  }

  const Panel<T>* const panels_;
  const int count_;
  Buffer<State> states_;
  Buffer<Filters> senders_;
};

}  // namespace
}  // namespace ovep
