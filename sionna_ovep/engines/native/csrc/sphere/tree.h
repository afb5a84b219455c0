// The depth-first search for a vector whose metric is below the start's.
#pragma once

#include <cstdint>

#include "relaxation.h"

namespace ovep::sphere {

struct Effort {
  std::int64_t nodes;
  bool finished;
};

class Tree {
 public:
  Tree(const Metric& metric, const Relaxation& relaxation)
      : metric_(metric), relaxation_(relaxation) {}

  // Writes each better vector to `symbols`.
  Effort search(int* symbols, std::int64_t max_nodes) {
    const int size = metric_.size();
    if (!size) return {0, true};
    if (!factorise()) return {0, false};
    std::int64_t nodes = 0;
    expand(0, 0);
    for (int depth = 0; depth >= 0;) {
      Layer& layer = layers_[depth];
      if (!layer.waiting || layer.children[layer.waiting - 1].cost >= radius_) {
        --depth;
        continue;
      }
      if (nodes == max_nodes) return {nodes, false};
      ++nodes;
      const Child& child = layer.children[--layer.waiting];
      layer.choice = child.choice;
      steps_[depth] = child.step;
      if (depth + 1 < size) {
        expand(++depth, child.cost);
      } else {
        radius_ = child.cost;
        write(symbols);
      }
    }
    return {nodes, true};
  }

 private:
  struct Child {
    double cost, step;
    int choice;
  };
  // An axis adds precision * (step - target)^2 + weight * slack to the cost of the path above it.
  struct Layer {
    Axis axis;
    double precision, weight;
    std::vector<Child> children;  // the cheapest last
    int waiting, choice;
    int stale;  // the first step above that changed since the target was summed
  };

  // Completes the squares from the leaves up, and sets the radius to the cost of the start.
  bool factorise() {
    const int size = metric_.size();
    const std::vector<int>& order = relaxation_.order;
    layers_.resize(size + 1);
    steps_.resize(size);
    factor_.reset(size, size);
    targets_.reset(size, size);
    for (int i = 0; i < size; ++i) {
      for (int j = 0; j <= i; ++j) factor_[i][j] = metric_.gram[order[i]][order[j]];
      factor_[i][i] += layers_[i].weight = relaxation_.weights[order[i]];
      targets_[i][0] = relaxation_.pull(order[i]);
    }
    radius_ = 0;
    for (int i = size; i--;) {
      Layer& layer = layers_[i];
      layer.axis = metric_.axes[order[i]];
      layer.precision = factor_[i][i];
      layer.stale = 0;
      layer.children.resize(std::max(layer.children.size(), layer.axis.alphabet->points.size()));
      if (!(layer.precision > 0)) return false;
      const double target = targets_[i][0] /= layer.precision;
      for (int j = i; j--;) {
        targets_[j][0] -= factor_[i][j] * target;
        const double share = factor_[i][j] / layer.precision;
        add_multiple(factor_[j], -share, factor_[i], j + 1);
        factor_[i][j] = share;
      }
      radius_ += layer.precision * target * target + layer.weight * layer.axis.start.slack;
    }
    return std::isfinite(radius_);
  }

  // Most of the path is as it was on the last visit, so the target's partial sums are kept.
  double target(int depth) {
    int& stale = layers_[depth].stale;
    double* const sums = targets_[depth];
    const double* const shares = factor_[depth];
    double sum = sums[stale];
    for (int j = stale; j < depth; ++j) sums[j + 1] = sum -= shares[j] * steps_[j];
    layers_[depth + 1].stale = std::min(layers_[depth + 1].stale, stale);
    stale = std::max(depth - 1, 0);
    return sum;
  }

  void expand(int depth, double cost_above) {
    Layer& layer = layers_[depth];
    const double aim = target(depth);
    const Axis& axis = layer.axis;
    Child* const children = layer.children.data();
    int count = 0, choice = 0;
    for (const Level& level : axis.levels(axis.follows() ? layers_[depth - 1].choice : 0)) {
      const double step = level.value - axis.start.value, miss = step - aim;
      const double cost = cost_above + layer.weight * level.slack + layer.precision * miss * miss;
      children[count] = {cost, step, choice++};
      count += cost < radius_;
    }
    for (int i = 1; i < count; ++i)
      for (int j = i; j && children[j - 1].cost < children[j].cost; --j)
        std::swap(children[j - 1], children[j]);
    layer.waiting = count;
  }

  void write(int* symbols) const {
    for (int depth = 0; depth < metric_.size(); ++depth) {
      const Axis& axis = layers_[depth].axis;
      std::array choices = axis.alphabet->choices(symbols[axis.stream]);
      choices[axis.part] = layers_[depth].choice;
      if (axis.alphabet->coupled && !axis.part) choices[1] = 0;  // until the next axis sets it
      symbols[axis.stream] = axis.alphabet->index(choices);
    }
  }

  const Metric& metric_;
  const Relaxation& relaxation_;
  std::vector<Layer> layers_;
  std::vector<double> steps_;
  Matrix factor_, targets_;
  double radius_ = 0;
};

}  // namespace ovep::sphere
