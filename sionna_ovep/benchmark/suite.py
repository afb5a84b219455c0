"""What a suite is: a function of the `Options` that yields a table's header, and then its rows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

Rows = Iterator[list[str]]
Case = TypeVar("Case")


@dataclass(frozen=True)
class Options:
    """A `tiny` run shows that the suite works, and its figures mean nothing."""

    rounds: int = 5
    tiny: bool = False
    memory: bool = True
    other_version: Path | None = None

    def cases(self, cases: Sequence[Case]) -> Sequence[Case]:
        return cases[:1] if self.tiny else cases

    def count(self, usual: int, tiny: int = 2) -> int:
        return tiny if self.tiny else usual


def rounded(value: float) -> str:
    """Write a measurement with two or three digits, which is all that it can claim."""
    return f"{value:,.{0 if value >= 19.95 else 1 if value >= 0.995 else 2}f}"


def factor(ratio: float) -> str:
    """Write a ratio so that it cannot be taken for a time."""
    return f"{rounded(ratio)}\N{MULTIPLICATION SIGN}"


def markdown(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """Yield the lines of a table, each as soon as its row has been measured."""
    for index, row in enumerate(rows):
        yield f"| {' | '.join(row)} |"
        if index == 0:
            yield f"|{' --- |' * len(row)}"
