// One iteration of Algorithm 1 up to the denoiser's input. The cavities of lines 18-21 are
// updated at the start of the next iteration, in the pass that reads them.
#pragma once

#include "beliefs.h"
#include "layout.h"
#include "row_filter.h"
#include "stream_filter.h"

namespace ovep {
namespace {

template <class T>
class BlockEP {
  using V = Vec<T>;
  using C = Complex<V>;

 public:
  BlockEP(const Job& job, const Rows<T>& rows)
      : job_(job),
        rows_(rows),
        streams_(job.streams),
        cavities_(rows.panels.size() * streams_),
        messages_(rows.panels.size() * streams_),
        posterior_(streams_),
        sums_(ceil_div(streams_, lanes<T>) * lanes<T>),
        row_pointers_(job.blocks[0].size),
        row_storage_(RowFilter<T, 0, C*>::storage_size(smaller(job.blocks[0].size, streams_))),
        grams_(count_tall_panels() * gram_size()),
        stream_filter_(count_tall_panels() ? streams_ : 0) {}

  void start(const Beliefs<T>& beliefs) {
    spread(beliefs);
    C* gram = grams_.data();
    for (std::size_t p = 0; p < rows_.panels.size(); ++p) {
      for (int m = 0; m < streams_; ++m)
        cavities_[p * streams_ + m] = {posterior_[m].variance * T(job_.init_variance), posterior_[m].mean};
      if (!is_tall(rows_.panels[p])) continue;
      form_gram<T>(point_at(rows_.panels[p]), int(rows_.panels[p].rows.size()), streams_, gram);
      gram += gram_size();
    }
  }

  void iterate(int iteration, Beliefs<T>& beliefs) {
    if (iteration) spread(beliefs);
    sums_.clear();
    const C* gram = grams_.data();
    for (std::size_t p = 0; p < rows_.panels.size(); ++p) {
      const Panel& panel = rows_.panels[p];
      const Pass pass{&cavities_[p * streams_], &messages_[p * streams_], posterior_.data(),
                      sums_.data(), streams_, panel.subtracted, iteration > 0,
                      T(iteration ? job_.damping[iteration - 1] : 1)};
      if (is_tall(panel)) {
        filter_streams(pass, gram);
        gram += gram_size();
      } else {
        dispatch_rows<unrolled_rows>(pass, point_at(panel), int(panel.rows.size()));
      }
    }
    combine(beliefs);
  }

 private:
  static constexpr int unrolled_rows = 8;

  // One panel's share of an iteration.
  struct Pass {
    Moments<V>* cavities;
    Message<V>* messages;
    const Moments<V>* posterior;
    Message<V>* sums;
    int streams;
    bool subtracted, has_messages;
    T damping;

    // Lines 18-21, multiplied through by the posterior variance so that it may be zero.
    OVEP_INLINE Moments<V> update_cavity(int m) const {
      Moments<V> cavity = cavities[m];
      if (!has_messages) return cavity;
      const auto [variance, mean] = posterior[m];
      const V share = 1 - variance * messages[m].precision, step = (1 - damping) / share;
      const C target = mean - messages[m].pull * variance;
      cavity.variance = share > 0 ? cavity.variance * damping + variance * step : cavity.variance;
      cavity.mean.re = share > 0 ? cavity.mean.re * damping + target.re * step : cavity.mean.re;
      cavity.mean.im = share > 0 ? cavity.mean.im * damping + target.im * step : cavity.mean.im;
      return cavities[m] = cavity;
    }

    // Lines 13-14, within a lane.
    OVEP_INLINE void add(int m, const Message<V>& message) const {
      const Message<V> sum = sums[m];
      if (subtracted)
        sums[m] = {sum.precision - message.precision, sum.pull - message.pull};
      else
        sums[m] = {sum.precision + message.precision, sum.pull + message.pull};
    }
  };

