// TensorFlow keeps its C API for kernels binary compatible. Its functions are looked up at run
// time, so that one build serves every version and needs neither headers nor libraries.
#include "tensorflow_op.h"

#include <memory>
#include <new>
#include <stdexcept>
#include <type_traits>

#include "call.h"

namespace ovep {
namespace {

// A SavedModel can hold the operation. The number rises when its arguments change their meaning.
constexpr char op_name[] = "SionnaOvepDetectV2";

struct Builder;
struct Context;
struct Status;
struct Tensor;
enum Code : int { ok = 0, invalid_argument = 3, resource_exhausted = 8, internal = 13 };

struct Api {
  std::function<std::uintptr_t(const char*)> address_of;

#define OVEP_LOOK_UP(name, ...) \
  std::add_pointer_t<__VA_ARGS__> name = reinterpret_cast<decltype(name)>(address_of("TF_" #name))
  OVEP_LOOK_UP(NewStatus, Status*());
  OVEP_LOOK_UP(DeleteStatus, void(Status*));
  OVEP_LOOK_UP(SetStatus, void(Status*, Code, const char*));
  OVEP_LOOK_UP(GetCode, Code(const Status*));
  OVEP_LOOK_UP(Message, const char*(const Status*));

  OVEP_LOOK_UP(NewOpDefinitionBuilder, Builder*(const char*));
  OVEP_LOOK_UP(OpDefinitionBuilderAddAttr, void(Builder*, const char*));
  OVEP_LOOK_UP(OpDefinitionBuilderAddInput, void(Builder*, const char*));
  OVEP_LOOK_UP(OpDefinitionBuilderAddOutput, void(Builder*, const char*));
  OVEP_LOOK_UP(OpDefinitionBuilderSetIsStateful, void(Builder*, bool));
  OVEP_LOOK_UP(OpDefinitionBuilderSetShapeInferenceFunction,
               void(Builder*, void (*)(Context*, Status*)));
  OVEP_LOOK_UP(ShapeInferenceContextSetUnknownShape, void(Context*, Status*));
  OVEP_LOOK_UP(RegisterOpDefinition, void(Builder*, Status*));
  OVEP_LOOK_UP(NewKernelBuilder, Builder*(const char*, const char*, void* (*)(Context*),
                                          void (*)(void*, Context*), void (*)(void*)));
  OVEP_LOOK_UP(RegisterKernelBuilder, void(const char*, Builder*, Status*));

  OVEP_LOOK_UP(NumInputs, int(Context*));
  OVEP_LOOK_UP(GetInput, void(Context*, int, Tensor**, Status*));
  OVEP_LOOK_UP(ExpectedOutputDataType, int(Context*, int));
  OVEP_LOOK_UP(AllocateOutput,
               Tensor*(Context*, int, int, const std::int64_t*, int, std::size_t, Status*));
  OVEP_LOOK_UP(OpKernelContext_Failure, void(Context*, Status*));

  OVEP_LOOK_UP(DeleteTensor, void(Tensor*));
  OVEP_LOOK_UP(TensorData, void*(const Tensor*));
  OVEP_LOOK_UP(TensorType, int(const Tensor*));
  OVEP_LOOK_UP(DataTypeSize, std::size_t(int));
  OVEP_LOOK_UP(NumDims, int(const Tensor*));
  OVEP_LOOK_UP(Dim, std::int64_t(const Tensor*, int));
#undef OVEP_LOOK_UP
};

const Api* tf = nullptr;  // never freed, since TensorFlow cannot forget an operation

template <class Object>
using Owned = std::unique_ptr<Object, void (*)(Object*)>;

void require_ok(const Owned<Status>& status) {
  if (tf->GetCode(status.get()) == resource_exhausted) throw std::bad_alloc();
  if (tf->GetCode(status.get()) != ok) throw std::runtime_error(tf->Message(status.get()));
}

Array array_of(const Tensor* tensor) {
  Shape shape;
  for (int axis = 0; axis < tf->NumDims(tensor); ++axis) shape.push_back(tf->Dim(tensor, axis));
  const std::size_t item_size = tf->DataTypeSize(tf->TensorType(tensor));
  return {static_cast<char*>(tf->TensorData(tensor)), shape, contiguous_strides(shape, item_size),
          item_size};
}

void detect_in(Context* context, const Owned<Status>& status) {
  std::vector<Owned<Tensor>> tensors;
  const auto hold = [&](Tensor* tensor) {
    tensors.emplace_back(tensor, tf->DeleteTensor);
    require_ok(status);
    return array_of(tensor);
  };
  std::vector<Array> arguments;
  for (int index = 0; index < tf->NumInputs(context); ++index) {
    Tensor* tensor = nullptr;
    tf->GetInput(context, index, &tensor, status.get());
    arguments.push_back(hold(tensor));
  }
  detect(arguments, [&](const Shape& shape) {
    const std::vector<std::int64_t> sizes(shape.begin(), shape.end());
    const int type = tf->ExpectedOutputDataType(context, 0);
    const std::size_t bytes = shape[0] * contiguous_strides(shape, tf->DataTypeSize(type))[0];
    return hold(tf->AllocateOutput(context, 0, type, sizes.data(), int(sizes.size()), bytes,
                                   status.get()))
        .data;
  });
}

void compute(void*, Context* context) {
  const Owned<Status> status(tf->NewStatus(), tf->DeleteStatus);
  try {
    return detect_in(context, status);
  } catch (const std::invalid_argument& error) {
    tf->SetStatus(status.get(), invalid_argument, error.what());
  } catch (const std::bad_alloc&) {
    tf->SetStatus(status.get(), resource_exhausted, "out of memory; use a smaller batch or array");
  } catch (const std::exception& error) {
    tf->SetStatus(status.get(), internal, error.what());
  }
  tf->OpKernelContext_Failure(context, status.get());
}

}  // namespace

std::string register_tensorflow_op(const std::function<std::uintptr_t(const char*)>& address_of,
                                   const std::function<bool(const char*)>& is_taken) {
  // The look-ups can let another Python thread in, so they come before the check.
  auto found = std::make_unique<Api>(Api{address_of});
  found->address_of = nullptr;
  const bool taken = is_taken(op_name);
  if (tf) return op_name;
  // Registering a name twice aborts the process, and another copy's kernel may give other results.
  if (taken) return "";
  tf = found.release();

  const Owned<Status> status(tf->NewStatus(), tf->DeleteStatus);
  Builder* const op = tf->NewOpDefinitionBuilder(op_name);
  tf->OpDefinitionBuilderAddAttr(op, "Arguments: list(type)");
  tf->OpDefinitionBuilderAddAttr(op, "Real: {float, double}");
  tf->OpDefinitionBuilderAddInput(op, "arguments: Arguments");
  tf->OpDefinitionBuilderAddOutput(op, "result: Real");
  tf->OpDefinitionBuilderSetShapeInferenceFunction(op, tf->ShapeInferenceContextSetUnknownShape);
  // Else a call on constants would be folded, and its errors lost, while the graph is optimised.
  tf->OpDefinitionBuilderSetIsStateful(op, true);
  tf->RegisterOpDefinition(op, status.get());
  require_ok(status);
  tf->RegisterKernelBuilder(
      op_name, tf->NewKernelBuilder(op_name, "CPU", nullptr, compute, nullptr), status.get());
  require_ok(status);
  return op_name;
}

}  // namespace ovep
