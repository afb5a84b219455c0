"""Every setting of a simulation, declared once for flags, scenario files and Python.

A field of `Setup` describes the link, a field of `Plan` what to measure on it, and a field of
`Execution` where the work runs. `max_vectors` is the flag `--max-vectors`.
"""

import dataclasses
import math
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.settings import MAX_ANTENNAS, MAX_STREAMS
from ..detectors import entries
from ..detectors.table import BUILT_IN
from ..links.channels import CDL_CHANNELS, CHANNELS, DROP_CHANNELS
from . import modulations, values
from .code_size import MAX_RATE, MIN_RATE, CodeSize, code_size
from .modulations import MODULATIONS

SLOT_SYMBOLS, PILOT_SYMBOLS = 14, (2, 11)
DATA_SYMBOLS = tuple(symbol for symbol in range(SLOT_SYMBOLS) if symbol not in PILOT_SYMBOLS)
MAX_SIZE = min(MAX_ANTENNAS, MAX_STREAMS)


class Among(Container[Any]):
    """Some values of a setting, where None is "not set". Without any, all values that are set."""

    def __init__(self, *allowed: Any) -> None:
        self._allowed = allowed

    def __contains__(self, value: object) -> bool:
        return value in self._allowed if self._allowed else value is not None

    def __str__(self) -> str:
        named = [str(value) for value in self._allowed if value is not None]
        if not named:
            return "not set" if self._allowed else "set"
        return " or ".join(filter(None, [", ".join(named[:-1]), named[-1]]))


@dataclass(frozen=True)
class Field:
    """How one setting is read.

    `only` maps earlier fields to the values under which this one means something; elsewhere it is
    None. `sweep` says how several values are given: "commas" (or a list), "list", or not at all.
    """

    parse: values.Parser
    help: str
    default: Any = None
    only: Mapping[str, Among] = dataclasses.field(default_factory=dict)
    sweep: str | None = None

    def applies(self, settings: Mapping[str, Any]) -> bool:
        return all(settings.get(name) in allowed for name, allowed in self.only.items())

    @property
    def condition(self) -> str:
        """Return `only` in words."""
        return " and ".join(f"{name} is {allowed}" for name, allowed in self.only.items())


def _field(parse: values.Parser, help: str, default: Any = None, **options: Any) -> Any:
    return dataclasses.field(metadata={"field": Field(parse, help, default, **options)})


_DROPS = {"channel": Among(*DROP_CHANNELS)}
_FILES = {"channel": Among("file")}
_OFDM = {"waveform": Among("ofdm")}
_CODED = {"code_rate": Among()}