  template <class Filter>
  OVEP_INLINE static void filter_rows(const Pass pass, Filter& filter) {
    filter.start(pass.streams);
    for (int m = 0; m < pass.streams; ++m) filter.add_stream(m, pass.update_cavity(m));
    filter.solve();
    for (int m = 0; m < pass.streams; ++m) {
      const Message<V> message = filter.message(m, pass.cavities[m]);
      pass.messages[m] = message;
      pass.add(m, message);
    }
  }

  template <int Size>
  __attribute__((noinline)) static void filter_unrolled(const Pass& pass, const C* const* rows) {
    RowFilter<T, Size, C[RowFilter<T, 0, C*>::storage_size(Size)]> filter;
    const C* local_rows[Size];
    for (int i = 0; i < Size; ++i) local_rows[i] = rows[i];
    filter.rows = local_rows;
    filter_rows(pass, filter);
  }

  template <int Size>
  void dispatch_rows(const Pass& pass, const C* const* rows, int size) {
    if constexpr (Size == 0) {
      RowFilter<T, 0, C*> filter{rows, size, row_storage_.data()};
      filter_rows(pass, filter);
    } else {
      size == Size ? filter_unrolled<Size>(pass, rows) : dispatch_rows<Size - 1>(pass, rows, size);
    }
  }

  void filter_streams(const Pass& pass, const C* gram) {
    for (int m = 0; m < streams_; ++m) pass.update_cavity(m);
    stream_filter_.run(gram, pass.cavities, pass.messages);
    for (int m = 0; m < streams_; ++m) pass.add(m, pass.messages[m]);
  }

  // Gives every lane the posterior of its own vector.
  void spread(const Beliefs<T>& beliefs) {
    for (int m = 0; m < streams_; ++m) {
      const Belief<T>& belief = beliefs[beliefs.slot_of(m)];
      if (rows_.across_vectors) {
        posterior_[m] = {belief.variance[0] + belief.variance[1], {belief.mean[0], belief.mean[1]}};
      } else {
        const int lane = beliefs.lane_of(m, 0);
        posterior_[m] = {splat<T>(belief.variance[0][lane] + belief.variance[1][lane]),
                         {splat<T>(belief.mean[0][lane]), splat<T>(belief.mean[1][lane])}};
      }
    }
  }

  // Lines 13-14, across the lanes where they hold blocks of one vector.
  void combine(Beliefs<T>& beliefs) const {
    for (int slot = 0; slot < beliefs.slots; ++slot) {
      Message<V> sum = sums_[slot];
      if (!rows_.across_vectors) {
        const V* first = reinterpret_cast<const V*>(&sums_[slot * lanes<T>]);
        sum = {lane_sums<T>(first, 3), {lane_sums<T>(first + 1, 3), lane_sums<T>(first + 2, 3)}};
      }
      const V size = larger(sum.pull.re, -sum.pull.re) + larger(sum.pull.im, -sum.pull.im);
      beliefs.receive(slot, 0, sum.precision, sum.pull.re, size);
      beliefs.receive(slot, 1, sum.precision, sum.pull.im, size);
    }
  }

  const C* const* point_at(const Panel& panel) {
    for (std::size_t i = 0; i < panel.rows.size(); ++i) row_pointers_[i] = rows_[panel.rows[i]];
    return row_pointers_.data();
  }

  bool is_tall(const Panel& panel) const { return int(panel.rows.size()) >= streams_; }
  std::size_t gram_size() const { return triangle(streams_) + streams_; }
  std::size_t count_tall_panels() const {
    std::size_t count = 0;
    for (const Panel& panel : rows_.panels) count += is_tall(panel);
    return count;
  }

  const Job& job_;
  const Rows<T>& rows_;
  const int streams_;
  Buffer<Moments<V>> cavities_;
  Buffer<Message<V>> messages_;
  Buffer<Moments<V>> posterior_;
  Buffer<Message<V>> sums_;
  Buffer<const C*> row_pointers_;
  Buffer<C> row_storage_, grams_;
  StreamFilter<T, C> stream_filter_;
};

}  // namespace
}  // namespace ovep
