"""A link in the form that Sionna's `sim_ber` and `PlotBER.simulate` call."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .. import frameworks
from ..detectors.entries import Entry, takes_prior
from ..detectors.receivers import make_receiver, with_covariance
from ..results.results import checked_axis
from ..settings.scenario import one_link
from .coded import make_link


class LinkModel:
    """One detector on one link, called as `model(batch_size, ebno_db)`.

    `detector` is an entry such as "ovep:l=16", or any object that maps `(y, h, s)` to LLRs;
    an object gets no priors, and so makes one pass.
    `settings` describe the link as for `simulate`. Samples come from Sionna's global generators.

    `ebno_db` has the name that Sionna passes it by, but it is the SNR of `simulate`, 1/no in dB,
    unless `axis` is "ebno". The result is the information bits sent and those decided, both
    `[batch_size, bits per block]`, so Sionna's blocks are codewords or, without a code, vectors.
    """

    def __init__(
        self, detector: str | Callable[..., Any] = "ovep", *, axis: str = "snr", **settings: Any
    ) -> None:
        setup = one_link(**settings)
        self._offset_db = setup.snr_over_ebno_db if checked_axis(axis) == "ebno" else 0.0
        self._takes_prior = isinstance(detector, str) and takes_prior(Entry.parse(detector).name)
        self._link = make_link(setup)
        if isinstance(detector, str):
            self._detect = make_receiver(detector, setup).detect
        else:
            self._detect = with_covariance(detector, setup.antennas)

    def __call__(self, batch_size: Any, ebno_db: Any) -> tuple[Any, Any]:
        from sionna.phy.utils import hard_decisions

        framework, setup = frameworks.load(), self._link.setup
        no = 10.0 ** (-(framework.cast(ebno_db, setup.precision) + self._offset_db) / 10)
        units = (batch_size + setup.blocks_per_unit - 1) // setup.blocks_per_unit
        payload, _, y, h = self._link.transmit(units, no)
        llr, _ = self._link.receive(partial(self._detect, y, h, no), self._takes_prior)
        llr = framework.reshape(llr, [-1, payload.shape[-1]])
        return payload[:batch_size], hard_decisions(llr[:batch_size])
