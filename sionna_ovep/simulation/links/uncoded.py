"""The link without a code: bits, symbols, a waveform, and every detector on the same samples."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import frameworks
from ..detectors.entries import takes_prior
from ..detectors.receivers import Receiver, make_receiver
from ..results.counts import Counts, information_counts
from ..settings.fields import Setup
from .link import MAX_VALUES, error_counts, seeded_chunks
from .waveforms import make_waveform


class UncodedLink:
    """A block is the bits of one vector. A code replaces `_draw_bits` and `receive`."""

    def __init__(self, setup: Setup) -> None:
        self._framework = frameworks.load()
        from sionna.phy.mapping import BinarySource, Mapper

        self.setup = setup
        self._waveform = make_waveform(setup)
        self._values_per_unit = self._waveform.values_per_unit
        self._source = BinarySource(precision=setup.precision)
        self._mapper = Mapper("qam", setup.bits_per_symbol, precision=setup.precision)
        self._transmit = (
            self._framework.compiled(self.transmit) if self._waveform.compile else self.transmit
        )
        self._receivers: dict[tuple[str, int], Receiver] = {}

    def transmit(self, units: Any, no: Any) -> tuple[Any, Any, Any, Any]:
        """Draw the information bits `[blocks, bits per block]`, and then what `sample` returns."""
        channel = self._waveform.draw(units)
        payload, bits = self._draw_bits(units)
        signal = self._waveform.send(self._mapper(bits), channel)
        return payload, bits, *self._waveform.receive(signal, no)

    def sample(self, units: Any, no: Any) -> tuple[Any, Any, Any]:
        """Draw bits `[vectors, M * k]`, y `[vectors, N]` and h `[vectors, N, M]`."""
        return self.transmit(units, no)[1:]

    def receive(self, detect: Callable[..., Any], takes_prior: bool) -> tuple[Any, Any]:
        """Return the LLRs of the information bits, and the last that `detect([prior])` gave."""
        llr = detect()
        return llr, llr

    def run(
        self, seed: int, snr_db: float, detectors: Sequence[str], units: range
    ) -> dict[str, Counts]:
        """See `Link.run`."""
        framework, setup = self._framework, self.setup
        no = framework.cast(10 ** (-snr_db / 10), setup.precision)
        totals = dict.fromkeys(detectors, Counts())
        for drawn, kept in seeded_chunks(seed, units, setup.units_per_batch, self._values_per_unit):
            payload, bits, y, h = self._transmit(framework.size(drawn), no)
            payload, bits = (
                framework.to_numpy(sent).reshape(drawn, setup.blocks_per_unit, -1)[kept]
                for sent in (payload, bits)
            )
            vectors = slice(kept.start * setup.vectors_per_unit, kept.stop * setup.vectors_per_unit)
            y, h = y[vectors], h[vectors]
            for detector in detectors:
                totals[detector] += self._count(detector, payload, bits, y, h, no)
        return totals

    def _draw_bits(self, units: Any) -> tuple[Any, Any]:
        """Return the information bits, and the bits of each vector."""
        setup = self.setup
        bits = self._source([units * setup.vectors_per_unit, setup.streams * setup.bits_per_symbol])
        return bits, bits

    def _count(self, entry: str, payload: Any, bits: Any, y: Any, h: Any, no: Any) -> Counts:
        framework, seconds = self._framework, []

        def detect(*prior: Any) -> Any:
            call, values_per_vector = self._receiver(entry, y, h, no, *prior)
            step = max(1, MAX_VALUES // values_per_vector)
            start = time.perf_counter()
            llrs = [
                framework.to_numpy(call(y[part], h[part], no, *(p[part] for p in prior)))
                for part in (slice(first, first + step) for first in range(0, len(y), step))
            ]
            seconds.append(time.perf_counter() - start)
            return framework.tensor(np.concatenate(llrs))

        decoded, detected = map(framework.to_numpy, self.receive(detect, takes_prior(entry)))
        return (
            error_counts(payload, decoded.reshape(payload.shape))
            + information_counts(bits, detected.reshape(bits.shape))
            + Counts(vectors=len(y), seconds=sum(seconds))
        )

    def _receiver(self, entry: str, y: Any, h: Any, no: Any, *prior: Any) -> Receiver:
        key = entry, len(prior)
        if key not in self._receivers:
            receiver = make_receiver(entry, self.setup)
            receiver = receiver._replace(detect=self._framework.compiled(receiver.detect))
            # Tracing must not count as detection time.
            receiver.detect(y[:1], h[:1], no, *(p[:1] for p in prior))
            self._receivers[key] = receiver
        return self._receivers[key]
