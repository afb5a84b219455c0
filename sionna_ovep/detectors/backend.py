"""Chooses the engine for a call."""

import warnings
from functools import cache

from ..engines import native
from ..hosts import adapter

bridge = adapter().bridge

BACKENDS = ("auto", "native", "tensor")


@bridge.untraced
def choose(backend: str, on_accelerator: bool) -> str:
    if backend == "tensor" or (backend == "auto" and on_accelerator):
        return "tensor"
    obstacle = bridge.native_obstacle() if native.instruction_sets() else native.MISSING
    if obstacle is None:
        return "native"
    if backend == "native":
        raise RuntimeError(f"`backend`='native' cannot run: {obstacle}; or use backend='auto'")
    if obstacle is native.MISSING:
        _warn_once()
    return "tensor"


@cache
def _warn_once() -> None:
    warnings.warn(f"using the much slower tensor engine: {native.MISSING}", RuntimeWarning, 2)
