"""The `Framework` of Sionna 2: PyTorch."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from sionna.phy import config

from .frameworks import numpy_seeded

reshape = torch.reshape
matmul = torch.matmul
eagerly = nullcontext
tracing = torch.compiler.is_compiling
transpose = torch.permute
total = torch.sum
concat = torch.cat
is_tensor = torch.is_tensor
scaled = torch.mul
size = int
kbest_width = int


def seed(value: int) -> None:
    config.seed = value % 2**64


@contextmanager
def seeded_aside(value: int) -> Iterator[None]:
    generator = config.torch_rng()
    state = generator.get_state()
    generator.manual_seed(value % 2**64)
    try:
        with numpy_seeded(config.np_rng, value):
            yield
    finally:
        generator.set_state(state)


def under_xla() -> bool:
    return False


def on_cpu(value: Any) -> bool:
    return not tracing() and value.device.type == "cpu"


def tensor(array: Any) -> Any:
    return torch.as_tensor(array, device=config.device)


adopt = tensor


def is_layer(value: Any) -> bool:
    return isinstance(value, torch.nn.Module)


def padded(value: Any, zeros: int) -> Any:
    return torch.nn.functional.pad(value, (0, zeros))


def to_numpy(value: Any) -> np.ndarray:
    return value.numpy(force=True) if is_tensor(value) else np.asarray(value)


def cast(value: Any, precision: str) -> Any:
    dtype = torch.float32 if precision == "single" else torch.float64
    return torch.as_tensor(value, dtype=dtype, device=config.device)


def take(value: Any, indices: Sequence[int], axis: int) -> Any:
    return value.index_select(axis, tensor(indices))


def phasors(phases: Any) -> Any:
    return torch.complex(phases.cos(), phases.sin())


def mean_power(value: Any, axes: Sequence[int]) -> Any:
    return (value * value.conj()).mean(axes).real


def zero_llrs(h: Any, bits: int) -> Any:
    return h.real.new_zeros(h.shape[0], h.shape[-1], bits)


def identity_times(scale: Any, size: int) -> Any:
    return scale * torch.eye(size, dtype=scale.dtype.to_complex(), device=scale.device)


def real_times_complex(matrix: Any, batch: Any) -> Any:
    product = matrix @ torch.view_as_real(batch).flatten(-2)
    return torch.view_as_complex(product.reshape(*batch.shape, 2))


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    # torch.compile needs a C++ compiler and takes longer than most runs.
    return torch.no_grad()(function)


def from_numpy_function(
    function: Callable[[int], np.ndarray], count: Any, shape: Sequence[int], dtype: Any
) -> Any:
    return tensor(function(int(count)))
