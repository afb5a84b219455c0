// One call's inputs, outputs and settings, as every instruction set's kernel receives them.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <vector>

namespace ovep {

// A strided view whose leading axes are the batch. A broadcast axis has stride zero.
struct View {
  char* data = nullptr;
  std::vector<std::ptrdiff_t> batch_strides;
  std::ptrdiff_t row_stride = 0, column_stride = 0;
};

// The antennas [start, start + size) of a block or of an overlap.
struct Span {
  int start = 0, size = 0;
};

enum class Output { app, maxlog, belief, trace };
enum class Fault { none, negative_noise, not_hermitian, not_positive_definite };

// Per stream: precision (2 axes), precision times mean (2), posterior mean (2) and variance.
constexpr int belief_width = 7;

struct Job {
  std::vector<std::ptrdiff_t> batch_shape;
  std::int64_t vectors = 1;
  int antennas = 0, streams = 0, threads = 1;
  int rows = 0;  // those that the blocks cover
  View y, h, noise, prior, out;
  bool noise_is_matrix = false;

  std::vector<Span> blocks, overlaps;      // overlaps[l] follows blocks[l]
  std::vector<double> damping, smoothing;  // one value per iteration
  double init_variance = 1, early_stop = 0, cavity_floor = 0;
  bool real_valued = false, sorted_qr = false;

  std::vector<double> points;  // per-axis levels, or (re, im) pairs
  bool per_axis = false;
  int bits = 0;
  Output output = Output::app;

  char* at(const View& view, std::int64_t vector) const {
    char* address = view.data;
    for (std::size_t axis = batch_shape.size(); address && axis--;) {
      address += vector % batch_shape[axis] * view.batch_strides[axis];
      vector /= batch_shape[axis];
    }
    return address;
  }
};

// What the threads of one call share.
struct Progress {
  std::atomic<std::int64_t> next_vector{0};
  std::atomic<Fault> fault{Fault::none};
};

struct Kernel {
  int (*vectors_per_tile)(const Job&);
  void (*work)(const Job&, Progress&);
};

struct InstructionSet {
  Kernel float32, float64;
};

extern const InstructionSet portable;
#if defined(__x86_64__)
extern const InstructionSet avx2, avx512;
#endif

}  // namespace ovep
