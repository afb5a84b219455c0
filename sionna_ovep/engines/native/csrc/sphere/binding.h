// The sphere search's way in from Python. engines/native/sphere.py has checked the arrays.
#pragma once

#include <pybind11/numpy.h>

#include <atomic>

#include "../call/threads.h"
#include "tree.h"

namespace ovep::sphere {

template <class Item>
using Dense = pybind11::array_t<Item, pybind11::array::c_style | pybind11::array::forcecast>;

// Returns the decided symbols, whether each search finished, and its nodes.
inline pybind11::tuple search_arrays(const Dense<Point>& y, const Dense<Point>& h,
                                     const Dense<int>& sent,
                                     const std::vector<Dense<Point>>& points,
                                     std::int64_t max_nodes, int threads) {
  const std::int64_t vectors = h.shape(0), antennas = h.shape(1), streams = h.shape(2);
  std::vector<Alphabet> alphabets;
  for (const Dense<Point>& own : points)
    alphabets.emplace_back(std::vector(own.data(), own.data() + own.size()));
  Dense<int> symbols({vectors, streams}, sent.data());
  Dense<bool> finished(vectors);
  Dense<std::int64_t> nodes(vectors);

  std::atomic<std::int64_t> next = 0;
  const auto take_vectors = [&] {
    Metric metric(int(antennas), alphabets);
    Relaxation relaxation(metric);
    Tree tree(metric, relaxation);
    for (std::int64_t vector; (vector = next++) < vectors;) {
      int* const decided = symbols.mutable_data(vector);
      Effort effort{0, false};
      if (metric.read(y.data(vector), h.data(vector), decided)) {
        relaxation.choose();
        effort = tree.search(decided, max_nodes);
      }
      finished.mutable_at(vector) = effort.finished;
      nodes.mutable_at(vector) = effort.nodes;
    }
  };
  {
    pybind11::gil_scoped_release released;
    share_tasks(vectors, threads, take_vectors);
  }
  return pybind11::make_tuple(symbols, finished, nodes);
}

}  // namespace ovep::sphere
