// One vector's |y - Hx|^2 as a quadratic in the real steps e from a starting vector:
// e' gram e - 2 pull' e, up to a constant.
#pragma once

#include <cmath>

#include "alphabet.h"

namespace ovep::sphere {

class Matrix {
 public:
  void reset(int rows, int columns) {
    columns_ = columns;
    items_.assign(std::size_t(rows) * columns, 0);
  }
  double* operator[](int row) { return items_.data() + std::size_t(row) * columns_; }
  const double* operator[](int row) const { return items_.data() + std::size_t(row) * columns_; }

 private:
  int columns_ = 0;
  std::vector<double> items_;
};

inline void add_multiple(double* __restrict to, double factor, const double* __restrict from,
                         int size) {
  for (int i = 0; i < size; ++i) to[i] += factor * from[i];
}

// A real dimension in which there is something to decide.
struct Axis {
  const Alphabet* alphabet;
  int stream, part;
  Level start;

  // Its real part is the axis before it, and must be decided first.
  bool follows() const { return part && alphabet->coupled; }
  const std::vector<Level>& levels(int real_choice) const {
    return alphabet->levels(part, real_choice);
  }
  double squared_reach() const { return alphabet->squared_reach[part]; }
  double step_to_centre() const { return alphabet->centre[part] - start.value; }
};

class Metric {
 public:
  Metric(int antennas, const std::vector<Alphabet>& alphabets)
      : antennas_(antennas), streams_(int(alphabets.size())), alphabets_(alphabets) {}

  // Starts from `symbols`, after setting those of streams that no antenna hears to 0. Returns false
  // if y or h is not finite.
  bool read(const Point* y, const Point* h, int* symbols) {
    double largest = 0;
    for (int i = 0; i < antennas_ * streams_; ++i) {
      if (!std::isfinite(h[i].real()) || !std::isfinite(h[i].imag())) return false;
      largest = std::max({largest, std::abs(h[i].real()), std::abs(h[i].imag())});
    }
    correlate(y, h, symbols, largest > 0 ? 1 / largest : 1);
    if (!std::isfinite(noise)) return false;

    axes.clear();
    for (int stream = 0; stream < streams_; ++stream) {
      const Alphabet& alphabet = alphabets_[stream];
      const bool is_heard = products_[stream][2 * stream] > 0;
      if (!is_heard) symbols[stream] = 0;
      const std::array choices = alphabet.choices(symbols[stream]);
      for (const int part : {0, 1}) {
        const Level start = alphabet.levels(part, choices[0])[choices[part]];
        if (is_heard && alphabet.varies(part)) axes.push_back({&alphabet, stream, part, start});
      }
    }
    select_axes();
    return true;
  }

  int size() const { return int(axes.size()); }

  std::vector<Axis> axes;
  Matrix gram;
  std::vector<double> pull;
  double noise = 0;  // the start's squared residual per real dimension, kept above 0

 private:
  // Fills the lower triangle of [H, residual]^H [H, residual], as pairs of reals.
  void correlate(const Point* y, const Point* h, const int* symbols, double scale) {
    const int size = streams_ + 1;
    products_.reset(size, 2 * size);
    rows_.reset(2, 2 * size);
    double *const row = rows_[0], *const turned = rows_[1];
    for (int antenna = 0; antenna < antennas_; ++antenna) {
      Point residual = scale * y[antenna];
      for (int j = 0; j < size; ++j) {
        const Point value = j < streams_ ? scale * h[antenna * streams_ + j] : residual;
        if (j < streams_) residual -= value * alphabets_[j].points[symbols[j]];
        row[2 * j] = value.real(), row[2 * j + 1] = value.imag();
        turned[2 * j] = value.imag(), turned[2 * j + 1] = -value.real();
      }
      for (int i = 0; i < size; ++i) {
        double* __restrict const sums = products_[i];
        const double real = row[2 * i], imaginary = row[2 * i + 1];
        for (int j = 0; j < 2 * i + 2; ++j) sums[j] += real * row[j] + imaginary * turned[j];
      }
    }
    noise = products_[streams_][2 * streams_] / (2 * antennas_);
  }

  // The product of a column's part with an axis that is not after it.
  double product(int column, int part, const Axis& axis) const {
    const double* const pair = products_[column] + 2 * axis.stream;
    return part == axis.part ? pair[0] : part ? pair[1] : -pair[1];
  }

  void select_axes() {
    gram.reset(size(), size());
    pull.resize(size());
    double weakest = 1;
    for (int i = 0; i < size(); ++i) {
      for (int j = 0; j <= i; ++j)
        gram[i][j] = gram[j][i] = product(axes[i].stream, axes[i].part, axes[j]);
      // A singular channel makes vectors equally likely, and to keep the sent one would be to
      // cheat. A tilt just above the rounding errors decides instead.
      constexpr double tilt = 1e-12;
      pull[i] = product(streams_, 0, axes[i]) + tilt * gram[i][i] * std::sqrt(2 + i);
      weakest = std::min(weakest, gram[i][i]);
    }
    noise = std::max(noise, 1e-7 * weakest);
  }

  int antennas_, streams_;
  const std::vector<Alphabet>& alphabets_;
  Matrix products_, rows_;
};

}  // namespace ovep::sphere
