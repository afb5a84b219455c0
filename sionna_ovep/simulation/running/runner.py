"""The Monte Carlo loop: hands batches to an executor, counts them and saves as it goes."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any, Protocol

from .. import packages
from ..results.counts import Counts
from ..results.report import to_csv
from ..results.results import FILE_NAME, Results
from ..settings.fields import Execution
from ..settings.scenario import Scenario
from .batch import Batch
from .folder import CSV_NAME, claim, write_atomically
from .ledger import Ledger
from .progress import progress_bar

# How many results of one point may wait for an earlier batch, beyond those being computed.
_MAX_LEAD = 16


class Executor(Protocol):
    """Runs batches, in any order."""

    def vacancies(self) -> int:
        """Return how many more batches it should be given now."""
        ...

    def submit(self, batch: Batch) -> None: ...

    def collect(self) -> list[tuple[Batch, dict[str, Counts]]]:
        """Wait a while, and return the batches that have finished, each only once."""
        ...


class InProcess:
    """Runs one batch at a time, here."""

    def __init__(self) -> None:
        self._waiting: list[Batch] = []

    def vacancies(self) -> int:
        return 1 - len(self._waiting)

    def submit(self, batch: Batch) -> None:
        self._waiting.append(batch)

    def collect(self) -> list[tuple[Batch, dict[str, Counts]]]:
        batch = self._waiting.pop()
        return [(batch, batch.run())]


def simulate(
    scenario: Scenario | str | os.PathLike[str] | None = None,
    /,
    *,
    progress: bool = True,
    **settings: Any,
) -> Results:
    """Measure error rates, as `sionna-ovep simulate` does.

    `scenario` is a TOML file or a `Scenario`, and `settings` are the command's flags with
    underscores: `simulate(channel="umi", snr="0:12:2", detectors=["ovep", "sionna-ep"])`. With
    `out`, `results.json` and `results.csv` are kept in that folder, and the same call resumes from
    it. Sionna's global random generators are seeded anew for each batch.
    """
    if not isinstance(scenario, Scenario):
        scenario = Scenario(scenario, **settings)
    elif settings:
        raise TypeError(f"give {', '.join(settings)} to the Scenario, not beside it")
    with open_run(scenario) as run:
        run.complete(progress=progress)
    return run.results


class Run:
    """A scenario, the results it has so far, and the folder (if any) that keeps them."""

    def __init__(self, scenario: Scenario, results: Results, folder: Path | None) -> None:
        self.results, self._folder = results, folder
        self._execution = scenario.execution
        self._places = {setup: place for place, setup in enumerate(scenario.setups)}
        plan, points = scenario.plan, results.points
        self._ledgers = {
            (setup, snr): Ledger(
                setup,
                snr,
                plan,
                {d: points[place, d, snr] for d in plan.detectors if (place, d, snr) in points},
            )
            for setup, place in self._places.items()
            for snr in plan.snr_points(setup)
        }

    def complete(self, *, progress: bool) -> None:
        """Simulate until every point has met its stopping rule."""
        if self._unfinished():
            with (
                _executor(self._execution) as executor,
                progress_bar(len(self._ledgers), self._done(), shown=progress) as show,
            ):
                self.drive(executor, show)
        self._save(FILE_NAME, self.results.to_json)
        self.save_csv()

    def drive(self, executor: Executor, show: Callable[[float], None]) -> None:
        """Keep an executor busy until no point needs more."""
        while ledgers := self._unfinished():
            _fill(executor, ledgers)
            finished = executor.collect()
            for batch, counts in finished:
                ledger = self._ledgers[batch.setup, batch.snr_db]
                ledger.record(batch, counts)
                place = self._places[batch.setup]
                self.results.points.update(
                    {(place, d, batch.snr_db): c for d, c in ledger.counts.items() if c.units}
                )
            if finished:
                self._save(FILE_NAME, self.results.to_json)
            show(self._done())

    def save_csv(self) -> None:
        self._save(CSV_NAME, lambda: to_csv(self.results.curves()))

    def _save(self, name: str, text: Callable[[], str]) -> None:
        # A run that failed before its first count must not occupy the folder.
        if self._folder is not None and self.results.points:
            write_atomically(self._folder / name, text().encode(errors="backslashreplace"))

    def _unfinished(self) -> list[Ledger]:
        return [ledger for ledger in self._ledgers.values() if ledger.unfinished()]

    def _done(self) -> float:
        return sum(ledger.progress() for ledger in self._ledgers.values())


@contextmanager
def open_run(scenario: Scenario) -> Iterator[Run]:
    """Yield a scenario's run, which holds the lock of its folder until the block ends."""
    settings = {k: list(v) if isinstance(v, tuple) else v for k, v in vars(scenario.plan).items()}
    results = Results(settings, packages.versions(), [s.as_dict() for s in scenario.setups], {})
    folder = Path(scenario.execution.out) if scenario.execution.out else None
    with ExitStack() as stack:
        if folder is not None:
            results = stack.enter_context(claim(folder, results))
        yield Run(scenario, results, folder)


def _executor(execution: Execution) -> AbstractContextManager[Executor]:
    if execution.workers or execution.scheduler:
        from .cluster import connect

        return connect(execution)
    return nullcontext(InProcess())


def _fill(executor: Executor, ledgers: list[Ledger]) -> None:
    """Spread batches over the points, because a point's later batches may turn out unneeded."""
    candidates = list(ledgers)
    while candidates and executor.vacancies() > 0:
        ledger = min(candidates, key=lambda ledger: ledger.outstanding)
        batch = ledger.issue() if ledger.waiting < _MAX_LEAD else None
        if batch is None:
            candidates.remove(ledger)
        else:
            executor.submit(batch)
