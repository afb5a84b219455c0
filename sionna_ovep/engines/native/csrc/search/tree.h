// The breadth-first search of one vector. A step decides one group: an axis (Width 1) or a whole
// symbol (Width 2). A path's weight is the logarithm of the estimated mass of all that extends it.
// No mass is lost: a pruned path counts for the choices that it has made.
#pragma once

#include "../prepare/symbols.h"
#include "../simd/select.h"
#include "chain.h"

namespace ovep {
namespace {

// The mass of some paths relative to a reference, and the weight of the heaviest, which is all
// that is left where the mass underflows.
template <class Value>
struct Mass {
  Value sum, heaviest;

  void operator+=(const Mass& other) {
    sum += other.sum;
    heaviest = larger(other.heaviest, heaviest);
  }

  template <class T>
  void set_lane(int lane, const Mass<T>& mass) {
    sum[lane] = mass.sum;
    heaviest[lane] = mass.heaviest;
  }
};

// Well above the least value of `exp_nonpositive`.
template <class T>
constexpr T least_mass = sizeof(T) == 4 ? 1e-24 : 1e-290;

template <class T>
constexpr T weightless = 10 * impossible<T>;

template <class T>
OVEP_INLINE Vec<T> logarithm(const Mass<Vec<T>>& mass, bool max_log) {
  if (max_log) return mass.heaviest;
  return mass.sum > least_mass<T> ? log_positive<T>(mass.sum) : mass.heaviest;
}

template <class T, int Width>
class Tree {
  using V = Vec<T>;
  using Index = std::conditional_t<sizeof(T) == 4, std::int32_t, std::int64_t>;
  static constexpr int L = lanes<T>;

 public:
  const int steps, choices;
  // The caller fills these for each step. A bias is the prior over the stand-in's density.
  Buffer<T> points, biases;
  // The results, relative to the heaviest path that ended: for each step and choice, and of all
  // that was pruned in a step and before it.
  Buffer<Mass<T>> chosen, pruned, pruned_before;
  Mass<T> found{};  // in whole paths, and in those pruned from the `horizon` on

  Tree(const Job& job, const Chain<T>& axes)
      : steps(axes.count / Width),
        choices(1 << job.bits * Width / 2),
        points(std::size_t(steps) * choices * Width),
        biases(std::size_t(steps) * choices),
        chosen(std::size_t(steps) * choices),
        pruned(steps),
        pruned_before(steps + 1),
        axes_(axes),
        list_size_(smaller(larger(job.list_size, 1), 1 << smaller(job.bits * job.streams, 30))),
        chunks_(ceil_div(list_size_, L) + 1),
        usual_margin_(job.margin),
        rows_(2 * std::size_t(list_size_) * axes.chunks),
        weights_(chunks_),
        means_(Width * chunks_),
        children_(std::size_t(choices) * chunks_),
        parents_(chunks_),
        choices_made_(chunks_),
        kept_(std::size_t(steps) * choices * chunks_),
        losses_(2 * std::size_t(steps + 1) * chunks_),
        levels_(steps + 1) {}

  void search(int horizon) {
    std::memcpy(rows_.data(), axes_.means.data(), axes_.chunks * sizeof(V));
    for (int a = 0; a < Width; ++a) mean(a)[0] = axes_.means[0][a];
    weights_[0] = V{};
    margin_ = holds_every_candidate() ? -impossible<T> : usual_margin_;
    levels_[0] = {1, 0, 0};
    int step = 0;
    for (; step < steps && levels_[step].paths; ++step) {
      const int used = ceil_div(levels_[step].paths, L);
      const T best = weigh_children(step, used);
      select(step, used, best, threshold(used * choices, best));
      count_losses(step, used);
      if (step + 1 < steps) extend(step);
    }
    sum_up(step, horizon);
    whole_paths_ = levels_[step].paths;
  }

