// Lines 3-12 for a block with fewer rows than streams, through C = I + H diag(v) H^H = L D L^H.
// With a = h^H C^-1 h and b = h^H C^-1 (y - H mu), a stream's message has the precision
// a / (1 - v a) and the pull (a mu + b) / (1 - v a).
#pragma once

#include "../simd/complex.h"
#include "floors.h"

namespace ovep {
namespace {

constexpr int row_storage_size(int rows) { return rows * (rows + 5) / 2; }

// `Size` is the number of rows, for the compiler to unroll, or 0 where it is known at run time.
// `Storage` holds `row_storage_size(rows)` complex vectors.
template <class T, int Size, class Storage>
struct RowFilter {
  using V = Vec<T>;
  using C = Complex<V>;

  std::conditional_t<Size == 0, const Entry<V>* const*, const Entry<V> * [Size ? Size : 1]> rows;
  int runtime_size;
  Storage storage;
  V unit;

  OVEP_INLINE int size() const { return Size ? Size : runtime_size; }
  OVEP_INLINE C& residual(int i) { return storage[i]; }
  OVEP_INLINE C& column(int i) { return storage[size() + i]; }
  // The lower triangle of C, and after solve() that of L with unit / D on the diagonal.
  OVEP_INLINE C& lower(int i, int j) { return storage[2 * size() + i * (i + 1) / 2 + j]; }

  OVEP_INLINE void start(const Entry<V>* const* panel_rows, int streams) {
    if constexpr (Size == 0) rows = panel_rows;
    if constexpr (Size > 0) std::memcpy(rows, panel_rows, sizeof rows);
#pragma GCC unroll 8
    for (int i = 0, count = size(); i < count; ++i) {
      residual(i) = rows[i][streams].value;
#pragma GCC unroll 8
      for (int j = 0; j < i; ++j) lower(i, j) = C{};
      lower(i, i).re = splat<T>(1);
    }
  }

  // Only the first `filled` rows can be other than zero at this stream.
  OVEP_INLINE void add_stream(int m, const Moments<V>& cavity, int filled) {
#pragma GCC unroll 8
    for (int i = 0, count = size(); i < count; ++i) {
      if (i >= filled) break;
      const C h = rows[i][m].value, weighted = h * cavity.variance;
      residual(i) = minus_product(residual(i), h, cavity.mean);
#pragma GCC unroll 8
      for (int j = 0; j < i; ++j) lower(i, j) = plus_inner(lower(i, j), rows[j][m].value, weighted);
      lower(i, i).re += rows[i][m].power * cavity.variance;
    }
  }

  // Factorises C and replaces the residual e by D^-1 L^-1 e. It then multiplies that and 1 / D by
  // the first pivot, which saves each message a product.
  OVEP_INLINE void solve() {
    unit = lower(0, 0).re;
#pragma GCC unroll 8
    for (int i = 0, count = size(); i < count; ++i) {
      V pivot = lower(i, i).re;
      const V least = least_pivot<T>(pivot);
#pragma GCC unroll 8
      for (int j = 0; j < i; ++j) {
        C entry = lower(i, j);
#pragma GCC unroll 8
        for (int k = 0; k < j; ++k) entry = minus_product(entry, column(k), conjugate(lower(j, k)));
        column(j) = entry;
        lower(i, j) = entry * lower(j, j).re;
        pivot = pivot - entry.re * lower(i, j).re - entry.im * lower(i, j).im;
        residual(i) = minus_product(residual(i), lower(i, j), residual(j));
      }
      lower(i, i).re = 1 / (i ? larger(pivot, least) : pivot);
    }
#pragma GCC unroll 8
    for (int i = 1, count = size(); i < count; ++i) {
      lower(i, i).re *= unit;
      residual(i) = residual(i) * lower(i, i).re;
    }
  }

  OVEP_INLINE Message<V> message(int m, const Moments<V>& cavity) {
    V a = rows[0][m].power;
    column(0) = rows[0][m].value;
    C b = plus_inner(C{-V{}, -V{}}, column(0), residual(0));  // adding -0 compiles to nothing
#pragma GCC unroll 8
    for (int i = 1, count = size(); i < count; ++i) {
      C entry = rows[i][m].value;
#pragma GCC unroll 8
      for (int j = 0; j < i; ++j) entry = minus_product(entry, lower(i, j), column(j));
      column(i) = entry;
      a = a + squared(entry) * lower(i, i).re;
      b = plus_inner(b, entry, residual(i));
    }
    const V gain = 1 / remainder_of<T>(unit, cavity.variance * a);
    return {a * gain, (b + cavity.mean * a) * gain};
  }
};

template <class T, int Size>
using UnrolledRowFilter = RowFilter<T, Size, Complex<Vec<T>>[row_storage_size(Size)]>;

}  // namespace
}  // namespace ovep
