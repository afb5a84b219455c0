"""How each algorithm's result becomes logits of whole symbols, and a posterior's moments."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..engines import Array
from ..hosts import adapter
from . import results
from .alphabet import Alphabet
from .inputs import Call

xp = adapter().xp

#: Runs the engine on the call, for one of its outputs.
Run = Callable[[str], Array]


class SymbolOutput(NamedTuple):
    logits: Callable[[Run, Alphabet, Call], Array]  # extrinsic
    posterior: Callable[[Run, Alphabet, Call], results.Posterior]
    is_normalised: bool


def _logits_of_belief(run: Run, alphabet: Alphabet, call: Call, *, peak_at_zero: bool) -> Array:
    belief = run("belief")
    precision, pull = belief[..., :2], belief[..., 2:4]
    points = alphabet.points_of_streams(False, call.stream_bits, belief)
    real, imaginary = (
        (2 * pull[..., axis, None] - precision[..., axis, None] * points[..., axis])
        * points[..., axis]
        for axis in (0, 1)
    )
    if peak_at_zero:
        return real + imaginary - xp.sum(pull * results.ratio(xp, pull, precision), -1, True)
    return real + imaginary


def _posterior_of_belief(run: Run, alphabet: Alphabet, call: Call) -> results.Posterior:
    return results.posterior_of(xp, run("belief"))


SYMBOL_OUTPUTS = {
    "block-ep": SymbolOutput(
        partial(_logits_of_belief, peak_at_zero=False), _posterior_of_belief, True
    ),
    # Sionna's EP returns the Gaussian's exponent.
    "real-ep": SymbolOutput(
        partial(_logits_of_belief, peak_at_zero=True), _posterior_of_belief, False
    ),
}