  // Writes the choices of the heaviest whole path, and returns whether there is one.
  bool trace_best(int* path) const {
    const T* const weights = reinterpret_cast<const T*>(weights_.data());
    int rank = int(std::max_element(weights, weights + whole_paths_) - weights);
    for (int step = steps; whole_paths_ && step--;) {
      const int used = ceil_div(levels_[step].paths, L);
      const std::uint16_t* bits = kept(step);
      while (rank >= __builtin_popcount(*bits)) rank -= __builtin_popcount(*bits++);
      unsigned left = *bits;
      while (rank--) left &= left - 1;
      path[step] = int(bits - kept(step)) / used;
      rank = int(bits - kept(step)) % used * L + __builtin_ctz(left);
    }
    return whole_paths_;
  }

 private:
  // The paths before a step: the weight that theirs are relative to, and that of their heaviest
  // pruned child.
  struct Level {
    int paths;
    double base, loss;
  };

  T* mean(int axis) const { return reinterpret_cast<T*>(&means_[axis * chunks_]); }
  Index* parents() const { return reinterpret_cast<Index*>(parents_.data()); }
  std::uint16_t* kept(int step) const { return &kept_[std::size_t(step) * choices * chunks_]; }
  Mass<V*> losses(int step) const {
    V* const first = &losses_[2 * std::size_t(step) * chunks_];
    return {first, first + chunks_};
  }
  T gain(int depth, int later) const {
    return reinterpret_cast<const T*>(axes_.gains(depth))[later];
  }

  bool holds_every_candidate() const {
    std::int64_t candidates = 1;
    for (int step = 0; step < steps && candidates <= list_size_; ++step) {
      const T* const bias = &biases[std::size_t(step) * choices];
      int possible = 0;
      for (int k = 0; k < choices; ++k) possible += bias[k] > impossible<T> / 2;
      candidates *= possible;
    }
    return candidates <= list_size_;
  }

  T weigh_children(int step, int used) {
    const int depth = step * Width;
    const T first = 1 / axes_.variance[depth],
            second = Width == 2 ? 1 / axes_.variance[depth + Width - 1] : 0;
    const T coupling = Width == 2 ? gain(depth, depth + 1) : 0;
    const V none = opaque(weightless<T>);
    const T in_last = levels_[step].paths - (used - 1) * L;
    weights_[used - 1] = lane_numbers<T>() < in_last ? weights_[used - 1] : none;
    V best = none, *child = children_.data();
    for (int k = 0; k < choices; ++k) {
      const T* const point = &points[(std::size_t(step) * choices + k) * Width];
      const T bias = biases[std::size_t(step) * choices + k];
      for (int c = 0; c < used; ++c) {
        const V error = point[0] - means_[c];
        V weight = weights_[c] + bias - error * first * error;
        if constexpr (Width == 2)
          weight -= squared(point[1] - means_[chunks_ + c] - error * coupling) * second;
        *child++ = weight = larger(weight, none);
        best = larger(weight, best);
      }
    }
    return lane_max<T>(best);
  }

  int count_above(int vectors, T limit) const {
    int count = 0;
    for (int i = 0; i < vectors; ++i) count += count_greater<T>(children_[i], splat(limit));
    return count;
  }

  // The children above the result are kept: those within the margin, or else the heaviest. Children
  // that tie for the last place are all pruned, so that their order does not matter.
  T threshold(int vectors, T best) const {
    T low = larger(best - margin_ - 2 * epsilon<T> * std::abs(best), impossible<T> / 2),
      high = best;
    const int within = vectors * L <= list_size_ ? 0 : count_above(vectors, low);
    if (within <= list_size_) return low;
    // The count's square root is about linear in the limit, which beats halving the interval.
    const T wanted = std::sqrt(T(list_size_));
    T at_low = std::sqrt(T(within)), at_high = 0;
    for (T middle; middle = low + (high - low) / 2, low < middle && middle < high;) {
      const T share = smaller(larger((at_low - wanted) / (at_low - at_high), T(0.1)), T(0.9));
      const T guess = low + (high - low) * share;
      const T limit = low < guess && guess < high ? guess : middle;
      const int count = count_above(vectors, limit);
      if (count == list_size_) return limit;
      const T root = std::sqrt(T(count));
      const bool too_many = count > list_size_;
      low = too_many ? limit : low, at_low = too_many ? root : at_low;
      high = too_many ? high : limit, at_high = too_many ? at_high : root;
    }
    return high;
  }

