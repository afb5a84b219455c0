// OvEP, and then a list search for each vector of the tile. docs/algorithm.md has the method.
#pragma once

#include "../ep/block_ep.h"
#include "../ep/iterations.h"
#include "axes.h"
#include "stand_ins.h"
#include "tree.h"

namespace ovep {
namespace {

template <class T, int Width>
class ListSearch {
  using V = Vec<T>;
  using Guide = Iterations<T, BlockEP>;
  static constexpr int groups = 2 / Width;

 public:
  ListSearch(const Job& job, const Symbols<T>& symbols)
      : job_(job),
        symbols_(symbols),
        tile_(symbols.tile),
        choices_(symbols.choices),
        least_share_(std::exp(-2 * job.faint_information)),
        guide_(job, symbols),
        rows_(tile_.vectors * job.rows, job.streams + 1),
        axes_(job),
        tree_(job, axes_),
        stand_ins_(job, symbols),
        own_stand_ins_(axes_.count),
        chosen_(std::size_t(tile_.cells) * groups * choices_),
        shares_(tile_.cells * groups),
        logits_(groups * choices_) {}

  static bool across_vectors(const Job& job) { return Guide::across_vectors(job); }
  const char* path() const { return Width == 1 ? "list of levels" : "list of points"; }

  void load(const Observation<T>& observation, int vector) {
    guide_.load(observation, vector);
    observation.copy_rows(rows_, vector * job_.rows);
  }

  void detect(const Results<T>& results) {
    if (job_.output == Output::trace || job_.output == Output::belief)
      return guide_.detect(results);
    const Beliefs<T>& beliefs = guide_.iterate(results);
    for (int cell = 0; cell < tile_.cells; ++cell) stand_ins_.choose(cell, beliefs[cell]);
    for (int vector = 0; vector < results.vectors(); ++vector)
      if (results.is_finite(vector)) search(vector);
    for (int cell = 0; cell < tile_.cells; ++cell) results.write_logits(cell, logits(cell));
  }

  // Valid until the next call.
  const V* logits(int cell) {
    combine(cell, guide_.logits(cell));
    return logits_.data();
  }

 private:
  // The mass that was pruned before a group was decided, pruned before the horizon, and found.
  struct Shares {
    Mass<V> undecided, pruned, found;
  };

  void search(int vector) {
    for (int u = 0; u < axes_.count; ++u) {
      const int cell = tile_.cell_of(u / 2), lane = tile_.lane_of(u / 2, vector);
      const auto& [precision, mean] = stand_ins_.gaussian(cell, u % 2);
      own_stand_ins_[u] = {precision[lane], mean[lane], symbols_.squared_spacing(cell)[lane]};
    }
    axes_.factorise(rows_, vector * job_.rows, own_stand_ins_.data());
    for (int step = 0; step < tree_.steps; ++step) describe(step, vector);
    const int late = horizon();
    tree_.search(late);
    keep_masses(vector, late);
  }

  // The first step after which the data say so little that a pruned path is as good as found.
  int horizon() const {
    int depth = axes_.count - 1;
    for (double share = 1; depth > 0; --depth) {
      share *= axes_.variance[depth] * own_stand_ins_[axes_.order[depth]].precision;
      if (share < least_share_) break;
    }
    return depth / Width;
  }

  void describe(int step, int vector) {
    const int* const axis = &axes_.order[step * Width];
    const int cell = tile_.cell_of(*axis / 2), lane = tile_.lane_of(*axis / 2, vector);
    const V *const points = symbols_.points(cell), *const bias =
                                                       stand_ins_.biases(cell, *axis % groups);
    T peak = 0;
    for (int a = 0; a < Width; ++a) peak -= std::log(T(axes_.variance[step * Width + a])) / 2;
    for (int k = 0; k < choices_; ++k) {
      const std::size_t place = std::size_t(step) * choices_ + k;
      tree_.biases[place] = bias[k][lane] + peak;
      for (int a = 0; a < Width; ++a)
        tree_.points[place * Width + a] = points[k * Width + axis[a] % Width][lane];
    }
  }

  void keep_masses(int vector, int late) {
    for (int step = 0; step < tree_.steps; ++step) {
      const int axis = axes_.order[step * Width], lane = tile_.lane_of(axis / 2, vector);
      const std::size_t group = tile_.cell_of(axis / 2) * groups + axis % groups;
      for (int k = 0; k < choices_; ++k)
        chosen_[group * choices_ + k].set_lane(lane, tree_.chosen[std::size_t(step) * choices_ + k]);
      shares_[group].undecided.set_lane(lane, tree_.pruned_before[step]);
      shares_[group].pruned.set_lane(lane, tree_.pruned_before[late]);
      shares_[group].found.set_lane(lane, tree_.found);
    }
  }

  V logarithm(const Mass<V>& mass) const { return ovep::logarithm<T>(mass, job_.max_log); }
  V add(V a, V b) const { return job_.max_log ? larger(a, b) : log_sum<T>(a, b); }

  // OvEP's marginals share out the mass of paths that never chose. They also get the odds that the
  // search missed, so they are the answer where it found little.
  void combine(int cell, const V* guide) {
    for (int group = 0; group < groups; ++group) {
      V* const logits = &logits_[group * choices_];
      std::memcpy(logits, guide + group * choices_, choices_ * sizeof(V));
      normalise<T>(logits, choices_, job_.max_log);
      const Shares& shares = shares_[cell * groups + group];
      const V pruned = logarithm(shares.pruned), found = logarithm(shares.found);
      const V missed = add(pruned, found) + at_most<T>(pruned - found, 30);
      const V spread = add(logarithm(shares.undecided), missed);
      for (int k = 0; k < choices_; ++k)
        logits[k] = add(logarithm(chosen_[(std::size_t(cell) * groups + group) * choices_ + k]),
                        spread + logits[k]);
    }
  }

  const Job& job_;
  const Symbols<T>& symbols_;
  const Tile<T> tile_;
  const int choices_;
  const double least_share_;  // of their stand-ins' variances, that faint axes keep together
  Guide guide_;
  Matrix<T> rows_;  // [H, y] of the tile's vectors
  Axes<T> axes_;
  Tree<T, Width> tree_;
  StandIns<T, Width> stand_ins_;
  Buffer<StandIn> own_stand_ins_;  // of the vector being searched
  Buffer<Mass<V>> chosen_;
  Buffer<Shares> shares_;
  Buffer<V> logits_;
};

}  // namespace
}  // namespace ovep
