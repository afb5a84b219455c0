// A stream's constellation as choices on its real and imaginary axes.
#pragma once

#include <algorithm>
#include <array>
#include <complex>
#include <map>
#include <vector>

namespace ovep::sphere {

using Point = std::complex<double>;

struct Level {
  double value;
  double slack;  // the squared reach, less the squared distance from the centre; never negative
};

// The points of a grid, such as a QAM, combine any real level with any imaginary one, and each axis
// has its own centre and reach. Other points are `coupled`: they lie in one disc about the origin,
// and the imaginary levels on offer depend on the real one.
class Alphabet {
 public:
  explicit Alphabet(std::vector<Point> given) : points(std::move(given)) {
    std::map<double, std::map<double, int>> columns;
    std::map<double, int> rows;
    for (int index = 0; index < int(points.size()); ++index) {
      columns[points[index].real()].emplace(points[index].imag(), index);
      rows.emplace(points[index].imag(), index);
    }
    coupled = std::any_of(columns.begin(), columns.end(),
                          [&](const auto& column) { return column.second.size() < rows.size(); });
    const std::array low{columns.begin()->first, rows.begin()->first};
    const std::array high{columns.rbegin()->first, rows.rbegin()->first};
    double largest = 0;
    for (const Point point : points) largest = std::max(largest, std::norm(point));
    for (const int part : {0, 1}) {
      centre[part] = coupled ? 0 : (low[part] + high[part]) / 2;
      squared_reach[part] = coupled ? largest / 2 : std::pow((high[part] - low[part]) / 2, 2);
    }
    const auto slack = [&](int part, double x) { return (x - low[part]) * (high[part] - x); };

    choices_.resize(points.size());
    for (const auto& [real, column] : columns) {
      real_.push_back({real, coupled ? 0 : slack(0, real)});
      imaginary_.emplace_back();
      indices_.emplace_back();
      for (const auto& [imaginary, index] : column) {
        const double own = coupled ? largest - std::norm(points[index]) : slack(1, imaginary);
        imaginary_.back().push_back({imaginary, std::max(own, 0.)});
        indices_.back().push_back(index);
      }
    }
    for (std::size_t index = 0; index < points.size(); ++index) {
      const auto column = columns.find(points[index].real());
      const auto row = column->second.find(points[index].imag());
      choices_[index] = {int(std::distance(columns.begin(), column)),
                         int(std::distance(column->second.begin(), row))};
    }
  }

  // `part` is 0 for the real axis and 1 for the imaginary one.
  const std::vector<Level>& levels(int part, int real_choice) const {
    return part ? imaginary_[real_choice] : real_;
  }
  bool varies(int part) const { return coupled || levels(part, 0).size() > 1; }
  std::array<int, 2> choices(int index) const { return choices_[index]; }
  int index(std::array<int, 2> choices) const { return indices_[choices[0]][choices[1]]; }

  std::vector<Point> points;
  bool coupled;
  std::array<double, 2> centre, squared_reach;  // coupled axes have half of the disc's each

 private:
  std::vector<Level> real_;
  std::vector<std::vector<Level>> imaginary_;
  std::vector<std::vector<int>> indices_;
  std::vector<std::array<int, 2>> choices_;
};

}  // namespace ovep::sphere