  // Lists the survivors choice by choice, and leaves only the pruned among the children.
  void select(int step, int used, T best, T limit) {
    T* const weights = reinterpret_cast<T*>(weights_.data());
    Index *const from = parents(), *const made = reinterpret_cast<Index*>(choices_made_.data());
    std::uint16_t* lanes_kept = kept(step);
    const V none = opaque(weightless<T>), bar = splat(limit);
    V heaviest_of_all = none, *child = children_.data();
    int count = 0;
    for (int k = 0; k < choices; ++k) {
      V heaviest = none;
      for (int c = 0; c < used; ++c, ++child) {
        const V weight = *child;
        const unsigned bits = *lanes_kept++ = greater_bits<T>(weight, bar);
        const Mask<T> choice = Mask<T>{} + k;
        std::memcpy(made + count, &choice, sizeof choice);
        count += append_lanes<T>(bits, weight - best, c * L, weights + count, from + count);
        *child = weight > bar ? none : weight;
        heaviest = larger(*child, heaviest);
      }
      chosen[std::size_t(step) * choices + k].heaviest = lane_max<T>(heaviest);
      heaviest_of_all = larger(heaviest, heaviest_of_all);
    }
    levels_[step].loss = lane_max<T>(heaviest_of_all);
    levels_[step + 1] = {count, levels_[step].base + best, 0};
  }

  // Adds up the pruned children by choice and by parent.
  void count_losses(int step, int used) {
    const Mass<V*> lost = losses(step);
    const T reference = levels_[step].loss;
    for (int c = 0; c < used; ++c) lost.sum[c] = V{}, lost.heaviest[c] = splat(weightless<T>);
    for (int k = 0; k < choices; ++k) {
      Mass<T>& own = chosen[std::size_t(step) * choices + k];
      V sum{};
      const bool underflows = own.heaviest - reference < std::log(least_mass<T>) - 10;
      for (int c = 0; c < used; ++c) {
        const V weight = children_[k * used + c];
        lost.heaviest[c] = larger(weight, lost.heaviest[c]);
        if (underflows) continue;
        const V mass = exp_nonpositive<T>(weight - reference);
        lost.sum[c] += mass;
        sum += mass;
      }
      own.sum = underflows ? 0 : lane_sum<T>(sum);
    }
  }

  // Conditions each survivor's means of the later axes on its choice.
  void extend(int step) {
    switch (axes_.chunks - (step + 1) * Width / L) {
      case 1:
        return extend<1>(step);
      case 2:
        return extend<2>(step);
      case 3:
        return extend<3>(step);
      default:
        return extend<0>(step);
    }
  }

  // `Chunks` counts the SIMD vectors that hold undecided axes, or is 0 if only known at run time.
  // A row keeps just those.
  template <int Chunks>
  void extend(int step) {
    const int depth = step * Width, next = depth + Width, low = next / L;
    const int chunks = Chunks ? Chunks : axes_.chunks - low, dropped = low - depth / L;
    const std::size_t half = std::size_t(list_size_) * axes_.chunks;
    const V* const old = &rows_[step % 2 * half];
    V* __restrict row = &rows_[(step + 1) % 2 * half];
    const V* __restrict const first = axes_.gains(depth) + low, * __restrict const second =
                                                                    axes_.gains(next - 1) + low;
    const Index* __restrict const from = parents();
    T* __restrict const next_means = mean(0);
    const int stride = chunks_ * L;
    const T coupling = gain(depth, depth + 1);
    const T onward[] = {gain(depth, next), gain(next - 1, next), gain(depth, next + Width - 1),
                        gain(next - 1, next + Width - 1)};
    const Index* __restrict const made = reinterpret_cast<const Index*>(choices_made_.data());
    const T* __restrict const own_points = &points[std::size_t(step) * choices * Width];
    for (int i = 0, end = levels_[step + 1].paths; i < end; ++i, row += chunks) {
      const T* const point = own_points + made[i] * Width;
      const V* const parent = old + std::size_t(from[i]) * (chunks + dropped);
      const T* const values = reinterpret_cast<const T*>(parent) + depth % L;
      const T error = point[0] - values[0];
      const T other = Width == 2 ? point[Width - 1] - values[1] - error * coupling : 0;
      const auto moved = [&](auto value, auto by_first, auto by_second) OVEP_INLINE_LAMBDA {
        return Width == 2 ? value + by_first * error + by_second * other : value + by_first * error;
      };
      for (int a = 0; a < Width; ++a)
        next_means[a * stride + i] = moved(values[Width + a], onward[2 * a], onward[2 * a + 1]);
#pragma GCC unroll 3
      for (int c = 0; c < chunks; ++c) row[c] = moved(parent[dropped + c], first[c], second[c]);
    }
  }

