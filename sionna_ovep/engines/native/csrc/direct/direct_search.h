// The list search without OvEP. A tile goes through the short list together, and the vectors that
// it leaves in doubt go through the long one. docs/algorithm.md has the method.
#pragma once

#include "../results.h"
#include "short_list.h"
#include "sites.h"

namespace ovep {
namespace {

template <class T, int Width>
class DirectSearch {
  using V = Vec<T>;
  static constexpr int groups = 2 / Width;

 public:
  explicit DirectSearch(const Job& job)
      : job_(job),
        streams_(job.streams),
        model_(job),
        symbols_(job, tile(job)),
        results_(job, symbols_.tile),
        gaussian_(job),
        sites_(job, symbols_),
        list_(job, symbols_, gaussian_),
        chain_(job),
        tree_(job, chain_),
        guides_(std::size_t(list_.steps) * list_.choices),
        order_(streams_),
        path_(list_.steps),
        decisions_(streams_) {}

  static Tile<T> tile(const Job& job) { return {job, true}; }
  const char* path() const {
    return Width == 1 ? "direct list of levels" : "direct list of points";
  }
  const Results<T>& results() const { return results_; }

  Fault detect(const Attempt* attempts, int count, Fit* fits) {
    if (const Fault fault = model_.load(attempts, count); fault != Fault::none) return fault;
    for (int m = 0; m < streams_; ++m) order_[m] = m;
    for (int lane = 0; lane < count; ++lane)
      symbols_.load(attempts[lane].index, lane, order_.data());
    gaussian_.load(model_);
    sites_.start();
    for (int round = 0; round < job_.site_rounds; ++round) {
      gaussian_.solve(sites_.sites.data());
      sites_.update(gaussian_.marginals.data());
    }
    gaussian_.solve_and_sort(sites_.sites.data(), sites_.spacings.data());
    follow_order(attempts, count);
    weigh_choices();
    list_.search();
    const V doubts = job_.list_size > network_size ? doubt() : V{};
    const V first_residual = fits ? residual() : V{};
    bool has_long_lists = false;
    for (int lane = 0; lane < count; ++lane) {
      if (!(doubts[lane] > job_.most_doubt && results_.is_finite(lane))) continue;
      search_long_list(lane);
      has_long_lists = true;
    }
    if (job_.output == Output::llrs || job_.output == Output::logits) write();
    if (fits) measure(fits, count, first_residual, has_long_lists);
    return Fault::none;
  }

 private:
  // From here on, a tile's cells are depths.
  void follow_order(const Attempt* attempts, int count) {
    results_.start();
    for (int lane = 0; lane < count; ++lane) {
      for (int depth = 0; depth < streams_; ++depth) order_[depth] = gaussian_.streams[depth][lane];
      const bool prior_finite = symbols_.load(attempts[lane].index, lane, order_.data());
      results_.add_vector(attempts[lane].index, model_.finite[lane] && prior_finite, order_.data());
    }
  }

  void weigh_choices() {
    for (int step = 0; step < list_.steps; ++step) {
      const int depth = step / groups;
      const std::size_t first = std::size_t(step) * list_.choices;
      V* const bias = &list_.biases[first];
      sites_.weigh(depth, step % groups, gaussian_.marginals[depth], &guides_[first], bias);
      const V peak = log_positive<T>(gaussian_.variances[depth]) * T(-Width / 2.);
      for (int k = 0; k < list_.choices; ++k) bias[k] += peak;
    }
  }

  V total() const {
    V sum{};
    for (int step = 0; step < list_.steps; ++step) sum += list_.pruned[step].sum;
    return sum;
  }

  // The share of the mass that was pruned while later axes could tell neighbouring points apart.
  V doubt() const {
    V sharpness{}, mass{};
    for (int step = list_.steps; step--;) {
      mass += list_.pruned[step].sum * at_most<T>(sharpness, 1);
      const int depth = step / groups;
      const V variance = gaussian_.variances[depth];
      const V blur = variance / symbols_.squared_spacing(depth) * T(job_.blur_rate);
      const V from_the_data = 1 - variance * gaussian_.marginals[depth].precision;
      sharpness += exp_nonpositive<T>(-blur) * from_the_data * Width;
    }
    return mass / total();
  }

