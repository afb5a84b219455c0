// Runs a kernel on several threads. A call owns its threads and memory, so calls may overlap.
#pragma once

#include <algorithm>
#include <cfenv>
#include <charconv>
#include <cstdlib>
#include <cstring>
#include <exception>
#include <mutex>
#include <stdexcept>
#include <string>
#include <system_error>
#include <thread>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

#if defined(__linux__)
#include <pthread.h>
#include <sched.h>
#endif

#include "job.h"

namespace ovep {

// Rounds to nearest and flushes denormals, which are slow and abound at high SNR, until the end of
// the scope. The caller's mode and flags then return.
class FloatingPointScope {
 public:
  FloatingPointScope() {
    std::feholdexcept(&saved_);
    std::fesetround(FE_TONEAREST);
#if defined(__x86_64__)
    constexpr unsigned flush_to_zero = 0x8000, denormals_are_zero = 0x40;
    _mm_setcsr(_mm_getcsr() | flush_to_zero | denormals_are_zero);
#elif defined(__aarch64__)
    constexpr std::uint64_t flush_to_zero = 1 << 24;
    std::uint64_t control;
    asm volatile("mrs %0, fpcr" : "=r"(control));
    asm volatile("msr fpcr, %0" : : "r"(control | flush_to_zero));
#endif
  }
  FloatingPointScope(const FloatingPointScope&) = delete;
  ~FloatingPointScope() { std::fesetenv(&saved_); }

 private:
  std::fenv_t saved_;
};

// Linux can leave a new thread waiting behind its busy parent for longer than a call lasts.
inline void keep_off_this_core([[maybe_unused]] std::thread& helper) {
#if defined(__linux__)
  cpu_set_t cores;
  const int own = sched_getcpu();
  if (own < 0 || sched_getaffinity(0, sizeof cores, &cores) || CPU_COUNT(&cores) < 2) return;
  CPU_CLR(own, &cores);
  pthread_setaffinity_np(helper.native_handle(), sizeof cores, &cores);
#endif
}

// The environment variable's value, if it is set.
inline int thread_count(int otherwise) {
  const char* const text = std::getenv("SIONNA_OVEP_NUM_THREADS");
  if (!text || !*text) return otherwise;
  const char* const end = text + std::strlen(text);
  int count = 0;
  if (std::from_chars(text, end, count).ptr == end && 1 <= count && count <= 1024) return count;
  throw std::invalid_argument("SIONNA_OVEP_NUM_THREADS must be an integer from 1 to 1024, got '" +
                              std::string(text) + "'");
}

// Calls `take_tasks` once on each thread. Every call must go on until no task is left.
template <class Work>
void share_tasks(std::int64_t tasks, int threads, const Work& take_tasks) {
  const int count = int(std::min<std::int64_t>(thread_count(threads), tasks));
  if (count < 1) return;
  std::vector<std::exception_ptr> failures(count);
  const auto work = [&](int index) {
    try {
      FloatingPointScope scope;
      take_tasks();
    } catch (...) {
      failures[index] = std::current_exception();
    }
  };
  std::vector<std::thread> helpers;
  helpers.reserve(count);
  // No helper may end before it is moved: its thread id would be 0, which means the caller.
  std::mutex starting;
  const auto help = [&](int index) {
    work(index);
    const std::lock_guard<std::mutex> started(starting);
  };
  try {
    const std::lock_guard<std::mutex> until_all_started(starting);
    for (int index = 1; index < count; ++index)
      keep_off_this_core(helpers.emplace_back(help, index));
  } catch (const std::system_error&) {
    // The threads that did start take over the work.
  }
  work(0);
  for (std::thread& helper : helpers) helper.join();
  for (const std::exception_ptr& failure : failures)
    if (failure) std::rethrow_exception(failure);
}

inline void run_on_threads(const Kernel& kernel, const Job& job, Progress& progress) {
  const int tile = kernel.vectors_per_tile;
  share_tasks((job.vectors + tile - 1) / tile, job.threads, [&] { kernel.work(job, progress); });
}

}  // namespace ovep
