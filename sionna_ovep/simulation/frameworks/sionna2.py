"""The simulator's adapter for Sionna 2, on PyTorch. `sionna1` documents the functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from sionna.phy import config

reshape = torch.reshape
transpose = torch.permute
total = torch.sum
concat = torch.cat
scaled = torch.mul
size = int
kbest_width = int


def seed(value: int) -> None:
    config.seed = value % 2**64


def tensor(array: Any) -> Any:
    return torch.as_tensor(array, device=config.device)


def to_numpy(value: Any) -> np.ndarray:
    return value.numpy(force=True)


def cast(value: Any, precision: str) -> Any:
    dtype = torch.float32 if precision == "single" else torch.float64
    return torch.as_tensor(value, dtype=dtype, device=config.device)


def take(value: Any, indices: Sequence[int], axis: int) -> Any:
    return value.index_select(axis, tensor(indices))


def clip(value: Any, limit: float) -> Any:
    return value.clamp(-limit, limit)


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


def set_topology(model: Any, topology: Sequence[Any]) -> None:
    # The model keeps the size and some random draws of its previous topology otherwise.
    model.reset_topology()
    model.set_topology(*topology)
