"""The C++ engine, on NumPy arrays that it reads in place."""

from collections.abc import Callable
from functools import cache, lru_cache
from importlib import import_module
from itertools import chain
from typing import Any

import numpy as np

from .. import NOISE_FAULTS, Array, Operands, Request
from .threads import usable_cores

MISSING = (
    "the compiled kernel of sionna-ovep is missing; install a C++17 compiler (GCC or Clang) and "
    "run `pip install --force-reinstall --no-deps --no-cache-dir .` in its checkout"
)
_OUTPUTS = ("app", "maxlog", "belief", "trace")  # as in job.h


@cache
def _module() -> Any:
    try:
        kernel = import_module("._kernel", __name__)
    except ImportError:
        return None
    kernel.set_noise_faults(NOISE_FAULTS)
    return kernel


def instruction_sets() -> list[str]:
    """Name those that run on this CPU, the fastest first; none if the kernel was not built."""
    return _module().instruction_sets() if _module() else []


def thread_count() -> int:
    """Count the threads that a call may use, unless its framework allows fewer."""
    return _module().thread_count(usable_cores()) if _module() else usable_cores()


def run(arrays: list[np.ndarray], instruction_set: str | None = None) -> np.ndarray:
    """Detect a batch, from the `arguments`. The GIL is released meanwhile."""
    return _module().detect(arrays, instruction_set or "")


def register_tensorflow_op(address_of: Callable[[str], int]) -> str:
    """Return the name of an operation that does what `run` does."""
    return _module().register_tensorflow_op(address_of)


def arguments(request: Request, operands: Operands, thread_limit: int | None) -> list[Array]:
    """List the arrays of a call in the order of `Argument` in call.h."""
    y, h, noise, prior, *tables = operands
    plan = _plan(request, usable_cores(thread_limit))
    return [plan, *tables, y, h, noise, *([] if prior is None else [prior])]


@lru_cache(maxsize=64)
def _plan(request: Request, threads: int) -> np.ndarray:
    """Write a request as numbers, which a graph can hold, for `read_plan` in call.cpp."""
    settings = request.settings
    numbers: list[float] = [request.antennas, request.streams, request.bits, threads]
    numbers += [request.noise_is_matrix, settings.real_valued, settings.transform == "sorted-qr"]
    numbers += [settings.init_variance, settings.early_stop, settings.cavity_floor]
    numbers += [_OUTPUTS.index(request.output)]
    for spans in request.partition:
        numbers += [len(spans), *chain(*spans)]
    return np.array([*numbers, *request.output_shape], np.float64)
