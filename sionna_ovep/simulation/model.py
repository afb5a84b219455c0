"""A link in the form that Sionna's `sim_ber` and `PlotBER.simulate` call."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..hosts import frameworks
from .links.link import Link, Samples, received
from .receivers.compilable import CompilableReceiver
from .receivers.entries import Entry
from .receivers.kind import Kind, Options
from .receivers.receiver import Receiver
from .results.curve import checked_axis
from .scenario import one_link
from .scenario.fields import LINK_FIELDS, documented
from .setup import Setup


@documented(LINK_FIELDS)
class LinkModel:
    """One receiver on one link, called as ``model(batch_size, ebno_db)``.

    Samples come from Sionna's global generators.

    Args:
        detector: An entry such as "ovep:l=16", or any object that maps ``(y, h, s)`` to LLRs. An
            object gets no priors.
        axis: What ``ebno_db`` is: "snr", which is 1/no in dB as in `simulate`, or "ebno".
        **settings: Those of a link in `simulate`, each with one value.
    """

    def __init__(
        self, detector: str | Callable[..., Any] = "ovep", *, axis: str = "snr", **settings: Any
    ) -> None:
        setup = one_link(**settings)
        self._offset_db = setup.snr_over_ebno_db if checked_axis(axis) == "ebno" else 0.0
        if setup.is_mix:
            raise ValueError(f"modulation is {setup.modulation}; a mix runs only in `simulate`")
        if isinstance(detector, str):
            entry = Entry.parse(detector)
        else:
            entry = replace(Entry.parse("ovep"), kind=_Given(detector))
        if entry.kind.knows_sent:
            raise ValueError(f"{entry} uses what was sent, and runs only in `simulate`")
        entry.require(setup)
        self._link = Link(setup)
        self._receiver = Receiver(entry, self._link)
        # A graph inside a step of the caller's graph would wait for that step's thread.
        detection = self._receiver.detection
        detection.detector = detection.detector._replace(traceable=False)

    def __call__(self, batch_size: Any, ebno_db: Any) -> tuple[Any, Any]:
        """Send and receive some blocks: transport blocks, codewords or, without a code, vectors.

        Args:
            batch_size: How many blocks, an integer.
            ebno_db: A real scalar on the model's ``axis``. The name is the one that Sionna uses.

        Returns:
            The information bits sent and those decided, both ``[batch_size, bits per block]``.
        """
        from sionna.phy.utils import hard_decisions

        from ..hosts.numpy_call import call_numpy

        framework, setup = frameworks.load(), self._link.setup
        no = 10.0 ** (-(framework.cast(ebno_db, setup.precision) + self._offset_db) / 10)
        signal = self._link.draw((batch_size + setup.blocks_per_unit - 1) // setup.blocks_per_unit)
        payload, inputs = (
            signal.drawn[0][0],
            (received(signal.clean, signal.noise, no), signal.h, no),
        )
        shape = [-1, payload.shape[-1]]
        # A detector alone stays in the caller's graph. Estimator and decoder work on arrays,
        # except under XLA.
        if framework.under_xla():
            with framework.eagerly():
                receive = self._compilable
            llr = receive(*inputs)
        elif setup.framed or self._receiver.entry.kind.user:
            (llr,) = call_numpy(
                "LinkModel", self._receive, inputs, [((None, shape[1]), np.float32)]
            )
        else:
            llr = self._receiver.detection.detector.detect(*inputs)
        llr = framework.cast(framework.reshape(llr, shape), setup.precision)
        return framework.reshape(payload, shape)[:batch_size], hard_decisions(llr[:batch_size])

    @cached_property
    def _compilable(self) -> CompilableReceiver:
        return CompilableReceiver(self._receiver.entry, self._link)

    def _receive(self, *arrays: np.ndarray) -> list[np.ndarray]:
        setup, (y, h, no) = self._link.setup, map(frameworks.load().tensor, arrays)
        units = len(y) if setup.subcarriers else len(y) // setup.vectors_per_unit
        payload, llr, *_ = self._receiver(Samples(y, no, h, []), units)
        llr = payload[0] if payload else llr.swapaxes(1, 2)
        return [llr.reshape(units * setup.blocks_per_unit, -1).astype(np.float32)]


class _Given(Kind):
    def __init__(self, detector: Callable[..., Any]) -> None:
        self._detector = detector

    def detector(self, setup: Setup, options: Options) -> Any:
        return self._detector
