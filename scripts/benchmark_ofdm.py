"""Compare time and peak memory of the OFDM detectors with Sionna's OFDM EP, on the CPU.

The link has 64 antennas, 16 streams of 16-QAM, Rayleigh block fading and least-squares channel
estimates. Peak memory is the size of the inputs plus the growth of the process's resident memory
during the first call, tracing included, which needs Linux and glibc. The exit status is 1 if OvEP
misses a target.
"""

import argparse
import ctypes
import os
import re
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sionna.phy as phy
import tensorflow as tf

from sionna_ovep import ofdm

ANTENNAS, STREAMS, BITS, NO = 64, 16, 4, 1.0
MIN_SPEED_UP, MAX_MEMORY_RATIO = 8, 0.25
SECONDS_PER_CONTENDER = 2
DETECTORS = {"Sionna EP": phy.ofdm.EPDetector, "OvEP": ofdm.OvEPDetector, "EP": ofdm.EPDetector}
MODES: dict[str, Callable[[Any], Any]] = {
    "eager": lambda layer: layer,
    "graph": tf.function,
    "XLA": lambda layer: tf.function(layer, jit_compile=True),
}


class Measurement(NamedTuple):
    seconds: float
    peak_bytes: int
    ber: float


def resource_grid() -> Any:
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    return phy.ofdm.ResourceGrid(
        14, 76, 30e3, STREAMS, num_guard_carriers=(5, 6), dc_null=True, **pilots
    )


def draw(grid: Any, batch: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return a detector's inputs and the bits that were sent."""
    bits = phy.mapping.BinarySource()([batch, STREAMS, 1, grid.num_data_symbols * BITS])
    x = phy.ofdm.ResourceGridMapper(grid)(phy.mapping.Mapper("qam", BITS)(bits))
    fading = phy.channel.RayleighBlockFading(1, ANTENNAS, STREAMS, 1)
    no = tf.constant(NO)
    y = phy.channel.OFDMChannel(fading, grid)(x, no)
    inputs = (y, *phy.ofdm.LSChannelEstimator(grid)(y, no), no)
    return [tensor.numpy() for tensor in inputs], bits.numpy()


def status_bytes(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())[0])


def measure(name: str, mode: str, arrays: list[np.ndarray], bits: np.ndarray) -> Measurement:
    """Run in a new process: TensorFlow keeps the memory of earlier calls and reuses it unseen."""
    management = phy.mimo.StreamManagement(np.ones((1, STREAMS)), 1)
    detect = MODES[mode](DETECTORS[name]("bit", resource_grid(), management, BITS))
    inputs = [tf.constant(array) for array in arrays]
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    resident = status_bytes("VmRSS")
    llrs = detect(*inputs).numpy()
    peak = status_bytes("VmHWM") - resident + sum(array.nbytes for array in arrays)

    times: list[float] = []
    while sum(times) < SECONDS_PER_CONTENDER:
        start = time.perf_counter()
        detect(*inputs).numpy()
        times.append(time.perf_counter() - start)
    return Measurement(min(times), peak, float(np.mean((llrs > 0) != bits)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch-size", type=int, default=4, help="slots per call (default 4)")
    parser.add_argument(
        "--xla", action="store_true", help="try Sionna under XLA too, which is slow"
    )
    options = parser.parse_args()
    if (batch := options.batch_size) < 1:
        parser.error(f"--batch-size must be 1 or more, got {batch}")
    if sys.platform != "linux":
        parser.error("peak memory is read from /proc, so this benchmark needs Linux")
    os.environ["CUDA_VISIBLE_DEVICES"] = "-1"
    phy.config.seed = 0

    grid = resource_grid()
    signals = draw(grid, batch)
    contenders = [("Sionna EP", mode) for mode in MODES if options.xla or mode != "XLA"]
    contenders += [("OvEP", "graph"), ("EP", "graph")]
    results = {}
    for contender in contenders:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            results[", ".join(contender)] = process.submit(measure, *contender, *signals).result()

    fastest = min((n for n in results if n.startswith("Sionna")), key=lambda n: results[n].seconds)
    peer, elements = results[fastest], batch * int(grid.num_data_symbols)
    print(f"{ANTENNAS}x{STREAMS}, {elements} data elements a call; ratios to {fastest}")
    print(
        f"{'detector':18}{'us/element':>12}{'speed-up':>10}{'peak MB':>10}{'ratio':>8}{'BER':>10}"
    )
    for name, (seconds, peak, ber) in results.items():
        print(
            f"{name:18}{seconds / elements * 1e6:12.1f}{peer.seconds / seconds:10.2f}"
            f"{peak / 1e6:10.0f}{peak / peer.peak_bytes:8.2f}{ber:10.1e}"
        )
    ours = results["OvEP, graph"]
    met = (
        peer.seconds >= MIN_SPEED_UP * ours.seconds
        and ours.peak_bytes <= MAX_MEMORY_RATIO * peer.peak_bytes
    )
    targets = f"{MIN_SPEED_UP}x the speed in {MAX_MEMORY_RATIO} of the memory"
    print(f"OvEP {'meets' if met else 'misses'} the target of {targets}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