@dataclass(frozen=True)
class Setup:
    """One link. With the seed and the SNR, it decides every sample."""

    channel: str = _field(
        values.choice(*CHANNELS),
        f"{', '.join(CHANNELS)}; a channel file implies the last",
        "kronecker",
        sweep="commas",
    )
    antennas: int = _field(values.integer(1, MAX_SIZE), "receive antennas N", 32, sweep="commas")
    streams: int = _field(values.integer(1, MAX_SIZE), "transmitted streams M", 24, sweep="commas")
    modulation: str = _field(
        modulations.parse,
        f"{', '.join(MODULATIONS)}, or shares of the streams as in qpsk+3x16qam",
        "qpsk",
        sweep="commas",
    )
    rho: float | None = _field(
        values.number(0, 1),
        "correlation of neighbouring antennas",
        0.95,
        only={"channel": Among("kronecker")},
        sweep="commas",
    )
    polarization: str | None = _field(
        values.choice("dual", "single"),
        "of the base station's planar array: dual (cross-polarised) or single",
        "dual",
        only=_DROPS,
        sweep="commas",
    )
    delay_spread: float | None = _field(
        values.number(0, 1e-4),
        "in seconds",
        100e-9,
        only={"channel": Among(*CDL_CHANNELS)},
        sweep="commas",
    )
    fading: str | None = _field(
        values.choice("normalized", "kept", aliases={"normalised": "normalized"}),
        "normalized (each stream has the power 1 in each drop) or kept (over all drops)",
        "normalized",
        only=_DROPS,
        sweep="commas",
    )
    waveform: str | None = _field(
        values.choice("flat", "ofdm"),
        "flat (single frequencies) or ofdm (a slot with pilots)",
        "flat",
        only=_DROPS,
        sweep="commas",
    )
    subcarriers: int | None = _field(
        values.integer(1, 4096),
        "a multiple of the streams (default: the first from 48 on)",
        only=_OFDM,
        sweep="commas",
    )
    subcarrier_spacing: float | None = _field(
        values.number(1e3, 1e7), "in Hz", 15e3, only=_OFDM, sweep="commas"
    )
    speed: float | None = _field(
        values.number(0, 1000), "of the users, in m/s", 0, only=_OFDM, sweep="commas"
    )
    pilots: str | None = _field(
        values.choice("split", "kronecker"),
        "split (half the streams in each pilot symbol) or kronecker (all in both)",
        "split",
        only=_OFDM,
        sweep="commas",
    )
    csi: str | None = _field(
        values.choice("estimated", "perfect"),
        "the receiver's channel: estimated (by least squares) or perfect",
        "estimated",
        only=_OFDM,
        sweep="commas",
    )
    interpolation: str | None = _field(
        values.choice("lin", "nn", "lin_time_avg", "lmmse"),
        "between pilots: lin, nn (nearest), lin_time_avg or lmmse",
        "lin",
        only={"csi": Among("estimated")},
        sweep="commas",
    )
    code_rate: float | None = _field(
        values.optional_fraction(MIN_RATE, MAX_RATE),
        "of a 5G LDPC code on each stream, as in 1/2 (default: none)",
        sweep="commas",
    )
    code_length: int | None = _field(
        values.integer(14, 25_344),
        "bits in a codeword; in a mix, of the largest modulation",
        1200,
        only=_CODED | {"waveform": Among("flat", None)},
        sweep="commas",
    )
    decoder_iterations: int | None = _field(
        values.integer(1, 1000), "of belief propagation in a pass", 20, only=_CODED, sweep="commas"
    )
    idd_iterations: int | None = _field(
        values.integer(1, 100),
        "passes through detector and decoder; a detector that takes no priors makes one",
        1,
        only=_CODED,
        sweep="commas",
    )
    vectors_per_drop: int | None = _field(
        values.integer(1, 256),
        "frequencies taken from each drop",
        32,
        only=_DROPS | {"waveform": Among("flat"), "code_rate": Among(None)},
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
    # A run that version 0.1 began goes on with its samples, which each SNR point draws for itself.
    separate_samples: bool | None = None

    @property
    def groups(self) -> tuple["Setup", ...]:
        """Return a link for each run of consecutive streams that share a modulation."""
        if not self.is_mix:
            return (self,)
        shares = modulations.shares(self.modulation)
        streams = self.streams // sum(share for _, share in shares)
        return tuple(
            dataclasses.replace(
                self,
                modulation=name,
                streams=share * streams,
                code_length=self.code_length and self.vectors_per_unit * MODULATIONS[name],
            )
            for name, share in shares
        )

    @property
    def is_mix(self) -> bool:
        return self.modulation not in MODULATIONS

    @property
    def is_qam(self) -> bool:
        return self.bits_per_symbol % 2 == 0

    @property
    def bits_per_symbol(self) -> int:
        """Return the bits of a symbol; in a mix, of the largest."""
        return max(MODULATIONS[name] for name, _ in modulations.shares(self.modulation))

    @property
    def stream_bits(self) -> tuple[int, ...]:
        return tuple(bits for g in self.groups for bits in [g.bits_per_symbol] * g.streams)

    @property
    def vectors_per_unit(self) -> int:
        """Return how many vectors make one statistically independent unit."""
        if self.subcarriers:
            return self.subcarriers * len(DATA_SYMBOLS)
        if self.code_length:
            return self.code_length // self.bits_per_symbol
        return self.vectors_per_drop or 1

    @property
    def framed(self) -> bool:
        """Return whether a unit is a slot or a codeword's vectors, which cannot be cut short."""
        return bool(self.subcarriers or self.code_rate)

    @property
    def code(self) -> CodeSize:
        """Return the code of a link without a mix; each of `groups` has its own."""
        assert self.code_rate is not None and not self.is_mix
        return code_size(self.vectors_per_unit, self.bits_per_symbol, self.code_rate)

    @property
    def blocks_per_unit(self) -> int:
        """Return the number of codewords in a unit or, without a code, of vectors."""
        return self.streams * self.code.per_stream if self.code_rate else self.vectors_per_unit

    @property
    def snr_over_ebno_db(self) -> float:
        """Return the mean information bits per symbol sent, pilots included, in dB."""
        bits = [
            g.bits_per_symbol * (g.code.k / g.code.n if g.code_rate else 1) for g in self.groups
        ]
        mean = np.average(bits, weights=[g.streams for g in self.groups] if self.is_mix else None)
        data_share = len(DATA_SYMBOLS) / SLOT_SYMBOLS if self.subcarriers else 1
        return round(10 * math.log10(mean * data_share), values.DB_DIGITS)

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

    snr: tuple[float, ...] | None = _field(
        values.snr_points, "1/no in dB: numbers and start:stop:step, as in -6:0:2,1", "0:8:2"
    )
    ebno: tuple[float, ...] | None = _field(
        values.snr_points, "Eb/N0 in dB, in place of snr: per stream and antenna, pilots included"
    )
    detectors: tuple[str, ...] = _field(
        entries.parse_entries,
        f"from {', '.join(BUILT_IN)}; with settings as in ovep:block_size=4:shift=2",
        "ovep,novep,lmmse-ep,sionna-lmmse",
    )
    seed: int = _field(values.integer(0, 2**63 - 1), "seed of all samples", 0)
    target_errors: int = _field(
        values.integer(1, 10**15), "codewords (or vectors) in error that end a point", 200
    )
    max_vectors: int | None = _field(
        values.integer(1, 10**15),
        "vectors at which a point stops anyway (default: 100000; 5120 on umi, uma and cdl; with a "
        "code or OFDM, those of 200 codewords or slots)",
    )
    stop: str = _field(
        values.choice("together", "each"),
        "together: all detectors run until the best has its errors; each: a detector stops at "
        "its own, having seen the start of the same samples",
        "together",
    )

    def snr_points(self, setup: Setup) -> tuple[float, ...]:
        """Return the SNRs at which a link is simulated, on whichever axis they were given."""
        offset = setup.snr_over_ebno_db
        return self.snr or tuple(values.shifted(ebno, offset) for ebno in self.ebno or ())

    def max_units(self, setup: Setup) -> int:
        """Return the budget of a point in whole units, and at least one."""
        if setup.framed and not self.max_vectors:
            return 200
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
