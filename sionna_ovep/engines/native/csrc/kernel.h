// One thread's work: take a tile of vectors, iterate, write the results, and repeat.
#pragma once

#include "ep/block_ep.h"
#include "ep/pairs/large_ep.h"
#include "ep/real_ep.h"

namespace ovep {
namespace {

template <class T>
int vectors_per_tile(const Job& job) {
  return !is_large<T>(job) && vectors_across_lanes<T>(job) ? lanes<T> : 1;
}

template <class T, class Algorithm>
class Worker {
  using V = Vec<T>;

 public:
  explicit Worker(const Job& job)
      : job_(job),
        observation_(job),
        rows_(job),
        beliefs_(job, rows_.across_vectors),
        algorithm_(job, rows_),
        values_(larger(job.bits, belief_width)) {}

  void run(Progress& progress) {
    const int tile = vectors_per_tile<T>(job_);
    while (progress.fault == Fault::none) {
      const std::int64_t first = progress.next_vector.fetch_add(tile);
      if (first >= job_.vectors) return;
      count_ = int(smaller<std::int64_t>(tile, job_.vectors - first));
      if (const Fault fault = load(first); fault != Fault::none) {
        progress.fault = fault;
        return;
      }
      detect();
    }
  }

 private:
  Fault load(std::int64_t first) {
    for (int vector = 0; vector < count_; ++vector) {
      if (const Fault fault = observation_.load(first + vector); fault != Fault::none) return fault;
      rows_.stage(observation_, vector);
      const bool prior_finite = beliefs_.load_prior(job_.at(job_.prior, first + vector), vector);
      finite_[vector] = observation_.finite && prior_finite;
      out_[vector] = reinterpret_cast<T*>(job_.at(job_.out, first + vector));
    }
    return Fault::none;
  }

  void detect() {
    rows_.distribute();
    beliefs_.start();
    algorithm_.start(beliefs_);
    bool running = true;
    for (int iteration = 0; iteration < int(job_.damping.size()); ++iteration) {
      if (running) {
        algorithm_.iterate(iteration, beliefs_);
        const V unrest = beliefs_.denoise();
        running = job_.early_stop == 0 || beliefs_.keep_running(unrest);
      }
      if (job_.output == Output::trace) write_beliefs(iteration);
    }
    if (job_.output == Output::belief) write_beliefs(0);
    if (job_.output == Output::app || job_.output == Output::maxlog) write_llrs();
  }

  void write_beliefs(int iteration) {
    for (int slot = 0; slot < beliefs_.slots; ++slot) {
      const Belief<T>& belief = beliefs_[slot];
      for (int axis = 0; axis < 2; ++axis) {
        values_[axis] = belief.precision[axis];
        values_[2 + axis] = belief.pull[axis];
        values_[4 + axis] = belief.mean[axis];
      }
      values_[6] = belief.variance[0] + belief.variance[1];
      write(slot, belief_width, std::size_t(iteration) * job_.streams * belief_width);
    }
  }

  void write_llrs() {
    for (int slot = 0; slot < beliefs_.slots; ++slot) {
      beliefs_.demap(slot, values_.data());
      write(slot, job_.bits, 0);
    }
  }

  // A vector with a non-finite input gets NaN throughout.
  void write(int slot, int width, std::size_t offset) {
    const bool across = rows_.across_vectors;
    const int used = across ? count_ : smaller(lanes<T>, job_.streams - slot * lanes<T>);
    for (int lane = 0; lane < used; ++lane) {
      const int vector = across ? lane : 0, stream = across ? slot : slot * lanes<T> + lane;
      T* target = out_[vector] + offset + stream * width;
      for (int k = 0; k < width; ++k)
        target[k] = finite_[vector] ? values_[k][lane] : std::numeric_limits<T>::quiet_NaN();
    }
  }

  const Job& job_;
  Observation<T> observation_;
  typename Algorithm::Layout rows_;
  Beliefs<T> beliefs_;
  Algorithm algorithm_;
  Buffer<V> values_;
  int count_ = 0;
  bool finite_[lanes<T>] = {};
  T* out_[lanes<T>] = {};
};

template <class T>
void work(const Job& job, Progress& progress) {
  if (job.real_valued)
    Worker<T, RealEP<T>>(job).run(progress);
  else if (is_large<T>(job))
    Worker<T, LargeEP<T>>(job).run(progress);
  else
    Worker<T, BlockEP<T>>(job).run(progress);
}

template <class T>
constexpr Kernel kernel = {vectors_per_tile<T>, work<T>};

}  // namespace
}  // namespace ovep
