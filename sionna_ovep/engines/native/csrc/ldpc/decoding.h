// One call of the simulator's LDPC decoder.
#pragma once

#include <atomic>
#include <cstdint>

namespace ovep {

// The edges of node i are items[starts[i]] to items[starts[i + 1] - 1].
struct Adjacency {
  const std::int32_t *starts, *items;
  int nodes;
};

struct Decoding {
  // A check lists its bits, which numbers the edges. A bit lists the numbers of its edges.
  Adjacency checks, bits;
  int iterations;
  bool leave_early, single_precision;
  // The odds p(0) / p(1) as `[codewords, bits]`: the channel's, replaced by the posterior ones.
  void* odds;
  std::int64_t codewords;
  std::atomic<std::int64_t> next{0};
};

}  // namespace ovep
