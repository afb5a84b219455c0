"""The uncoded link y = H x + n, with the channel known to the receiver."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import frameworks
from .channels import channel_source
from .counts import Counts, information_counts
from .fields import Setup
from .link import MAX_VALUES, error_counts, seeded_chunks
from .receivers import Receiver, make_receiver


class UncodedLink:
    """Sionna's source, mapper and channel, and every detector on the same samples."""

    def __init__(self, setup: Setup) -> None:
        self._framework = frameworks.load()
        from sionna.phy.channel import ApplyFlatFadingChannel
        from sionna.phy.mapping import BinarySource, Mapper

        self.setup = setup
        self._channel = channel_source(setup)
        self._source = BinarySource(precision=setup.precision)
        self._mapper = Mapper("qam", setup.bits_per_symbol, precision=setup.precision)
        self._apply_channel = ApplyFlatFadingChannel(precision=setup.precision)
        self._sample = (
            self._framework.compiled(self.sample) if self._channel.compile else self.sample
        )
        self._receivers: dict[str, Receiver] = {}

    def sample(self, units: Any, no: Any) -> tuple[Any, Any, Any]:
        """Draw bits `[vectors, M * k]`, y `[vectors, N]` and h `[vectors, N, M]`."""
        setup = self.setup
        h = self._channel.draw(units)
        bits = self._source([units * setup.vectors_per_unit, setup.streams * setup.bits_per_symbol])
        return bits, self._apply_channel(self._mapper(bits), h, no), h

    def run(
        self, seed: int, snr_db: float, detectors: Sequence[str], units: range
    ) -> dict[str, Counts]:
        """See `Link.run`."""
        framework, per_unit = self._framework, self.setup.vectors_per_unit
        no = framework.cast(10 ** (-snr_db / 10), self.setup.precision)
        totals = dict.fromkeys(detectors, Counts())
        for drawn, kept in seeded_chunks(
            seed, units, self.setup.units_per_batch, self._channel.values_per_unit
        ):
            bits, y, h = self._sample(framework.size(drawn), no)
            vectors = range(kept.start * per_unit, kept.stop * per_unit)
            bits = framework.to_numpy(bits)[vectors.start : vectors.stop]
            bits = bits.reshape(len(kept), per_unit, -1)
            for detector in detectors:
                llr, seconds = self._detect(detector, y, h, no, vectors)
                llr = llr.reshape(bits.shape)
                totals[detector] += error_counts(bits, llr) + information_counts(bits, llr)
                totals[detector] += Counts(vectors=len(vectors), seconds=seconds)
        return totals

    def _detect(self, entry: str, y: Any, h: Any, no: Any, vectors: range) -> tuple[Any, float]:
        if entry not in self._receivers:
            receiver = make_receiver(entry, self.setup)
            receiver = receiver._replace(detect=self._framework.compiled(receiver.detect))
            receiver.detect(y[:1], h[:1], no)  # tracing must not count as detection time
            self._receivers[entry] = receiver
        detect, values_per_vector = self._receivers[entry]
        step = max(1, MAX_VALUES // values_per_vector)
        parts = [slice(i, min(i + step, vectors.stop)) for i in vectors[::step]]
        start = time.perf_counter()
        llrs = [self._framework.to_numpy(detect(y[part], h[part], no)) for part in parts]
        return np.concatenate(llrs), time.perf_counter() - start
