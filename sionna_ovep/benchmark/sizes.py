"""Time and peak memory of the simulator's detectors against the size of the array."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..hosts import frameworks, modes
from ..simulation.links.constellations import constellation
from ..simulation.receivers.detection import make_detector
from ..simulation.setup import Setup
from .measure import median_seconds, peak_growth, without_memory_pool
from .suite import Options, Rows, factor, rounded
from .workload import FlatLink, Workload

PEER = "sionna-ep"
BATCH_FACTORS = (1, 10)
# Beyond this, Sionna's K-best alone takes minutes.
MAX_KBEST_STREAMS = 48


@dataclass(frozen=True)
class Row:
    """One detector at one size. `peak_bytes` has a value for each of `BATCH_FACTORS`, or none."""

    detector: str
    antennas: int
    streams: int
    vectors: int
    seconds_per_vector: float
    speed_up: float
    peak_bytes: tuple[int, ...]


def compare(
    setup: Setup, entries: Sequence[str], vectors: int | None, options: Options
) -> Iterator[Row]:
    vectors = vectors or options.count(_link(setup).usual_batch)
    kbest_runs = setup.streams <= min(setup.antennas, MAX_KBEST_STREAMS)
    entries = [e for e in dict.fromkeys([*entries, PEER]) if kbest_runs or "kbest" not in e]
    workload, calls = _draw(setup, vectors), {}
    for entry in entries:
        call = workload.fastest_call if entry.startswith("sionna-") else workload.call
        calls[entry] = call(make_detector(entry, setup))
    seconds = median_seconds(calls, options.rounds)
    peaks = without_memory_pool(_peaks, setup, entries, vectors) if options.memory else {}
    for entry, spent in seconds.items():
        size = setup.antennas, setup.streams, vectors
        yield Row(entry, *size, spent / vectors, seconds[PEER] / spent, peaks.get(entry, ()))


def summary(rows: Sequence[Row]) -> Rows:
    """Yield one table of all sizes."""
    peers = [row for row in rows if row.detector == PEER]
    speed_ups = {(row.detector, row.antennas, row.streams): factor(row.speed_up) for row in rows}
    yield ["Speed-up over Sionna's EP", *(f"{p.antennas}x{p.streams}" for p in peers)]
    for entry in dict.fromkeys(row.detector for row in rows if row.detector != PEER):
        yield [f"`{entry}`", *(speed_ups.get((entry, p.antennas, p.streams), "") for p in peers)]
    yield ["Sionna's EP, µs per vector", *(rounded(1e6 * p.seconds_per_vector) for p in peers)]
    yield ["Vectors in a call", *(f"{p.vectors:,}" for p in peers)]


def _link(setup: Setup) -> FlatLink:
    return FlatLink(setup.antennas, setup.streams, setup.bits_per_symbol)


def _draw(setup: Setup, vectors: int) -> Workload:
    return _link(setup).draw(vectors, constellation(setup))


def _peaks(setup: Setup, entries: Sequence[str], vectors: int) -> dict[str, tuple[int, ...]]:
    workloads = [_draw(setup, times * vectors) for times in BATCH_FACTORS]
    peaks = {}
    for entry in entries:
        graph = frameworks.load().compiled(make_detector(entry, setup))
        graph(*(x[:1] for x in workloads[0].inputs))  # tracing must not count
        peaks[entry] = tuple(peak_growth(each.call(graph, modes.eager)) for each in workloads)
    return peaks
