"""Time OvEP and our EP beside the installed Sionna's own EP, on the CPU.

Every detector has its default settings and turns QPSK over i.i.d. Rayleigh fading into LLRs, in
single precision, from `y`, `h` and a diagonal `s`. Each runs in every mode, and the median of its
fastest mode counts. The exit status is 1 if OvEP misses the target.
"""

import argparse
import os
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

import sionna_ovep
from sionna_ovep import hosts
from sionna_ovep.benchmark.measure import median_seconds

TARGET = 10
PEER = "Sionna EP"
# Antennas, streams and vectors per call.
SIZES = {"32x24": (32, 24, 1024), "128x96": (128, 96, 128)}


class Framework(NamedTuple):
    tensor: Callable[[np.ndarray], Any]
    modes: dict[str, Callable[[Any], Any]]
    compiler: dict[str, Callable[[Any], Any]]


def load_framework() -> Framework:
    if hosts.generation() == 2:
        import torch

        torch.set_grad_enabled(False)
        compiler = {"torch.compile": partial(torch.compile, dynamic=False)}
        return Framework(torch.tensor, {"eager": lambda layer: layer}, compiler)
    import tensorflow as tf

    modes = {"eager": lambda layer: layer, "graph": tf.function}
    compiler = {"XLA": partial(tf.function, jit_compile=True)}
    if hosts.generation() == 0:

        def compatible(layer: Any, jit_compile: bool) -> Any:
            # XLA needs this setting, which changes how Sionna whitens in any graph.
            import_module("sionna").config.xla_compat = True
            return tf.function(layer, jit_compile=jit_compile)

        compiler = {
            "graph, compat": partial(compatible, jit_compile=False),
            "XLA": partial(compatible, jit_compile=True),
        }
    return Framework(tf.constant, modes, compiler)


def draw(antennas: int, streams: int, vectors: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return y, h and s, and the bits that were sent."""
    rng = np.random.default_rng(0)
    no = antennas / 8
    h = rng.normal(size=(vectors, antennas, streams, 2)) @ [1, 1j] / np.sqrt(2)
    noise = rng.normal(size=(vectors, antennas, 2)) @ [1, 1j] * np.sqrt(no / 2)
    bits = rng.integers(2, size=(vectors, streams, 2))
    y = np.einsum("bnm,bm->bn", h, (1 - 2 * bits) @ [1, 1j] / np.sqrt(2)) + noise
    s = np.tile(no * np.eye(antennas), (vectors, 1, 1))
    return [x.astype(np.complex64) for x in (y, h, s)], bits


def traced(detect: Any, inputs: list[Any]) -> Callable[[], np.ndarray]:
    arguments = [tuple(inputs)] if hosts.generation() == 0 else inputs
    detect(*arguments)  # now, while Sionna's settings are those of this mode
    return lambda: detect(*arguments).numpy()


def compare(size: str, framework: Framework, with_compiler: bool) -> bool:
    """Print one size's rows, and tell whether OvEP meets the target."""
    arrays, bits = draw(*SIZES[size])
    inputs = [framework.tensor(array) for array in arrays]
    mimo = import_module("sionna.mimo" if hosts.generation() == 0 else "sionna.phy.mimo")
    contenders = {
        PEER: (mimo.EPDetector, framework.modes | (framework.compiler if with_compiler else {})),
        "OvEP": (sionna_ovep.OvEPDetector, framework.modes),
        "EP": (sionna_ovep.EPDetector, framework.modes),
    }
    calls = {
        (name, mode): traced(wrap(kind("bit", 2)), inputs)
        for name, (kind, modes) in contenders.items()
        for mode, wrap in modes.items()
    }
    if hosts.generation() == 0:
        import_module("sionna").config.xla_compat = False
    seconds = median_seconds(calls)
    peer, ours = (min(seconds[key] for key in calls if key[0] == name) for name in (PEER, "OvEP"))
    for (name, mode), spent in seconds.items():
        row = f"{size:8}{name:11}{mode:15}{spent / len(bits) * 1e6:10.1f}{peer / spent:10.2f}"
        print(f"{row}{np.mean((calls[name, mode]() > 0) != bits):10.1e}", flush=True)
    return peer >= TARGET * ours


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument(
        "--compiler",
        action="store_true",
        help="try Sionna under XLA or torch.compile too, which is slow",
    )
    options = parser.parse_args()
    os.environ["CUDA_VISIBLE_DEVICES"] = "-1"
    framework = load_framework()
    print(f"Sionna {hosts.sionna_version()}; speed-ups are over its EP in the fastest mode")
    print(f"{'size':8}{'detector':11}{'mode':15}{'us/vector':>10}{'speed-up':>10}{'BER':>10}")
    missed = [s for s in options.sizes if not compare(s, framework, options.compiler)]
    verdict = f"misses the target at {' and '.join(missed)}" if missed else "meets the target"
    print(f"OvEP {verdict} ({TARGET}x)")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
