// Decides what the SIMD lanes hold. A tile is the set of vectors that are detected together:
// one vector with its blocks spread over the lanes, or one vector per lane. The choice depends on
// the shape alone, so a vector's result does not depend on the batch.
#pragma once

#include "observation.h"

namespace ovep {
namespace {

// One block or overlap per lane. Short ones are padded with zero rows, which send no message.
struct Panel {
  std::vector<int> rows;  // indices into Rows
  bool subtracted;
};

template <class T>
bool vectors_across_lanes(const Job& job) {
  const int blocks = int(job.blocks.size()), slots = ceil_div(blocks, lanes<T>) * lanes<T>;
  const double tile_bytes = 14.0 * OVEP_VECTOR_BYTES * blocks * job.streams;
  const bool stays_in_cache = tile_bytes < 512 * 1024;
  return blocks <= slots * (stays_in_cache ? 0.8 : 0.5);
}

// The rows of (y, H), arranged for the panels. Panels that overlap share their rows.
template <class T>
class Rows {
 public:
  using Entry = Complex<Vec<T>>;
  const bool across_vectors;
  std::vector<Panel> panels;

  explicit Rows(const Job& job)
      : across_vectors(vectors_across_lanes<T>(job)),
        streams_(job.streams),
        antennas_(assign_antennas(job)),
        entries_(antennas_.size() * (streams_ + 1)) {}

  // The M entries of a row of H, followed by that of y.
  const Entry* operator[](int row) const { return &entries_[std::size_t(row) * (streams_ + 1)]; }

  void load(const Observation<T>& observation, int slot) {
    for (std::size_t row = 0; row < antennas_.size(); ++row) {
      T* first = reinterpret_cast<T*>(&entries_[row * (streams_ + 1)]) + slot;
      // Short runs of streams keep the scattered stores within the first-level cache.
      for (int start = 0; start <= streams_; start += 64) {
        for (std::size_t lane = 0; lane < antennas_[row].size(); ++lane) {
          const int n = antennas_[row][lane];
          for (int m = start; n >= 0 && m <= smaller(start + 63, streams_); ++m) {
            const auto value = m < streams_ ? observation.h.get(n, m) : observation.y.get(0, n);
            first[2 * m * lanes<T> + lane] = value.re;
            first[(2 * m + 1) * lanes<T> + lane] = value.im;
          }
        }
      }
    }
  }

 private:
  using Antennas = std::vector<int>;  // per lane; -1 is a zero row

  // Each lane takes a run of consecutive blocks, so neighbouring panels need the same rows.
  std::vector<Antennas> assign_antennas(const Job& job) {
    const int width = across_vectors ? 1 : lanes<T>;
    const int run = ceil_div(int(job.blocks.size()), width);
    std::vector<Antennas> rows;
    std::map<Antennas, int> known;
    for (int step = 0; step < 2 * run; ++step) {
      Panel panel{{}, step % 2 == 1};
      const std::vector<Span>& spans = panel.subtracted ? job.overlaps : job.blocks;
      for (int offset = 0;; ++offset) {
        Antennas antennas(width, -1);
        for (int lane = 0; lane < width; ++lane) {
          const std::size_t index = lane * run + step / 2;
          if (index < spans.size() && offset < spans[index].size)
            antennas[lane] = spans[index].start + offset;
        }
        if (*std::max_element(antennas.begin(), antennas.end()) < 0) break;
        const auto [entry, added] = known.emplace(antennas, int(rows.size()));
        if (added) rows.push_back(antennas);
        panel.rows.push_back(entry->second);
      }
      if (!panel.rows.empty()) panels.push_back(panel);
    }
    return rows;
  }

  const int streams_;
  const std::vector<Antennas> antennas_;
  Buffer<Entry> entries_;
};

}  // namespace
}  // namespace ovep
