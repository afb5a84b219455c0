// The standard headers of the kernel. They come before a file selects its instruction set, so
// that library code, which the linker shares between the files, stays runnable on every CPU.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <map>
#include <new>
#include <type_traits>
#include <utility>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#if defined(__linux__)
#include <sys/mman.h>
#endif

#include "../call/job.h"
