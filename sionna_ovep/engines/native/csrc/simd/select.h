// Counting and gathering the lanes above a bar, for which some processors have instructions.
#pragma once

#include "vectors.h"

namespace ovep {
namespace {

// Bit i tells whether lane i of `a` is greater.
template <class T>
OVEP_INLINE unsigned greater_bits(Vec<T> a, Vec<T> bar) {
#if OVEP_VECTOR_BYTES == 64
  if constexpr (sizeof(T) == 4) return _mm512_cmp_ps_mask(a, bar, _CMP_GT_OQ);
  if constexpr (sizeof(T) == 8) return _mm512_cmp_pd_mask(a, bar, _CMP_GT_OQ);
#elif OVEP_VECTOR_BYTES == 32
  if constexpr (sizeof(T) == 4) return _mm256_movemask_ps(Vec<T>(a > bar));
  if constexpr (sizeof(T) == 8) return _mm256_movemask_pd(Vec<T>(a > bar));
#else
  unsigned bits = 0;
  for (int lane = 0; lane < lanes<T>; ++lane) bits |= unsigned(a[lane] > bar[lane]) << lane;
  return bits;
#endif
}

template <class T>
OVEP_INLINE int count_greater(Vec<T> a, Vec<T> bar) {
  return __builtin_popcount(greater_bits<T>(a, bar));
}

// Writes the lanes of `a` that `bits` names, and their places counted from `first`. Returns their
// number, but may write a whole SIMD vector.
template <class T, class Index>
OVEP_INLINE int append_lanes(unsigned bits, Vec<T> a, int first, T* values, Index* places) {
#if OVEP_VECTOR_BYTES == 64
  if constexpr (sizeof(T) == 4) {
    const Mask<T> numbers = __builtin_convertvector(lane_numbers<T>(), Mask<T>) + first;
    _mm512_storeu_ps(values, _mm512_mask_compress_ps(a, bits, a));
    _mm512_storeu_si512(places,
                        _mm512_mask_compress_epi32(__m512i(numbers), bits, __m512i(numbers)));
    return __builtin_popcount(bits);
  }
#endif
  int count = 0;
  for (; bits; bits &= bits - 1, ++count) {
    values[count] = a[__builtin_ctz(bits)];
    places[count] = first + __builtin_ctz(bits);
  }
  return count;
}

// The reverse: puts `values` into the lanes that `bits` names. It may read a whole SIMD vector.
template <class T>
OVEP_INLINE Vec<T> fill_lanes(unsigned bits, const T* values, Vec<T> others) {
#if OVEP_VECTOR_BYTES == 64
  if constexpr (sizeof(T) == 4) return _mm512_mask_expand_ps(others, bits, _mm512_loadu_ps(values));
  if constexpr (sizeof(T) == 8) return _mm512_mask_expand_pd(others, bits, _mm512_loadu_pd(values));
#else
  static constexpr auto ranks = [] {  // of each named lane, and -1 for the others
    std::array<std::array<std::decay_t<decltype(Mask<T>{}[0])>, lanes<T> >, 1 << lanes<T> > table{};
    for (int named = 0; named < 1 << lanes<T>; ++named)
      for (int lane = 0, rank = 0; lane < lanes<T>; ++lane)
        table[named][lane] = named >> lane & 1 ? rank++ : -1;
    return table;
  }();
  Vec<T> packed, filled;
  Mask<T> rank;
  std::memcpy(&packed, values, sizeof packed);
  std::memcpy(&rank, &ranks[bits], sizeof rank);
#if defined(__clang__)
  for (int lane = 0; lane < lanes<T>; ++lane) filled[lane] = packed[rank[lane] & (lanes<T> - 1)];
#else
  filled = __builtin_shuffle(packed, rank);
#endif
  return rank < 0 ? others : filled;
#endif
}

}  // namespace
}  // namespace ovep
