// Judges the noise level of one vector from what its detection left unexplained.
// core/noise_level.py has the numbers, and docs/algorithm.md the method.
#pragma once

#include "../simd/vectors.h"

namespace ovep {
namespace {

// One detection of a vector, with its noise variance multiplied by `factor`.
struct Attempt {
  std::int64_t index;
  double factor;
  int round;
};

// The residuals are squared norms, in units of the noise that the attempt assumed.
struct Fit {
  double residual, log_share;  // of the best candidate, and its part of the posterior's mass
  double least_residual;       // that the noise must explain
  double outside;              // of y outside the span of H, if `job.noise_rule.spare_antennas`
};

// The nats that `count` samples gain when their variance is `ratio` times the assumed one.
inline double nats_gained(double count, double ratio) {
  return count * (ratio - 1 - std::log(ratio));
}

// Returns the factor for another attempt, or the same one if this attempt stands.
inline double judged(const Job& job, const Attempt& attempt, const Fit& fit) {
  const NoiseRule& rule = job.noise_rule;
  const double antennas = job.antennas, spare = rule.spare_antennas;
  double ratio = 1;
  if (spare && !attempt.round && nats_gained(spare, fit.outside / spare) > rule.outside_nats) {
    ratio = fit.outside / spare;
    if (rule.understated <= ratio && ratio < 1) ratio = 1;
  } else if (const double excess = fit.least_residual / (antennas * rule.slack); excess > 1) {
    if (nats_gained(antennas, excess) > rule.raising_nats)
      ratio = fit.least_residual / rule.freedom;
  } else if (fit.residual < rule.smallest_drop * rule.freedom) {
    const double nats = nats_gained(antennas, fit.residual / antennas) +
                        rule.share_weight * fit.log_share - rule.lowering_nats;
    // A level that was raised has no claim to stay: its first residual may have been a poor one.
    const double limit = smaller(1 / (1 + rule.pace * larger(nats, 0.)), 1 / attempt.factor);
    if (limit < rule.smallest_drop) ratio = larger(fit.residual / rule.freedom, limit);
  }
  const double factor = larger(attempt.factor * ratio, rule.least_factor);
  return factor < rule.largest_factor ? factor : attempt.factor;
}

}  // namespace
}  // namespace ovep
