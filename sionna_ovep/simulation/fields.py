"""Every setting of a simulation, declared once for flags, scenario files and Python.

A field of `Setup` describes the link, a field of `Plan` what to measure on it, and a field of
`Execution` where the work runs. `max_vectors` is the flag `--max-vectors`.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..core.settings import MAX_ANTENNAS, MAX_STREAMS
from . import entries, values

MODULATIONS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}
DROP_CHANNELS = ("umi", "uma")
MAX_SIZE = min(MAX_ANTENNAS, MAX_STREAMS)


@dataclass(frozen=True)
class Field:
    """How one setting is read.

    `only` maps other fields to the values under which this one means something; elsewhere it is
    None. `sweep` says how several values are given: "commas" (or a list), "list", or not at all.
    """

    parse: values.Parser
    help: str
    default: Any = None
    only: Mapping[str, tuple[Any, ...]] = dataclasses.field(default_factory=dict)
    sweep: str | None = None

    def applies(self, settings: Mapping[str, Any]) -> bool:
        return all(settings.get(name) in allowed for name, allowed in self.only.items())


def _field(parse: values.Parser, help: str, default: Any = None, **options: Any) -> Any:
    return dataclasses.field(metadata={"field": Field(parse, help, default, **options)})


_DROPS = {"channel": DROP_CHANNELS}
_FILES = {"channel": ("file",)}


@dataclass(frozen=True)
class Setup:
    """One link. With the seed and the SNR, it decides every sample."""

    channel: str = _field(
        values.choice("iid", "kronecker", *DROP_CHANNELS, "file"),
        "iid, kronecker, umi, uma, or file, which a channel file implies",
        "kronecker",
        sweep="commas",
    )
    antennas: int = _field(values.integer(1, MAX_SIZE), "receive antennas N", 32, sweep="commas")
    streams: int = _field(values.integer(1, MAX_SIZE), "transmitted streams M", 24, sweep="commas")
    modulation: str = _field(
        values.choice(*MODULATIONS, aliases={"4qam": "qpsk"}),
        ", ".join(MODULATIONS),
        "qpsk",
        sweep="commas",
    )
    rho: float | None = _field(
        values.number(0, 1),
        "correlation of neighbouring antennas",
        0.95,
        only={"channel": ("kronecker",)},
        sweep="commas",
    )
    polarization: str | None = _field(
        values.choice("dual", "single"),
        "of the base station's planar array: dual (cross-polarised) or single",
        "dual",
        only=_DROPS,
        sweep="commas",
    )
    vectors_per_drop: int | None = _field(
        values.integer(1, 256), "frequencies taken from each drop of users", 32, only=_DROPS
    )
    channel_file: str | None = _field(
        values.path,
        "channel matrices in a .npy, .npz, .mat or HDF5 file",
        only=_FILES,
        sweep="list",
    )
    channel_variable: str | None = _field(values.text, "the array to read from it", only=_FILES)
    channel_axes: str | None = _field(
        values.text, "the role of each axis, as in antenna,stream,sample", only=_FILES
    )
    channel_normalize: str | None = _field(
        values.text,
        "what is scaled to mean power 1: stream (the default), matrix, file or none",
        only=_FILES,
    )
    precision: str = _field(
        values.choice("single", "double"), "single or double", "single", sweep="commas"
    )
    batch_size: int = _field(
        values.integer(1, 10**7), "vectors between two saves (default: by the size of the array)"
    )
    # A channel file is known by its content, so that it can move between two sittings.
    channel_fingerprint: str | None = None

    @property
    def bits_per_symbol(self) -> int:
        return MODULATIONS[self.modulation]

    @property
    def vectors_per_unit(self) -> int:
        """Return how many vectors make one statistically independent unit."""
        return self.vectors_per_drop or 1

    @property
    def units_per_batch(self) -> int:
        return self.batch_size // self.vectors_per_unit

    def as_dict(self) -> dict[str, Any]:
        """Return the fields that mean something for this link."""
        return {name: value for name, value in vars(self).items() if value is not None}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Setup":
        return cls(**{field.name: stored.get(field.name) for field in dataclasses.fields(cls)})  # type: ignore[arg-type]


@dataclass(frozen=True)
class Plan:
    """What to measure on each link, and for how long."""

    snr: tuple[float, ...] = _field(
        values.snr_points, "1/no in dB: numbers and start:stop:step, as in -6:0:2,1", "0:8:2"
    )
    detectors: tuple[str, ...] = _field(
        entries.parse_entries,
        f"from {', '.join(entries.NAMES)}; with settings as in ovep:block_size=4:shift=2",
        "ovep,novep,lmmse-ep,sionna-lmmse",
    )
    seed: int = _field(values.integer(0, 2**63 - 1), "seed of all samples", 0)
    target_errors: int = _field(
        values.integer(1, 10**15), "vectors in error at which a point stops", 200
    )
    max_vectors: int | None = _field(
        values.integer(1, 10**15),
        "vectors at which a point stops anyway (default: 100000; 5120 on umi and uma)",
    )
    stop: str = _field(
        values.choice("together", "each"),
        "together: all detectors run until the best has its errors; each: a detector stops at "
        "its own, having seen the start of the same samples",
        "together",
    )

    def max_units(self, setup: Setup) -> int:
        """Return the budget of a point in whole units, and at least one."""
        vectors = self.max_vectors or (5120 if setup.channel in DROP_CHANNELS else 100_000)
        return max(1, vectors // setup.vectors_per_unit)


@dataclass(frozen=True)
class Execution:
    """Where the work runs and is saved. It has no effect on the counts."""

    out: str | None = _field(values.path, "folder for the results, from which a run also resumes")
    workers: int | None = _field(
        values.integer(1, 4096), "start a local Dask cluster of this many processes"
    )
    scheduler: str | None = _field(values.text, "address of an existing Dask cluster")


def declared(group: type) -> dict[str, Field]:
    """Return the settings of `Setup`, `Plan` or `Execution` by name."""
    return {f.name: f.metadata["field"] for f in dataclasses.fields(group) if f.metadata}


FIELDS = declared(Setup) | declared(Plan) | declared(Execution)
