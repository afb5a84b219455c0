// Flooding belief propagation with the exact rule for a check, as in Sionna's LDPC decoder.
// Messages are odds and not their logarithms, so an iteration needs no exp and no log. Each lane
// decodes a codeword, and takes the next when it is done.
#pragma once

#include "../simd/buffer.h"
#include "../simd/vectors.h"

namespace ovep {
namespace {

template <class T>
class Propagation {
 public:
  explicit Propagation(Decoding& job)
      : job_(job),
        channel_(job.bits.nodes),
        totals_(job.bits.nodes),
        messages_(job.checks.starts[job.checks.nodes]),
        factors_(2 * largest_degree(job.checks)) {
    for (int bit = 0; bit < job.bits.nodes; ++bit) channel_[bit] = splat<T>(1);
  }

  void run() {
    std::fill_n(codeword_, lanes<T>, none);
    for (Mask<T> broken{}; exchange(broken); broken = update_checks()) update_bits();
  }

 private:
  static constexpr std::int64_t none = -1;
  static constexpr bool single = sizeof(T) == 4;
  static constexpr int mantissa_bits = std::numeric_limits<T>::digits - 1;
  static constexpr int bias = std::numeric_limits<T>::max_exponent - 1;
  // tanh(L / 2) at the LLR L where Sionna's checks saturate.
  static constexpr T surest = single ? 1 - 1.1920929e-7 : 1 - 1e-12;
  // A bit whose odds are beyond 2 to this power saturates every check, whatever that one told it.
  static constexpr int largest_exponent = single ? 60 : 120;

  static int largest_degree(const Adjacency& side) {
    int degree = 0;
    for (int node = 0; node < side.nodes; ++node)
      degree = std::max(degree, side.starts[node + 1] - side.starts[node]);
    return degree;
  }

  // Returns the mantissa, and adds the exponent to `exponents`.
  static OVEP_INLINE Vec<T> split(Vec<T> odds, Mask<T>& exponents) {
    const Mask<T> one = (Mask<T>)splat<T>(1), bits = (Mask<T>)odds;
    exponents += (bits >> mantissa_bits) - bias;
    return (Vec<T>)((bits & (((Mask<T>{} + 1) << mantissa_bits) - 1)) | one);
  }

  // Hands in the codewords that are done, and takes new ones. Returns whether any lane has work.
  bool exchange(Mask<T> broken) {
    const int bits = job_.bits.nodes;
    T* const odds = static_cast<T*>(job_.odds);
    bool busy = false;
    for (int lane = 0; lane < lanes<T>; ++lane) {
      const bool valid = job_.leave_early && age_[lane] > 0 && !broken[lane];
      const bool goes_on = codeword_[lane] != none && !valid && age_[lane] < job_.iterations;
      fresh_[lane] = goes_on ? 0 : -1;
      age_[lane] = goes_on ? age_[lane] + 1 : 0;
      if (!goes_on) {
        if (const std::int64_t done = codeword_[lane]; done != none)
          for (int bit = 0; bit < bits; ++bit) odds[done * bits + bit] = totals_[bit][lane];
        const std::int64_t next = job_.next++;
        codeword_[lane] = next < job_.codewords ? next : none;
        if (codeword_[lane] != none)
          for (int bit = 0; bit < bits; ++bit) channel_[bit][lane] = odds[next * bits + bit];
      }
      busy |= codeword_[lane] != none;
    }
    return busy;
  }

  // A product of many odds would overflow, so the exponents are summed apart.
  void update_bits() {
    const Adjacency side = job_.bits;
    const Mask<T> fresh = fresh_, limit = Mask<T>{} + largest_exponent;
    for (int bit = 0; bit < side.nodes; ++bit) {
      Mask<T> exponents{};
      Vec<T> product = channel_[bit];
      for (int i = side.starts[bit], end = side.starts[bit + 1]; i < end; ++i)
        product *= split(fresh ? splat<T>(1) : messages_[side.items[i]], exponents);
      product = split(product, exponents);
      exponents = smaller(larger(exponents, -limit), limit);
      totals_[bit] = product * (Vec<T>)((exponents + bias) << mantissa_bits);
    }
  }

  // Returns the lanes in which the bits' decisions break a check.
  Mask<T> update_checks() {
    const Adjacency side = job_.checks;
    const Mask<T> fresh = fresh_;
    Vec<T>* const factors = factors_.data();
    Mask<T> broken{};
    for (int check = 0; check < side.nodes; ++check) {
      const int first = side.starts[check], degree = side.starts[check + 1] - first;
      Vec<T>* const messages = &messages_[first];
      // The product of the other edges' factors is that of those before and those after.
      Vec<T> before = splat(surest), after = splat<T>(1);
      Mask<T> parity{};
      for (int i = 0; i < degree; ++i) {
        const Vec<T> total = totals_[side.items[first + i]], own = fresh ? after : messages[i];
        const Vec<T> factor = (total - own) / (total + own);
        parity ^= (Mask<T>)(total - 1);
        factors[2 * i] = factor, factors[2 * i + 1] = before;
        before *= factor;
      }
      for (int i = degree - 1; i >= 0; --i) {
        const Vec<T> others = factors[2 * i + 1] * after;
        messages[i] = (1 + others) / (1 - others);
        after *= factors[2 * i];
      }
      broken |= parity;
    }
    return broken < 0;
  }

  Decoding& job_;
  Buffer<Vec<T>> channel_, totals_, messages_, factors_;
  // For each lane: its codeword, the iterations behind its totals, and whether it has just begun.
  std::int64_t codeword_[lanes<T>];
  int age_[lanes<T>] = {};
  Mask<T> fresh_{};
};

inline void propagate(Decoding& job) {
  job.single_precision ? Propagation<float>(job).run() : Propagation<double>(job).run();
}

}  // namespace
}  // namespace ovep
