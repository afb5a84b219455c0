"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..packages import require


@contextmanager
def progress_bar(total: int, done: float, *, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that shows how many of `total` points are done."""
    try:
        tqdm = require("tqdm", "The progress bar").tqdm if shown else None
    except ImportError as error:
        print(f"{error}. Running without it.", file=sys.stderr)
        tqdm = None
    if tqdm is None:
        yield lambda done: None
        return
    with tqdm(
        total=total,
        initial=done,
        bar_format="{percentage:3.0f}%|{bar}| {n:.1f}/{total} points [{elapsed}<{remaining}]",
        # A log file keeps every redraw.
        mininterval=0.2 if sys.stderr.isatty() else 10,
        miniters=0,
        smoothing=0,
    ) as bar:

        def show(done: float) -> None:
            bar.n = done
            bar.update(0)

        yield show
