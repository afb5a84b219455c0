// The sweep for the paper's partition, whose blocks and overlaps share most of their arithmetic.
#pragma once

#include "layout.h"
#include "pair_filter.h"

namespace ovep {
namespace {

// Asks for the bytes from `first` to `last` of an item, for the second-level cache.
OVEP_INLINE void prefetch(const void* item, int first, int last) {
#pragma GCC unroll 16
  for (int offset = first; offset < last; offset += cache_line)
    __builtin_prefetch(static_cast<const char*>(item) + offset, 0, 2);
}

// Where the state would outgrow the caches, `Keep` is false: the blocks' replies are then not
// stored but computed again, from the filters that sent them. The overlaps' always are.
template <class T, bool Keep>
class Pairs {
  using V = Vec<T>;

 public:
  // Takes the first 2 * `count` panels.
  Pairs(const Rows<T>& rows, int count, int streams)
      : rows_(rows),
        count_(count),
        streams_(streams),
        states_(std::size_t(count) * streams),
        filters_(count),
        has_overlap_(count) {
    for (int pair = 0; pair < count; ++pair)
      for (int lane = 0; lane < lanes<T>; ++lane)
        has_overlap_[pair][lane] = rows.panels[2 * pair + 1].occupied[lane];
  }

  bool empty() const { return !count_; }

  // The first iteration, whose cavities are given.
  __attribute__((noinline)) void start(const Moments<V>* cavities, Message<V>* sums) {
    for (int pair = 0; pair < count_; ++pair) {
      const Entry<V>* const* rows = rows_of(pair);
      visit(pair, pair + 1, sums, [&](State& state, int m) OVEP_INLINE_LAMBDA {
        state.column.set(rows[0][m], rows[1][m]);
        Moments<V> cavity = state.column.scaled(cavities[m]);
        return Cavities{cavity, cavity};
      });
    }
  }

  // A later iteration. The posteriors are given by slot.
  void run(const Moments<V>* posteriors, T fresh, bool backwards, Message<V>* sums) {
    if (rows_.across_vectors)
      sweep<true>(posteriors, fresh, backwards, sums);
    else
      sweep<false>(posteriors, fresh, backwards, sums);
  }

 private:
  struct Cavities {
    Moments<V> block, overlap;
  };
  struct WithoutReply : Cavities {
    Column<T> column;
  };
  struct WithReply : WithoutReply {
    Reply<V> reply;
  };
  using State = std::conditional_t<Keep, WithReply, WithoutReply>;

  struct Filters {
    BlockFilter<T> block;
    OverlapFilter<T> overlap;
  };

  const Entry<V>* const* rows_of(int pair) const { return rows_.panels[2 * pair].rows.data(); }

  template <bool AcrossVectors>
  OVEP_INLINE static Moments<V> of_stream(const Moments<V>* slots, unsigned m) {
    const Moments<V>& slot = slots[AcrossVectors ? m : m / lanes<T>];
    const auto pick = [m](const V& part) OVEP_INLINE_LAMBDA {
      return AcrossVectors ? part : splat(reinterpret_cast<const T*>(&part)[m % lanes<T>]);
    };
    return {pick(slot.variance), {pick(slot.mean.re), pick(slot.mean.im)}};
  }

  template <bool AcrossVectors>
  __attribute__((noinline)) void sweep(const Moments<V>* posteriors, T fresh, bool backwards,
                                       Message<V>* sums) {
    const int step = backwards ? -1 : 1;
    for (int pair = backwards ? count_ - 1 : 0; 0 <= pair && pair < count_; pair += step) {
      Filters sender = filters_[pair];
      visit(pair, pair + step, sums, [&](State& state, int m) OVEP_INLINE_LAMBDA {
        Reply<V> reply;
        if constexpr (Keep)
          store(reply, state.reply);
        else
          reply = sender.block.reply(state.column.ratio, state.block);
        Moments<V> posterior = state.column.scaled(of_stream<AcrossVectors>(posteriors, m));
        const V scale = posterior.variance;
        Reply<V> block{reply.precision * scale, reply.pull * scale};
        Reply<V> overlap = sender.overlap.reply_times(scale, state.overlap);
        return Cavities{next_cavity(state.block, posterior, block, fresh),
                        next_cavity(state.overlap, posterior, overlap, fresh)};
      });
    }
  }

  // Forms the filters from the new cavities, then adds the block's messages less the overlap's.
  // Both loops fetch a share of the following pair, which keeps main memory busy throughout.
  template <class NextCavities>
  OVEP_INLINE void visit(int pair, int following, Message<V>* sums, NextCavities next_cavities) {
    constexpr int first_share = sizeof(State) * 2 / 3 / cache_line * cache_line;
    const int streams = streams_;
    State* const states = &states_[std::size_t(pair) * streams];
    const State* const ahead =
        &states_[std::size_t(std::clamp(following, 0, count_ - 1)) * streams];
    BlockSums<T> block_sums;
    OverlapFilter<T> overlap;
    block_sums.start(rows_of(pair)[0][streams].value, rows_of(pair)[1][streams].value);
    overlap.start(rows_of(pair)[1][streams].value);
    for (int m = 0; m < streams; ++m) {
      if constexpr (!Keep) prefetch(ahead + m, 0, first_share);
      Cavities cavities = next_cavities(states[m], m);
      store(states[m].block, cavities.block);
      store(states[m].overlap, cavities.overlap);
      block_sums.add_stream(states[m].column.ratio, cavities.block);
      overlap.add_stream(cavities.overlap);
    }
    BlockFilter<T> block = block_sums.solve();
    filters_[pair] = {block, overlap};

    const V has_overlap = has_overlap_[pair];
    for (std::ptrdiff_t m = streams; m--;) {  // the last streams are still in the first-level cache
      if constexpr (!Keep) prefetch(ahead + m, first_share, sizeof(State));
      State& state = states[m];
      Reply<V> added = block.reply(state.column.ratio, state.block);
      const V taken = overlap.reply_times(has_overlap, state.overlap).precision;
      Complex<V> pull = added.pull + state.block.mean * added.precision -
                        (state.overlap.mean + overlap.residual) * taken;
      const Entry<V>& h = state.column.shared;
      store(sums[m], {sums[m].precision + (added.precision - taken) * h.power,
                      plus_inner(sums[m].pull, h.value, pull)});
      if constexpr (Keep) store(state.reply, added);
    }
  }

  const Rows<T>& rows_;
  const int count_, streams_;
  Buffer<State> states_;
  Buffer<Filters> filters_;
  Buffer<V> has_overlap_;
};

}  // namespace
}  // namespace ovep
