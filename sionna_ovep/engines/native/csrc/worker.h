// One thread's work for any detector: take a tile of vectors, prepare, detect, write, and repeat.
//
// A detector is made from the job and the tile's symbols, and has:
//   static bool across_vectors(job)   whether a tile holds a vector in each lane, or only one
//   const char* path()                the name of the code that runs, for the tests
//   void load(observation, vector)    keeps one vector of the tile
//   void detect(results)              writes the tile's results
#pragma once

#include "prepare/observation.h"
#include "prepare/symbols.h"
#include "results.h"

namespace ovep {
namespace {

template <class T, class Detector>
void work(const Job& job, Progress& progress) {
  const Tile<T> tile(job, Detector::across_vectors(job));
  Observation<T> observation(job);
  Symbols<T> symbols(job, tile);
  Results<T> results(job, tile);
  Detector detector(job, symbols);
  progress.path = detector.path();
  while (progress.fault == Fault::none) {
    const std::int64_t first = progress.next_vector.fetch_add(tile.vectors);
    if (first >= job.vectors) return;
    results.start();
    for (int vector = 0; vector < smaller<std::int64_t>(tile.vectors, job.vectors - first);
         ++vector) {
      if (const Fault fault = observation.load(first + vector); fault != Fault::none) {
        progress.fault = fault;
        return;
      }
      detector.load(observation, vector);
      const bool prior_finite = symbols.load(first + vector, vector, observation.order());
      results.add_vector(first + vector, observation.finite && prior_finite, observation.order());
    }
    detector.detect(results);
  }
}

template <class T, class Detector>
Kernel run_by(const Job& job) {
  return {Tile<T>(job, Detector::across_vectors(job)).vectors, work<T, Detector>};
}

}  // namespace
}  // namespace ovep
