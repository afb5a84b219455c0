#include "call.h"

#include <cstring>

#include "call/broadcast.h"
#include "call/threads.h"

namespace ovep {
namespace {

std::map<std::string, std::string> noise_faults;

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

const InstructionSet& find_set(const std::string& wanted) {
  for (const auto& [name, set] : supported())
    if (name == wanted || wanted.empty()) return *set;
  throw std::invalid_argument("this CPU cannot run the instruction set " + wanted);
}

// The numbers of a real vector or matrix, row by row.
std::vector<double> numbers_of(const Array& array) {
  const std::ptrdiff_t columns = array.shape.size() == 2 ? array.shape[1] : 1;
  std::vector<double> numbers(array.shape.at(0) * columns);
  for (std::ptrdiff_t i = 0; i < std::ptrdiff_t(numbers.size()); ++i) {
    const char* item =
        array.data + i / columns * array.strides[0] + i % columns * array.strides.back();
    const auto read = [item](auto number) {
      return std::memcpy(&number, item, sizeof number), number;
    };
    numbers[i] = array.item_size == sizeof(float) ? read(0.f) : read(0.);
  }
  return numbers;
}

// Reads in the order in which `_plan` in engines/native writes. Returns the result's last axes.
Shape read_plan(const std::vector<double>& numbers, Job& job) {
  std::size_t position = 0;
  const auto next = [&] { return numbers.at(position++); };
  for (int* size : {&job.antennas, &job.streams, &job.bits, &job.threads}) *size = int(next());
  for (bool* flag : {&job.noise_is_matrix, &job.real_valued, &job.sorted_qr}) *flag = next() != 0;
  for (double* value : {&job.init_variance, &job.early_stop, &job.cavity_floor}) *value = next();
  job.output = Output(int(next()));
  for (std::vector<Span>* spans : {&job.blocks, &job.overlaps}) {
    spans->resize(std::size_t(next()));
    for (Span& span : *spans) span = {int(next()), int(next())};
  }
  job.rows = job.blocks.back().start + job.blocks.back().size;
  return Shape(numbers.begin() + position, numbers.end());
}

std::vector<Operand> operands_of(const std::vector<Array>& arguments, Job& job) {
  const int antennas = job.antennas, streams = job.streams;
  std::vector<Operand> operands{{"y", arguments[y], {antennas}, &job.y},
                                {"h", arguments[h], {antennas, streams}, &job.h}};
  if (job.noise_is_matrix) {
    operands.push_back({"s", arguments[noise], {antennas, antennas}, &job.noise});
  } else {
    const bool is_white = arguments[noise].shape.back() == 1;
    operands.push_back({"no", arguments[noise], {is_white ? 1 : antennas}, &job.noise});
  }
  const std::ptrdiff_t logits = arguments[points].shape[0] * (job.per_axis ? 2 : 1);
  if (arguments.size() > prior)
    operands.push_back({"prior", arguments[prior], {streams, logits}, &job.prior});
  return operands;
}

void refuse(Fault fault) {
  const char* const names[] = {"", "negative_noise", "not_hermitian", "not_positive_definite"};
  if (fault != Fault::none) throw std::invalid_argument(noise_faults.at(names[int(fault)]));
}

}  // namespace

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const auto& [name, set] : supported()) names.push_back(name);
  return names;
}

void set_noise_faults(std::map<std::string, std::string> messages) {
  noise_faults = std::move(messages);
}

Shape contiguous_strides(const Shape& shape, std::size_t item_size) {
  Shape strides(shape.size(), item_size);
  for (std::size_t axis = shape.size(); axis-- > 1;)
    strides[axis - 1] = strides[axis] * shape[axis];
  return strides;
}

void detect(const std::vector<Array>& arguments, const Allocate& allocate,
            const std::string& instruction_set) {
  Job job;
  const Shape result_core = read_plan(numbers_of(arguments[plan]), job);
  job.damping = numbers_of(arguments[damping]);
  job.smoothing = numbers_of(arguments[smoothing]);
  job.points = numbers_of(arguments[points]);
  job.per_axis = arguments[points].shape.at(1) == 1;

  std::vector<Operand> operands = operands_of(arguments, job);
  const Shape batch = common_batch(operands);
  Shape shape = batch;
  shape.insert(shape.end(), result_core.begin(), result_core.end());
  const std::size_t item_size = arguments[y].item_size / 2;
  char* const result = static_cast<char*>(allocate(shape));
  operands.push_back({"",
                      {result, shape, contiguous_strides(shape, item_size), item_size},
                      result_core,
                      &job.out});
  broadcast(operands, batch, job);

  const InstructionSet& set = find_set(instruction_set);
  refuse(run_on_threads(item_size == sizeof(float) ? set.float32 : set.float64, job));
}

}  // namespace ovep
