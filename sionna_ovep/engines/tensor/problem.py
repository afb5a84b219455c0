"""What every algorithm starts from: one chunk of vectors with white noise, and their symbols."""

from typing import NamedTuple

from .. import Array, Operands, Request
from . import sorted_qr
from .namespace import Namespace
from .pair import Pair
from .symbols import Symbols
from .whitening import whiten


class Problem(NamedTuple):
    request: Request
    operands: Operands
    y: Pair  # [B, rows, 1]
    h: Pair  # [B or 1, rows, M]
    symbols: Symbols


def prepare(xp: Namespace, request: Request, operands: Operands) -> tuple[Problem, Array]:
    """Take operands with one batch axis, of size 1 where shared; also flag the invalid vectors."""
    h = operands.h
    if operands.stream_bits is not None:
        h = xp.where(operands.stream_bits[:, None] > 0, h, xp.zeros_like(h))
    y, h, invalid = whiten(xp, operands.y, h, operands.noise)
    if request.settings.transform == "sorted-qr":
        y, h = sorted_qr.transform(xp, y, h)
    symbols = Symbols(xp, operands)
    invalid = invalid if symbols.invalid is None else invalid | symbols.invalid
    return Problem(request, operands, y, h, symbols), invalid
