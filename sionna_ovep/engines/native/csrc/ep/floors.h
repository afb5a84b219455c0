// The two floors that keep a filter through C = L D L^H sound where rounding errors dominate.
#pragma once

#include "../simd/vectors.h"

namespace ovep {
namespace {

// A pivot below the rounding error of its diagonal entry says nothing, so that row gets little
// weight.
template <class T>
OVEP_INLINE Vec<T> least_pivot(Vec<T> diagonal) {
  return at_least<T>(diagonal * (8 * epsilon<T>), 1);
}

// A stream's own part cancels the total where it dominates. The floor caps the precision of its
// message and keeps the mean.
template <class T>
OVEP_INLINE Vec<T> remainder_of(Vec<T> total, Vec<T> own) {
  return larger(total - own, total * (64 * epsilon<T>));
}

}  // namespace
}  // namespace ovep