  // Hands the mass of every path back to its ancestors. The list was empty after `last` steps, or
  // those were all.
  void sum_up(int last, int horizon) {
    const int whole = levels_[last].paths;
    double reference = whole ? levels_[last].base : -std::numeric_limits<double>::infinity();
    for (int step = 0; step < last; ++step)
      reference = larger(levels_[step].base + levels_[step].loss, reference);

    found = {0, weightless<T>};
    for (int c = 0; c < ceil_div(whole, L); ++c) {
      const V weight = lane_numbers<T>() < T(whole - c * L)
                           ? weights_[c] + T(levels_[last].base - reference)
                           : splat(weightless<T>);
      losses(last).heaviest[c] = weight;
      const V mass = losses(last).sum[c] = exp_nonpositive<T>(weight);
      found += {lane_sum<T>(mass), lane_max<T>(weight)};
    }
    for (std::size_t i = std::size_t(last) * choices; i < std::size_t(steps) * choices; ++i)
      chosen[i] = {0, weightless<T>};
    for (int step = steps; step--;)
      pruned_before[step + 1] = pruned[step] =
          step < last ? hand_back(step, reference) : Mass<T>{0, weightless<T>};
    pruned_before[0] = {0, weightless<T>};
    for (int step = 0; step < steps; ++step) {
      if (step >= horizon) found += pruned[step];
      pruned_before[step + 1] += pruned_before[step];
    }
  }

  // Returns what the step itself pruned.
  Mass<T> hand_back(int step, double reference) {
    const Level& level = levels_[step];
    const T shift = level.base - reference, loss = level.base + level.loss - reference;
    const T scale = exp_nonpositive<T>(splat(loss))[0];
    const Mass<V*> own = losses(step), next = losses(step + 1);
    const int used = ceil_div(level.paths, L);
    for (int c = 0; c < used; ++c) own.sum[c] *= scale, own.heaviest[c] += shift;
    const T* const sums = reinterpret_cast<const T*>(next.sum);
    const T* const weights = reinterpret_cast<const T*>(next.heaviest);
    const V none = splat(weightless<T>);
    const std::uint16_t* bits = kept(step);
    Mass<T> lost{0, loss};
    for (int k = 0, i = 0; k < choices; ++k) {
      Mass<V> survivors{V{}, none};
      for (int c = 0; c < used; ++c, i += __builtin_popcount(*bits++)) {
        const Mass<V> child{fill_lanes<T>(*bits, sums + i, V{}),
                            fill_lanes<T>(*bits, weights + i, none)};
        own.sum[c] += child.sum;
        own.heaviest[c] = larger(child.heaviest, own.heaviest[c]);
        survivors += child;
      }
      Mass<T>& result = chosen[std::size_t(step) * choices + k];
      result = {result.sum * scale, result.heaviest + shift};
      lost.sum += result.sum;
      result += {lane_sum<T>(survivors.sum), lane_max<T>(survivors.heaviest)};
    }
    return lost;
  }

  const Chain<T>& axes_;
  const int list_size_, chunks_;  // a list has a spare SIMD vector, into which appending may write
  const T usual_margin_;
  T margin_ = 0;
  int whole_paths_ = 0;
  Buffer<V> rows_;  // each path's means of all axes, for the last list and the next
  Buffer<V> weights_, means_, children_;
  Buffer<Mask<T>> parents_, choices_made_;  // of each survivor
  Buffer<std::uint16_t> kept_;  // the lanes that survived, for each SIMD vector of children
  Buffer<V> losses_;
  Buffer<Level> levels_;
};

}  // namespace
}  // namespace ovep
