// Lines 3-12 and 18-21 for a pair: a block of two rows, and its overlap, which is the second row.
// Each stream x is replaced by h x, with h its entry in that shared row. The row then holds only
// ones, so it costs no multiplication in either filter. docs/algorithm.md has the equations.
#pragma once

#include "complex.h"

namespace ovep {
namespace {

// A stream's two entries of H: the shared row's, and the other row's divided by it.
template <class T>
struct Column {
  using V = Vec<T>;
  Entry<V> shared;
  Complex<V> ratio;

  // A shared entry far below the other's rounding error is raised, so that the ratio exists.
  OVEP_INLINE void set(const Entry<V>& other, const Entry<V>& given) {
    constexpr T least_power = epsilon<T> * epsilon<T> * epsilon<T>;
    const auto is_small = given.power < other.power * least_power;
    shared.value.re = is_small ? other.value.re * std::sqrt(least_power) : given.value.re;
    shared.value.im = is_small ? other.value.im * std::sqrt(least_power) : given.value.im;
    shared.power = squared(shared.value);
    const V inverse = 1 / at_least<T>(shared.power, std::numeric_limits<T>::min());
    ratio = product(other.value, conjugate(shared.value) * inverse);
  }

  OVEP_INLINE Moments<V> scaled(const Moments<V>& x) const {
    return {x.variance * shared.power, product(x.mean, shared.value)};
  }
};

// A message whose pull is counted from the mean of the cavity that it answers.
template <class V>
using Reply = Message<V>;

// Lines 18-21, from the reply times the posterior's variance. Where the new cavity's variance is
// negative, the step is zero, which holds the old cavity as the paper asks.
template <class T, class V = Vec<T>>
OVEP_INLINE Moments<V> next_cavity(Moments<V> old, Moments<V> posterior, Reply<V> share, T fresh) {
  const V excess = share.precision - 1, step = at_most<T>(fresh / excess, 0);
  return {at_least<T>(old.variance - step * (posterior.variance + excess * old.variance), 0),
          old.mean - (posterior.mean - old.mean - share.pull) * step};
}

// A stream's own part cancels the total where it dominates. The floor caps the precision of its
// message and keeps the mean.
template <class T>
OVEP_INLINE Vec<T> remainder_of(Vec<T> total, Vec<T> own) {
  return larger(total - own, total * (64 * epsilon<T>));
}

// The filter of the shared row alone. A stream's reply is (1, residual) over the others' variance.
template <class T>
struct OverlapFilter {
  using V = Vec<T>;
  V variance;
  Complex<V> residual;

  OVEP_INLINE void start(Complex<V> y) {
    variance = splat<T>(1);
    residual = y;
  }
  OVEP_INLINE void add_stream(Moments<V> cavity) {
    variance += cavity.variance;
    residual = residual - cavity.mean;
  }
  OVEP_INLINE Reply<V> reply_times(V factor, Moments<V> cavity) const {
    const V precision = factor / remainder_of<T>(variance, cavity.variance);
    return {precision, residual * precision};
  }
};

// The filter of both rows, after C = L D L^H with the shared row first. All but `lower` is
// multiplied by the second pivot, `unit`, which saves each reply a product.
template <class T>
struct BlockFilter {
  using V = Vec<T>;
  V unit, weight;           // D^-1 is (weight, 1)
  Complex<V> residuals[2];  // D^-1 L^-1 e
  Complex<V> lower;

  OVEP_INLINE Reply<V> reply(Complex<V> ratio, Moments<V> cavity) const {
    Complex<V> entry = ratio - lower;
    const V a = weight + entry.re * entry.re + entry.im * entry.im;
    const V gain = 1 / remainder_of<T>(unit, cavity.variance * a);
    return {a * gain, plus_inner(residuals[0], entry, residuals[1]) * gain};
  }
};

// C and e of both rows, while the streams are added up.
template <class T>
struct BlockSums {
  using V = Vec<T>;
  using C = Complex<V>;
  OverlapFilter<T> shared, other;
  C cross;

  OVEP_INLINE void start(C other_y, C shared_y) {
    other.start(other_y);
    shared.start(shared_y);
    cross = C{};
  }

  OVEP_INLINE void add_stream(C ratio, Moments<V> cavity) {
    shared.add_stream(cavity);
    C weighted = ratio * cavity.variance;
    cross = cross + weighted;
    other.variance = other.variance + weighted.re * ratio.re + weighted.im * ratio.im;
    other.residual = minus_product(other.residual, ratio, cavity.mean);
  }

  OVEP_INLINE BlockFilter<T> solve() const {
    const V inverse = 1 / shared.variance;
    C lower = cross * inverse;
    // A pivot below its own rounding error says nothing, so that row gets little weight.
    const V unit = larger(other.variance - cross.re * lower.re - cross.im * lower.im,
                          at_least<T>(other.variance * (8 * epsilon<T>), 1));
    const V weight = unit * inverse;
    return {unit,
            weight,
            {shared.residual * weight, minus_product(other.residual, lower, shared.residual)},
            lower};
  }
};

}  // namespace
}  // namespace ovep
