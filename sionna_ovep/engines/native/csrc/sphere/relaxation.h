// Chooses the bound that prunes the tree, and the order of its axes.
//
// On an alphabet's levels, (x - centre)^2 + slack is constant. Any multiple of it, the axis's
// weight, can be added to the metric without changing the decision. The square makes the quadratic
// positive definite on every channel, and keeps its minimum over the undecided axes near the
// alphabet; the slack is charged when the axis is decided. Weights and order only affect the time.
#pragma once

#include <numeric>

#include "metric.h"

namespace ovep::sphere {

class Relaxation {
 public:
  explicit Relaxation(const Metric& metric) : metric_(metric) {}

  void choose() {
    const int size = metric_.size();
    weights.resize(size);
    for (int i = 0; i < size; ++i) {
      // As in an MMSE filter, but not where the start has slack, which would widen the sphere.
      const Axis& axis = metric_.axes[i];
      weights[i] = least_weight(i);
      if (axis.alphabet->coupled || axis.start.slack == 0)
        weights[i] += metric_.noise / axis.squared_reach();
    }
    invert();
    for (int sweep = 0; sweep < sweeps; ++sweep)
      for (int i = 0; i < size; ++i)
        if (!metric_.axes[i].follows()) tune(i, metric_.axes[i].alphabet->coupled ? 2 : 1);
    sort();
  }

  double pull(int i) const {
    return metric_.pull[i] + weights[i] * metric_.axes[i].step_to_centre();
  }

  std::vector<double> weights;
  std::vector<int> order;  // of the axes, from the root down

 private:
  // Found by trial on QPSK and 16-QAM; the optima are broad. The last two multiply the noise.
  static constexpr int sweeps = 2;
  static constexpr double determinant_share = 1.2, survival_scale = 10;

  // Keeps a singular channel's factorisation well above its rounding errors.
  double least_weight(int i) const { return 1e-9 * metric_.gram[i][i]; }

  // Sets the covariance to the inverse of the weighted Gram matrix, and the mean to the minimum.
  // The inverse grows by a row and a column at a time.
  void invert() {
    const int size = metric_.size();
    covariance_.reset(size, size);
    for (int k = 0; k < size; ++k) {
      column_.assign(k + 1, 0);
      const double* const border = metric_.gram[k];
      for (int i = 0; i < k; ++i) add_multiple(column_.data(), border[i], covariance_[i], k);
      const double explained = std::inner_product(border, border + k, column_.begin(), 0.);
      const double variance = 1 / (std::max(border[k] - explained, 0.) + weights[k]);
      column_[k] = -1;
      for (int i = 0; i <= k; ++i)
        add_multiple(covariance_[i], variance * column_[i], column_.data(), k + 1);
    }
    mean_.assign(size, 0);
    for (int i = 0; i < size; ++i) add_multiple(mean_.data(), pull(i), covariance_[i], size);
  }

  // A step of coordinate ascent on the root's bound plus a multiple of the log-determinant, which
  // stands for the deeper bounds. At the top, the axis's second moment equals its squared reach.
  void tune(int first, int count) {
    double offset = 0, variance = 0;
    for (int i = first; i < first + count; ++i) {
      offset += std::pow(mean_[i] - metric_.axes[i].step_to_centre(), 2) / count;
      variance += covariance_[i][i] / count;
    }
    const double reach = metric_.axes[first].squared_reach();
    const double spread = determinant_share * metric_.noise * variance;
    const double growth = (spread + std::sqrt(spread * spread + 4 * offset * reach)) / (2 * reach);
    const double weight = std::max(least_weight(first), weights[first] + (growth - 1) / variance);
    for (int i = first; i < first + count; ++i) reweigh(i, weight);
  }

  void reweigh(int k, double weight) {
    const int size = metric_.size();
    const double change = weight - weights[k];
    if (change == 0) return;
    weights[k] = weight;
    column_.assign(covariance_[k], covariance_[k] + size);
    const double gain = change / (1 + change * column_[k]);
    const double miss = metric_.axes[k].step_to_centre() - mean_[k];
    add_multiple(mean_.data(), gain * miss, column_.data(), size);
    for (int i = 0; i < size; ++i)
      add_multiple(covariance_[i], -gain * column_[i], column_.data(), size);
  }

  // Estimates how many children a path will have, if the axis at `position` is decided next.
  double branching(int position) const {
    const Axis& axis = metric_.axes[order[position]];
    const double precision = 1 / covariance_[position][position], weight = weights[order[position]];
    const double rate = 1 / (survival_scale * metric_.noise);
    double children = 0;
    for (const Level& level : axis.levels(0)) {
      const double miss = level.value - axis.start.value - mean_[position];
      const double cost = rate * (precision * miss * miss + weight * level.slack);
      if (cost < 8) children += std::exp(-cost);
    }
    return children;
  }

  // Greedily, given that the axes before stay at the start. The undecided ones are kept in front.
  void sort() {
    order.resize(metric_.size());
    std::iota(order.begin(), order.end(), 0);
    for (int last = metric_.size() - 1; last >= 0; --last) {
      const int chosen = next_axis(last + 1);
      std::swap(order[chosen], order[last]);
      std::swap(mean_[chosen], mean_[last]);
      if (chosen != last)
        std::swap_ranges(covariance_[chosen], covariance_[chosen] + last + 1, covariance_[last]);
      for (int i = 0; i <= last; ++i) std::swap(covariance_[i][chosen], covariance_[i][last]);
      const double* const column = covariance_[last];
      const double precision = 1 / column[last];
      add_multiple(mean_.data(), -precision * mean_[last], column, last);
      for (int i = 0; i < last; ++i)
        add_multiple(covariance_[i], -precision * column[i], column, last);
    }
    std::reverse(order.begin(), order.end());
  }

  int next_axis(int undecided) const {
    int best = -1;
    double fewest = 0;
    for (int position = 0; position < undecided; ++position) {
      const int axis = order[position];
      if (metric_.axes[axis].follows()) {
        if (undecided < metric_.size() && order[undecided] == axis - 1) return position;
        continue;
      }
      const double children = branching(position);
      if (best < 0 || children < fewest) best = position, fewest = children;
    }
    return best;
  }

  const Metric& metric_;
  Matrix covariance_;
  std::vector<double> mean_, column_;
};

}  // namespace ovep::sphere
