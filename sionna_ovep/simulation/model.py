"""A link in the form that Sionna's `sim_ber` and `PlotBER.simulate` call."""

from collections.abc import Callable
from typing import Any

from . import frameworks, values
from .fields import Setup, declared
from .receivers import make_receiver, with_covariance
from .scenario import Scenario
from .uncoded import UncodedLink


class LinkModel:
    """One detector on one link, called as `model(batch_size, ebno_db)`.

    `detector` is an entry such as "ovep:l=16", or any object that maps `(y, h, s)` to LLRs.
    `settings` describe the link as for `simulate`. Samples come from Sionna's global generators.

    `ebno_db` has the name that Sionna passes it by, but it is the SNR of `simulate`: 1/no in dB.
    The result is the bits sent and the bits decided, both `[batch_size, bits per vector]`,
    so that Sionna's blocks are vectors.
    """

    def __init__(self, detector: str | Callable[..., Any] = "ovep", **settings: Any) -> None:
        for name in settings:
            if name not in declared(Setup):
                hint = values.suggest(name, declared(Setup))
                raise ValueError(f"{name!r} is no setting of a link; {hint}")
        setup, *others = Scenario(**settings).setups
        if others:
            raise ValueError("a LinkModel is one link; give each setting one value, not a list")
        self._link = UncodedLink(setup)
        if isinstance(detector, str):
            self._detect = make_receiver(detector, setup).detect
        else:
            self._detect = with_covariance(detector, setup.antennas)

    def __call__(self, batch_size: Any, ebno_db: Any) -> tuple[Any, Any]:
        from sionna.phy.utils import hard_decisions

        framework, setup = frameworks.load(), self._link.setup
        no = 10.0 ** (-framework.cast(ebno_db, setup.precision) / 10)
        units = (batch_size + setup.vectors_per_unit - 1) // setup.vectors_per_unit
        bits, y, h = (drawn[:batch_size] for drawn in self._link.sample(units, no))
        llr = framework.reshape(self._detect(y, h, no), [-1, bits.shape[-1]])
        return bits, hard_decisions(llr)
