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
        steps_(plan_steps()),
        cavities_(rows.panels.size() * streams_),
        messages_(used_.messages),
        filters_(used_.filters),
        posterior_(streams_),
        sums_(ceil_div(streams_, lanes<T>) * lanes<T>),
        row_storage_(row_storage_size(smaller(job.blocks[0].size, streams_))),
        grams_(used_.grams),
        stream_filter_(used_.grams ? streams_ : 0) {}

  void start(const Beliefs<T>& beliefs) {
    spread(beliefs);
    for (int m = 0; m < streams_; ++m) {  // line 1
      const V variance = 1 / posterior_[m].precision;
      cavities_[m] = {variance * T(job_.init_variance), posterior_[m].pull * variance};
      // No posterior exists yet. NaN is never positive, so the first sweep holds every cavity.
      posterior_[m].precision = splat(std::numeric_limits<T>::quiet_NaN());
    }
    for (std::size_t p = 1; p < rows_.panels.size(); ++p)
      std::memcpy(&cavities_[p * streams_], cavities_.data(), streams_ * sizeof(Moments<V>));
    for (const Step& step : steps_) {
      const PanelState<T> panel = state_of(step, 0);
      if (step.form == Form::streams)
        form_gram<T>(panel.rows, panel.size, streams_, &grams_[step.offsets.grams]);
    }
  }

  void iterate(int iteration, Beliefs<T>& beliefs) {
    if (iteration) spread(beliefs);
    sums_.clear();
    // Going back and forth starts each iteration on what is still in the cache.
    const int direction = iteration % 2 ? -1 : 1;
    const T damping = iteration ? job_.damping[iteration - 1] : 1;
    const Sweep<T> sweep{posterior_.data(), sums_.data(),        streams_, direction, damping,
                         1 - damping,       T(job_.cavity_floor)};
    for (std::size_t i = 0; i < steps_.size(); ++i)
      run(sweep, steps_[direction > 0 ? i : steps_.size() - 1 - i]);
    combine(iteration, beliefs);
  }

 private:
  enum class Form { rows, streams, pair, forgetful_pair };
  struct Offsets {
    std::size_t messages = 0, filters = 0, grams = 0;
  };
  // One panel, or two for a pair, with its places in the buffers.
  struct Step {
    Form form;
    std::size_t panel;
    Offsets offsets;
  };

  std::vector<Step> plan_steps() {
    constexpr double cache_share = 8 << 20;  // of a last-level cache, per core
    const bool outgrows_cache = working_bytes(job_, sizeof(T)) > cache_share;
    const auto& panels = rows_.panels;
    std::vector<Step> steps;
    for (std::size_t p = 0; p < panels.size(); ++p) {
      const int size = int(panels[p].rows.size());
      const bool has_overlap_row = p + 1 < panels.size() && panels[p + 1].subtracted;
      Form form = size < streams_ ? Form::rows : Form::streams;
      if (form == Form::rows && size == 2 && has_overlap_row && job_.cavity_floor == 0)
        form = outgrows_cache ? Form::forgetful_pair : Form::pair;
      steps.push_back({form, p, used_});
      const int count = form == Form::pair || form == Form::forgetful_pair ? 2 : 1;
      if (form == Form::forgetful_pair)
        ++used_.filters;
      else
        used_.messages += count * streams_;
      if (form == Form::streams) used_.grams += triangle(streams_) + streams_;
      p += count - 1;
    }
    return steps;
  }

  PanelState<T> state_of(const Step& step, int member) const {
    const Panel<T>& panel = rows_.panels[step.panel + member];
    const bool keeps_messages = step.form != Form::forgetful_pair;
    return {panel.rows.data(), int(panel.rows.size()), panel.subtracted,
            &cavities_[(step.panel + member) * streams_],
            keeps_messages ? &messages_[step.offsets.messages + member * streams_] : nullptr};
  }

  void run(const Sweep<T>& sweep, const Step& step) {
    const PanelState<T> panel = state_of(step, 0);
    switch (step.form) {
      case Form::rows:
        return sweep_single(sweep, panel, row_storage_.data());
      case Form::pair:
        return sweep_pair<T, true>(sweep, panel, state_of(step, 1), nullptr);
      case Form::forgetful_pair:
        return sweep_pair<T, false>(sweep, panel, state_of(step, 1),
                                    &filters_[step.offsets.filters]);
      case Form::streams:
        for (int m = 0; m < streams_; ++m) sweep.update_cavity(panel, m, panel.messages[m]);
        stream_filter_.run(&grams_[step.offsets.grams], panel.cavities, panel.messages);
        for (int m = 0; m < streams_; ++m) sweep.add(m, panel.messages[m], panel.subtracted);
    }
  }

  // Line 17, for every lane from its own vector. The floor is far below any variance that matters.
  void spread(const Beliefs<T>& beliefs) {
    constexpr T least_variance = epsilon<T> * epsilon<T> * epsilon<T> * epsilon<T>;
    for (int slot = 0; slot < beliefs.slots; ++slot) {
      const Belief<T>& belief = beliefs[slot];
      const V precision = 1 / at_least<T>(belief.variance[0] + belief.variance[1], least_variance);
      const V re = belief.mean[0] * precision, im = belief.mean[1] * precision;
      if (rows_.across_vectors) {
        posterior_[slot] = {precision, {re, im}};
        continue;
      }
      for (int lane = 0; lane < smaller(lanes<T>, streams_ - slot * lanes<T>); ++lane)
        posterior_[slot * lanes<T> + lane] = {splat<T>(precision[lane]),
                                              {splat<T>(re[lane]), splat<T>(im[lane])}};
    }
  }

  // Lines 13-14, across the lanes where they hold blocks of one vector.
  void combine(int iteration, Beliefs<T>& beliefs) const {
    for (int slot = 0; slot < beliefs.slots; ++slot) {
      Message<V> sum = sums_[slot];
      if (!rows_.across_vectors) {
        const V* first = reinterpret_cast<const V*>(&sums_[slot * lanes<T>]);
        sum = {lane_sums<T>(first, 3), {lane_sums<T>(first + 1, 3), lane_sums<T>(first + 2, 3)}};
      }
      const V size = larger(sum.pull.re, -sum.pull.re) + larger(sum.pull.im, -sum.pull.im);
      beliefs.receive(iteration, slot, 0, sum.precision, sum.pull.re, size);
      beliefs.receive(iteration, slot, 1, sum.precision, sum.pull.im, size);
    }
  }

  const Job& job_;
  const Rows<T>& rows_;
  const int streams_;
  Offsets used_;
  const std::vector<Step> steps_;
  Buffer<Moments<V>> cavities_;
  Buffer<Message<V>> messages_;
  Buffer<PairFilters<T>> filters_;
  Buffer<Message<V>> posterior_;
  Buffer<Message<V>> sums_;
  Buffer<C> row_storage_, grams_;
  StreamFilter<T, C> stream_filter_;
};

}  // namespace
}  // namespace ovep
