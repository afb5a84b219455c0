// One iteration of Algorithm 1 up to the denoiser's input. The cavities of lines 18-21 are
// updated at the start of the next iteration, in the pass that reads them.
#pragma once

#include "beliefs.h"
#include "layout.h"
#include "stream_filter.h"
#include "sweep.h"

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
        row_storage_(row_storage_size(smaller(job.blocks[0].size, streams_))),
        grams_(count_tall_panels() * gram_size()),
        stream_filter_(count_tall_panels() ? streams_ : 0) {}

  void start(const Beliefs<T>& beliefs) {
    spread(beliefs);
    C* gram = grams_.data();
    for (std::size_t p = 0; p < rows_.panels.size(); ++p) {
      for (int m = 0; m < streams_; ++m)
        cavities_[p * streams_ + m] = {posterior_[m].variance * T(job_.init_variance), posterior_[m].mean};
      if (!is_tall(rows_.panels[p])) continue;
      form_gram<T>(rows_.panels[p].rows.data(), int(rows_.panels[p].rows.size()), streams_, gram);
      gram += gram_size();
    }
  }

  void iterate(int iteration, Beliefs<T>& beliefs) {
    if (iteration) spread(beliefs);
    sums_.clear();
    const Sweep<T> sweep{posterior_.data(), sums_.data(), streams_, iteration > 0,
                         T(iteration ? job_.damping[iteration - 1] : 1)};
    const C* gram = grams_.data();
    for (std::size_t p = 0; p < rows_.panels.size(); ++p) {
      const PanelState<T> panel = state_of(p);
      if (panel.size >= streams_) {
        filter_streams(sweep, panel, gram);
        gram += gram_size();
      } else if (p + 1 < rows_.panels.size() && sweep_pair(sweep, panel, state_of(p + 1))) {
        ++p;
      } else {
        sweep_single(sweep, panel, row_storage_.data());
      }
    }
    combine(beliefs);
  }

 private:
  PanelState<T> state_of(std::size_t p) const {
    const Panel<T>& panel = rows_.panels[p];
    return {panel.rows.data(), int(panel.rows.size()), panel.subtracted, &cavities_[p * streams_],
            &messages_[p * streams_]};
  }

  void filter_streams(const Sweep<T>& sweep, const PanelState<T>& panel, const C* gram) {
    for (int m = 0; m < streams_; ++m) sweep.update_cavity(panel, m);
    stream_filter_.run(gram, panel.cavities, panel.messages);
    for (int m = 0; m < streams_; ++m) sweep.add(m, panel.messages[m], panel.subtracted);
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

  bool is_tall(const Panel<T>& panel) const { return int(panel.rows.size()) >= streams_; }
  std::size_t gram_size() const { return triangle(streams_) + streams_; }
  std::size_t count_tall_panels() const {
    std::size_t count = 0;
    for (const Panel<T>& panel : rows_.panels) count += is_tall(panel);
    return count;
  }

  const Job& job_;
  const Rows<T>& rows_;
  const int streams_;
  Buffer<Moments<V>> cavities_;
  Buffer<Message<V>> messages_;
  Buffer<Moments<V>> posterior_;
  Buffer<Message<V>> sums_;
  Buffer<C> row_storage_, grams_;
  StreamFilter<T, C> stream_filter_;
};

}  // namespace
}  // namespace ovep
