// The kernel as a TensorFlow operation, so that a graph need not call back into Python.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

namespace ovep {

// Registers the operation, once per process, and returns its name, or "" if another copy of the
// package has taken the name. `address_of` finds a function of TensorFlow's C API, or throws.
std::string register_tensorflow_op(const std::function<std::uintptr_t(const char*)>& address_of,
                                   const std::function<bool(const char*)>& is_taken);

}  // namespace ovep
