"""The C++ engine, on NumPy arrays that it reads in place."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from .. import NOISE_FAULTS, Operands, Request
from .threads import thread_count

MISSING = (
    "the compiled kernel of sionna-ovep is missing; install a C++17 compiler (GCC or Clang) and "
    "run `pip install --force-reinstall --no-deps --no-cache-dir .` in its checkout"
)


@cache
def _module() -> Any:
    try:
        return import_module("._kernel", __name__)
    except ImportError:
        return None


def instruction_sets() -> list[str]:
    """Name those that run on this CPU, the fastest first; none if the kernel was not built."""
    return _module().instruction_sets() if _module() else []


def run(
    request: Request,
    operands: Operands,
    thread_limit: int | None = None,
    instruction_set: str | None = None,
) -> np.ndarray:
    """Detect a batch. The GIL is released meanwhile."""
    arrays = [(a, r) for a, r in zip(operands, request.core_ranks, strict=False) if a is not None]
    batch = np.broadcast_shapes(*(array.shape[:-rank] for array, rank in arrays))
    y, h, noise, *prior = (np.broadcast_to(a, batch + a.shape[-rank:]) for a, rank in arrays)
    if not request.noise_is_matrix:
        noise = np.broadcast_to(noise, y.shape)
    out = np.empty(batch + request.output_shape, y.real.dtype)

    # Vectors that share noise and channel become neighbours, so the kernel prepares those once.
    order = sorted(range(len(batch)), key=lambda a: (noise.strides[a] == 0, h.strides[a] == 0))
    y, h, noise, target, *prior = (
        array.transpose(*order, *range(len(batch), array.ndim))
        for array in (y, h, noise, out, *prior)
    )
    plan = {
        **vars(request.settings),
        **request.partition._asdict(),
        "damping": operands.damping.tolist(),
        "smoothing": operands.smoothing.tolist(),
        "points": operands.points.ravel().tolist(),
        "per_axis": operands.points.shape[1] == 1,
        "bits": request.bits,
        "output": request.output,
    }
    fault = _module().detect(
        y,
        h,
        noise,
        prior[0] if prior else None,
        target,
        plan,
        thread_count(thread_limit),
        instruction_set or instruction_sets()[0],
    )
    if fault:
        raise ValueError(NOISE_FAULTS[fault])
    return out
