"""Compare time and peak memory of the OFDM detectors with Sionna's OFDM EP, on the CPU.

The link has 64 antennas, 16 streams of 16-QAM, Rayleigh block fading and least-squares channel
estimates. Peak memory is the size of the inputs plus the growth of the process's resident memory
during the first call, tracing included, which needs Linux and glibc. The exit status is 1 if OvEP
misses a target.
"""

import argparse
import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sionna.phy as phy
import tensorflow as tf

from sionna_ovep import ofdm
from sionna_ovep.benchmark.measure import (
    can_measure_memory,
    median_seconds,
    peak_growth,
    without_memory_pool,
)

ANTENNAS, STREAMS, BITS, NO = 64, 16, 4, 1.0
MIN_SPEED_UP, MAX_MEMORY_RATIO = 8, 0.25
DETECTORS = {
    "Sionna EP": phy.ofdm.EPDetector,
    "OvEP": ofdm.OvEPDetector,
    "OvEP robust": partial(ofdm.OvEPDetector, preset="robust"),
    "OvEP near-ML": partial(ofdm.OvEPDetector, preset="near-ml"),
    "EP": ofdm.EPDetector,
}
MODES: dict[str, Callable[[Any], Any]] = {
    "eager": lambda layer: layer,
    "graph": tf.function,
    "XLA": lambda layer: tf.function(layer, jit_compile=True),
}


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


def prepare(name: str, mode: str, arrays: list[np.ndarray]) -> Callable[[], np.ndarray]:
    management = phy.mimo.StreamManagement(np.ones((1, STREAMS)), 1)
    detect = MODES[mode](DETECTORS[name]("bit", resource_grid(), management, BITS))
    inputs = [tf.constant(array) for array in arrays]
    return lambda: detect(*inputs).numpy()


def peak_bytes(name: str, mode: str, arrays: list[np.ndarray]) -> int:
    return peak_growth(prepare(name, mode, arrays)) + sum(array.nbytes for array in arrays)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch-size", type=int, default=4, help="slots per call (default 4)")
    parser.add_argument(
        "--xla", action="store_true", help="try Sionna under XLA too, which is slow"
    )
    options = parser.parse_args()
    if (batch := options.batch_size) < 1:
        parser.error(f"--batch-size must be 1 or more, got {batch}")
    if not can_measure_memory():
        parser.error("peak memory is read from /proc, so this benchmark needs Linux")
    os.environ["CUDA_VISIBLE_DEVICES"] = "-1"
    phy.config.seed = 0

    grid = resource_grid()
    arrays, bits = draw(grid, batch)
    peers = [("Sionna EP", mode) for mode in MODES if options.xla or mode != "XLA"]
    contenders = [*peers, *((name, "graph") for name in DETECTORS if name != "Sionna EP")]
    calls = {contender: prepare(*contender, arrays) for contender in contenders}
    seconds = median_seconds(calls, 7)
    peaks = {contender: without_memory_pool(peak_bytes, *contender, arrays) for contender in calls}

    peer, elements = min(peers, key=seconds.get), batch * int(grid.num_data_symbols)
    print(f"{ANTENNAS}x{STREAMS}, {elements} data elements a call; ratios to {', '.join(peer)}")
    print(
        f"{'detector':20}{'us/element':>12}{'speed-up':>10}{'peak MB':>10}{'ratio':>8}{'BER':>10}"
    )
    for key, call in calls.items():
        print(
            f"{', '.join(key):20}{seconds[key] / elements * 1e6:12.1f}"
            f"{seconds[peer] / seconds[key]:10.2f}{peaks[key] / 1e6:10.0f}"
            f"{peaks[key] / peaks[peer]:8.2f}{np.mean((call() > 0) != bits):10.1e}"
        )
    ours = "OvEP", "graph"
    met = (
        seconds[peer] >= MIN_SPEED_UP * seconds[ours]
        and peaks[ours] <= MAX_MEMORY_RATIO * peaks[peer]
    )
    targets = f"{MIN_SPEED_UP}x the speed in {MAX_MEMORY_RATIO} of the memory"
    print(f"OvEP {'meets' if met else 'misses'} the target of {targets}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