  void search_long_list(int lane) {
    for (int depth = 0; depth < streams_; ++depth) {
      T* const mean = reinterpret_cast<T*>(chain_.means.data()) + 2 * depth;
      mean[0] = gaussian_.marginals[depth].mean.re[lane];
      mean[1] = gaussian_.marginals[depth].mean.im[lane];
      chain_.variance[2 * depth] = chain_.variance[2 * depth + 1] =
          gaussian_.variances[depth][lane];
      T* const of_real = reinterpret_cast<T*>(chain_.gains(2 * depth));
      T* const of_imaginary = reinterpret_cast<T*>(chain_.gains(2 * depth + 1));
      for (int later = depth + 1; later < streams_; ++later) {
        const Complex<V>& gain = gaussian_.gain(later, depth);
        of_real[2 * later] = of_imaginary[2 * later + 1] = gain.re[lane];
        of_imaginary[2 * later] = -(of_real[2 * later + 1] = gain.im[lane]);
      }
    }
    const int steps = list_.steps, choices = list_.choices;
    for (int step = 0, i = 0; step < steps; ++step)
      for (int k = 0; k < choices; ++k, ++i) {
        tree_.biases[i] = list_.biases[i][lane];
        for (int a = 0; a < Width; ++a)
          tree_.points[i * Width + a] = symbols_.points(step / groups)[k * Width + a][lane];
      }
    tree_.search(steps - 1);
    if (!tree_.trace_best(path_.data())) return;  // every path tied, and was pruned

    for (int i = 0; i < steps * choices; ++i) list_.chosen[i].set_lane(lane, tree_.chosen[i]);
    for (int step = 0; step < steps; ++step) {
      list_.pruned[step].set_lane(lane, step + 1 < steps ? tree_.pruned[step] : tree_.found);
      for (int a = 0; a < Width; ++a)
        list_.best_path[step * Width + a][lane] =
            tree_.points[(step * choices + path_[step]) * Width + a];
    }
    list_.best_weight[lane] = tree_.found.heaviest;
  }

  // The guides share out the mass of paths that were pruned before they chose.
  void write() {
    Mass<V> undecided{V{}, splat(weightless<T>)};
    for (int step = 0; step < list_.steps; undecided += list_.pruned[step++]) {
      for (int i = step * list_.choices; i < (step + 1) * list_.choices; ++i) {
        Mass<V> mass{undecided.sum * exp_nonpositive<T>(guides_[i]),
                     undecided.heaviest + guides_[i]};
        mass += list_.chosen[i];
        guides_[i] = logarithm<T>(mass, job_.max_log);
      }
    }
    for (int depth = 0; depth < streams_; ++depth)
      results_.write_logits(depth, &guides_[std::size_t(depth) * groups * list_.choices]);
  }

  V residual() {
    for (int m = 0; m < streams_; ++m) {
      Complex<V> x{};
      for (int depth = 0; depth < streams_; ++depth) {
        const Mask<T> is_own = gaussian_.streams[depth] == T(m);
        x.re = is_own ? list_.best_path[2 * depth] : x.re;
        x.im = is_own ? list_.best_path[2 * depth + 1] : x.im;
      }
      decisions_[m] = x;
    }
    return model_.residual(decisions_.data());
  }

  // Told far too little noise, the long list's margin prunes what the short list finds.
  void measure(Fit* fits, int count, V first_residual, bool has_changed) {
    const V last = has_changed ? residual() : first_residual, least = smaller(last, first_residual);
    const V log_share = list_.best_weight - log_positive<T>(total());
    const V outside = job_.noise_rule.spare_antennas ? gaussian_.outside() : V{};
    for (int lane = 0; lane < count; ++lane)
      fits[lane] = {last[lane], log_share[lane], least[lane], outside[lane]};
  }

  const Job& job_;
  const int streams_;
  Model<T> model_;
  Symbols<T> symbols_;
  Results<T> results_;
  Gaussian<T> gaussian_;
  Sites<T, Width> sites_;
  ShortList<T, Width> list_;
  Chain<T> chain_;  // of the vector in the long list
  Tree<T, Width> tree_;
  Buffer<V> guides_;
  Buffer<int> order_, path_;
  Buffer<Complex<V>> decisions_;
};

}  // namespace
}  // namespace ovep
