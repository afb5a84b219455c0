// Where a stream lies in the lanes. A tile is the received vectors that are detected together, and
// a slot is one SIMD vector of its streams: one stream of every vector, or several of the only one.
#pragma once

#include "vectors.h"

namespace ovep {
namespace {

template <class T>
struct Tile {
  const bool across_vectors;
  const int vectors, slots;

  Tile(const Job& job, bool across)
      : across_vectors(across),
        vectors(across ? lanes<T> : 1),
        slots(across ? job.streams : ceil_div(job.streams, lanes<T>)) {}

  int slot_of(int stream) const { return across_vectors ? stream : stream / lanes<T>; }
  int lane_of(int stream, int vector) const { return across_vectors ? vector : stream % lanes<T>; }

  // From the value of the stream's slot: in every lane, that of the lane's own vector.
  OVEP_INLINE Vec<T> of_stream(const Vec<T>& slot_value, int stream) const {
    return across_vectors ? slot_value : splat<T>(slot_value[stream % lanes<T>]);
  }
};

}  // namespace
}  // namespace ovep
