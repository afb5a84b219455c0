"""How symbols cross the channel. Every waveform ends in vectors y = H x + n with white noise."""

import math
from typing import Any, Protocol

import numpy as np

from .. import frameworks
from ..settings.fields import DATA_SYMBOLS, PILOT_SYMBOLS, SLOT_SYMBOLS, Setup
from .channels.sources import COPIES, channel_source
from .channels.tr38901 import frequency_response, ray_values


class Waveform(Protocol):
    """The channel of a link, and what its receiver knows of it."""

    #: Whether graph mode repays its tracing.
    compile: bool
    #: About how many values drawing and carrying one unit hold.
    values_per_unit: int

    def draw(self, units: Any) -> Any:
        """Draw the channels of some units, in the form that `send` takes."""
        ...

    def send(self, x: Any, channel: Any) -> Any:
        """Send x `[vectors, M]`, and draw the noise. The result serves every SNR."""
        ...

    def receive(self, signal: Any, no: Any) -> tuple[Any, Any]:
        """Return y `[vectors, N]` and the receiver's h `[vectors, N, M]`, without any chance."""
        ...


def make_waveform(setup: Setup) -> Waveform:
    return Ofdm(setup) if setup.waveform == "ofdm" else Flat(setup)


class Flat:
    """One matrix for each vector, which the receiver knows."""

    def __init__(self, setup: Setup) -> None:
        from sionna.phy.channel import AWGN, ApplyFlatFadingChannel

        self._draw, self.compile, self.values_per_unit = channel_source(setup)
        self._apply = ApplyFlatFadingChannel(precision=setup.precision)
        self._awgn = AWGN(precision=setup.precision)

    def draw(self, units: Any) -> Any:
        return self._draw(units)

    def send(self, x: Any, channel: Any) -> Any:
        clean = self._apply(x, channel)
        return clean, self._awgn(0 * clean, 1.0), channel

    def receive(self, signal: Any, no: Any) -> tuple[Any, Any]:
        clean, noise, channel = signal
        return clean + frameworks.load().scaled(noise, no**0.5), channel


class Ofdm:
    """One slot for each drop. A vector is a resource element that carries data.

    The vectors are those that Sionna's OFDM detectors would hand to a MIMO detector. Whitening them
    here spares each an N x N covariance, lets a slot be detected in pieces, and keeps Sionna 1.2's
    MMSE-PIC from a softmax of rank 6, at which oneDNN aborts the process.
    """

    compile = False

    def __init__(self, setup: Setup) -> None:
        self._framework = frameworks.load()
        from sionna.phy import channel, ofdm

        assert setup.subcarriers is not None
        self._setup, precision = setup, setup.precision
        self.grid = ofdm.ResourceGrid(
            SLOT_SYMBOLS,
            setup.subcarriers,
            setup.subcarrier_spacing,
            num_tx=setup.streams,
            pilot_pattern=_split_pilots(setup) if setup.pilots == "split" else "kronecker",
            pilot_ofdm_symbol_indices=list(PILOT_SYMBOLS),
            precision=precision,
        )
        self._mapper = ofdm.ResourceGridMapper(self.grid, precision=precision)
        self._apply = channel.ApplyOFDMChannel(precision=precision)
        self._awgn = channel.AWGN(precision=precision)
        self._estimator = None
        if setup.csi == "estimated":
            self._estimator = ofdm.LSChannelEstimator(
                self.grid, setup.interpolation, precision=precision
            )
        # Users who stand still have one channel for the whole slot.
        steps = SLOT_SYMBOLS if setup.speed else 1
        frequencies = channel.subcarrier_frequencies(
            setup.subcarriers, setup.subcarrier_spacing, precision=precision
        )
        self._response = frequency_response(
            setup, frequencies, steps, 1 / self.grid.ofdm_symbol_duration
        )
        self.values_per_unit = max(
            steps * ray_values(setup, setup.subcarriers),
            COPIES * setup.antennas * setup.streams * setup.vectors_per_unit // 2,
        )

    def draw(self, units: Any) -> Any:
        return self._response(units)

    def send(self, x: Any, channel: Any) -> Any:
        framework, streams = self._framework, self._setup.streams
        x = framework.reshape(x, [-1, self._setup.vectors_per_unit, streams, 1])
        clean = self._apply(self._mapper(framework.transpose(x, [0, 2, 3, 1])), channel)
        return clean, self._awgn(0 * clean, 1.0), channel

    def receive(self, signal: Any, no: Any) -> tuple[Any, Any]:
        y, h, err_var = self.observe(signal, no)
        if err_var is not None:
            # As in Sionna, the estimation errors of all streams add to the noise.
            err_var = self._framework.cast(err_var, self._setup.precision)
            gain = (no / (no + self._framework.total(err_var, (3, 4)))) ** 0.5
            y = self._framework.scaled(y, gain)
            h = self._framework.scaled(h, gain[:, :, :, None, None])
        antennas, streams = self._setup.antennas, self._setup.streams
        return self._data_vectors(y, antennas), self._data_vectors(h, antennas, streams)

    def observe(self, signal: Any, no: Any) -> tuple[Any, Any, Any]:
        """Return Sionna's `y`, `h_hat` and `err_var`, which is None for a known channel."""
        clean, noise, channel = signal
        y = clean + self._framework.scaled(noise, no**0.5)
        return (y, channel, None) if self._estimator is None else (y, *self._estimator(y, no))

    def _data_vectors(self, grid: Any, *shape: int) -> Any:
        """Turn `[slots, ..., symbols or 1, subcarriers]` into `[vectors, *shape]`."""
        framework, (symbols, subcarriers) = self._framework, grid.shape[-2:]
        grid = framework.reshape(grid, [-1, math.prod(shape), symbols * subcarriers])
        elements = [s % symbols * subcarriers + c for s in DATA_SYMBOLS for c in range(subcarriers)]
        vectors = framework.take(framework.transpose(grid, [0, 2, 1]), elements, 1)
        return framework.reshape(vectors, [-1, *shape])


def _split_pilots(setup: Setup) -> Any:
    """Give each stream one pilot symbol, on a comb twice as dense as Sionna's Kronecker pattern."""
    from sionna.phy.ofdm import PilotPattern

    assert setup.subcarriers is not None
    mask = np.zeros((setup.streams, 1, SLOT_SYMBOLS, setup.subcarriers), np.int32)
    mask[:, :, PILOT_SYMBOLS] = 1
    pilots = np.zeros((setup.streams, len(PILOT_SYMBOLS), setup.subcarriers), np.complex64)
    comb = math.ceil(setup.streams / len(PILOT_SYMBOLS))
    for stream in range(setup.streams):
        pilots[stream, stream // comb, stream % comb :: comb] = 1
    pilots = pilots.reshape(setup.streams, 1, -1)
    return PilotPattern(mask, pilots, normalize=True, precision=setup.precision)
