// The Python binding. It is private: engines/native validates and broadcasts the arguments.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>
#include <string>

#include "threads.h"

namespace py = pybind11;

namespace ovep {
namespace {

using Spans = std::vector<std::pair<int, int>>;

// Those that this CPU can run, the fastest first.
std::vector<std::pair<std::string, const InstructionSet*>> supported() {
  std::vector<std::pair<std::string, const InstructionSet*>> sets;
#if defined(__x86_64__)
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (has_avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
    sets.emplace_back("avx512", &avx512);
  if (has_avx2) sets.emplace_back("avx2", &avx2);
#endif
  sets.emplace_back("portable", &portable);
  return sets;
}

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const auto& [name, set] : supported()) names.push_back(name);
  return names;
}

const InstructionSet& find_set(const std::string& wanted) {
  for (const auto& [name, set] : supported())
    if (name == wanted) return *set;
  throw py::value_error("this CPU cannot run the instruction set " + wanted);
}

View view_of(const py::array& array, int batch_rank) {
  View view;
  view.data = static_cast<char*>(const_cast<void*>(array.data()));
  view.batch_strides.assign(array.strides(), array.strides() + batch_rank);
  view.row_stride = array.strides(batch_rank);
  if (array.ndim() > batch_rank + 1) view.column_stride = array.strides(batch_rank + 1);
  return view;
}

std::vector<Span> spans_of(const Spans& pairs) {
  std::vector<Span> spans;
  for (const auto& [start, size] : pairs) spans.push_back({start, size});
  return spans;
}

Output output_named(const std::string& name) {
  if (name == "app") return Output::app;
  if (name == "maxlog") return Output::maxlog;
  return name == "belief" ? Output::belief : Output::trace;
}

std::optional<std::string> name_of(Fault fault) {
  switch (fault) {
    case Fault::negative_noise:
      return "negative_noise";
    case Fault::not_hermitian:
      return "not_hermitian";
    case Fault::not_positive_definite:
      return "not_positive_definite";
    default:
      return std::nullopt;
  }
}

// Fills `out` and returns None, or returns the name of what is wrong with the noise.
std::optional<std::string> detect(py::array y, py::array h, py::array noise,
                                  std::optional<py::array> prior, py::array out, py::dict plan,
                                  int threads, const std::string& instruction_set) {
  Job job;
  const int batch_rank = int(y.ndim()) - 1;
  job.batch_shape.assign(y.shape(), y.shape() + batch_rank);
  for (const std::ptrdiff_t size : job.batch_shape) job.vectors *= size;
  job.antennas = int(h.shape(batch_rank));
  job.streams = int(h.shape(batch_rank + 1));
  job.y = view_of(y, batch_rank);
  job.h = view_of(h, batch_rank);
  job.noise = view_of(noise, batch_rank);
  job.noise_is_matrix = noise.ndim() == h.ndim();
  if (prior) job.prior = view_of(*prior, batch_rank);
  job.out = view_of(out, batch_rank);

  job.blocks = spans_of(plan["blocks"].cast<Spans>());
  job.rows = job.blocks.back().start + job.blocks.back().size;
  job.overlaps = spans_of(plan["overlaps"].cast<Spans>());
  job.damping = plan["damping"].cast<std::vector<double>>();
  job.smoothing = plan["smoothing"].cast<std::vector<double>>();
  job.cavity_floor = plan["cavity_floor"].cast<double>();
  job.sorted_qr = plan["transform"].cast<std::string>() == "sorted-qr";
  job.init_variance = plan["init_variance"].cast<double>();
  job.early_stop = plan["early_stop"].cast<double>();
  job.real_valued = plan["real_valued"].cast<bool>();
  job.points = plan["points"].cast<std::vector<double>>();
  job.per_axis = plan["per_axis"].cast<bool>();
  job.bits = plan["bits"].cast<int>();
  job.output = output_named(plan["output"].cast<std::string>());

  const InstructionSet& set = find_set(instruction_set);
  const Kernel& kernel = out.itemsize() == sizeof(float) ? set.float32 : set.float64;
  py::gil_scoped_release released;
  return name_of(run_on_threads(kernel, job, threads));
}

}  // namespace
}  // namespace ovep

PYBIND11_MODULE(_kernel, module) {
  module.def("instruction_sets", &ovep::instruction_sets);
  module.def("detect", &ovep::detect);
}
