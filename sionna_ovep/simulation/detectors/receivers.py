"""Builds the detector of an entry, ours or Sionna's, behind one call: `(y, h, no) -> LLRs`."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from .. import frameworks
from ..settings.fields import Setup
from .entries import OURS, Entry

KBEST_WIDTH = 64


class Receiver(NamedTuple):
    """`detect(y, h, no)`, and about how many values it holds for each vector of a call.

    Where the entry takes priors, their LLRs can be a fourth argument; the output is then extrinsic.
    """

    detect: Callable[..., Any]
    values_per_vector: int


def make_detector(text: str, setup: Setup) -> Any:
    """Return the detector of an entry such as `ovep:l=16`, which takes `(y, h, s)`."""
    frameworks.load()
    entry = Entry.parse(text)
    if entry.name not in OURS:
        return _sionna_detector(entry, setup)
    class_name, _, implied = OURS[entry.name]
    return getattr(import_module("sionna_ovep"), class_name)(
        "bit", setup.bits_per_symbol, precision=setup.precision, **{**implied, **entry.settings}
    )


def make_receiver(text: str, setup: Setup) -> Receiver:
    """Return the receiver of an entry."""
    entry, detector = Entry.parse(text), make_detector(text, setup)
    antennas, streams = setup.antennas, setup.streams
    if entry.name in OURS:
        # Our engines bound their own working memory.
        return Receiver(
            lambda y, h, no, prior=None: detector(y, h, no=no, prior=prior), antennas * streams
        )
    held = 8 * max(antennas, streams) ** 2 + 4 * streams * 2**setup.bits_per_symbol
    if entry.name == "sionna-kbest":
        held += 4 * entry.settings.get("k", KBEST_WIDTH) * streams * 2**setup.bits_per_symbol
    return Receiver(with_covariance(detector, antennas), held)


def with_covariance(detector: Callable[..., Any], antennas: int) -> Callable[..., Any]:
    """Adapt a detector of `(y, h, s)`. One shared `s` is Sionna's fastest way to white noise."""
    framework = frameworks.load()
    return lambda y, h, no, *prior: detector(y, h, framework.identity_times(no, antennas), *prior)


def _sionna_detector(entry: Entry, setup: Setup) -> Any:
    from sionna.phy import mimo

    common = {"num_bits_per_symbol": setup.bits_per_symbol, "precision": setup.precision}
    if entry.name == "sionna-ep":
        return mimo.EPDetector("bit", **common, **entry.settings)
    if entry.name == "sionna-lmmse":
        method = entry.settings.get("demapping_method", "app")
        return mimo.LinearDetector("lmmse", "bit", method, "qam", **common)
    if entry.name == "sionna-mmse-pic":
        detector = mimo.MMSEPICDetector("bit", constellation_type="qam", **common, **entry.settings)
        zeros = frameworks.load().zero_llrs
        return lambda y, h, s, prior=None: detector(
            y, h, s, zeros(h, setup.bits_per_symbol) if prior is None else prior
        )
    if setup.streams > setup.antennas:
        raise ValueError(
            f"sionna-kbest needs at least as many antennas as streams, not {setup.antennas} for "
            f"{setup.streams}; leave it out"
        )
    k = min(entry.settings.get("k", KBEST_WIDTH), 2 ** (setup.bits_per_symbol * setup.streams))
    return mimo.KBestDetector(
        "bit", setup.streams, frameworks.load().kbest_width(k), "qam", **common
    )
