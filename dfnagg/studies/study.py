"""A study: many independent cases, run in parallel and resumed after an interruption, with a row of results for each.

The user of this module says what the cases are and how to solve one. A case that fails with a `DfnError` gets a row
with only its "error", and loses no other case.

Each row is stored as it arrives, under a digest of all that decides it: dfnagg's version, the study's setting and the
case's inputs. A later run takes the rows that it finds stored, whatever their order, and solves the rest. A failure is
not stored, so it is tried again.
"""

import hashlib
import json
import logging
import threading
from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from dataclasses import asdict, is_dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from dfnagg.errors import DfnError
from dfnagg.runtime.forking import can_fork, map_forked
from dfnagg.runtime.progress import track
from dfnagg.runtime.workers import Workers
from dfnagg.version import VERSION

log = logging.getLogger("dfnagg")

#: The column with the message of a case that failed.
ERROR = "error"
#: One case's results by column, as JSON data.
CaseRow = dict[str, Any]
#: The function from a case's inputs to its row. Several threads may call it at once.
CaseSolver = Callable[[Any], CaseRow]


class StudyCase(NamedTuple):
    """One case of a study."""

    #: What a warning calls the case.
    label: str
    #: What the solver is given: JSON data, arrays and dataclasses, nested in any way.
    inputs: Any
    #: Why the inputs could not be read, if they could not. It becomes the case's error.
    fault: str | None = None


class RemoteSolver(NamedTuple):
    """How the workers of a cluster get a solver, which is itself too large to send or cannot be pickled."""

    #: A function that makes the solver. It travels with every batch of cases, but each worker calls it only once.
    make: Callable[[], CaseSolver]
    #: Whatever decides the solver, besides the study's setting. A worker keeps its solver while both stay the same.
    options: Any
    #: The most batches to send.
    batches: int


class Study(NamedTuple):
    """What all the cases of a study share."""

    #: The plural noun for the cases in messages and reports, such as "scenarios".
    noun: str
    #: All that decides a row besides its case's inputs, in the same form as those.
    setting: Any
    solve: CaseSolver
    remote: RemoteSolver


class StudyResults(NamedTuple):
    """The results of a study."""

    #: One row for each case, in the order of the cases.
    rows: Sequence[CaseRow]
    #: The number of rows that were found stored.
    resumed: int

    @property
    def failed(self) -> int:
        """The number of cases that failed."""
        return sum(ERROR in row for row in self.rows)

    def table(self, columns: Iterable[str]) -> dict[str, list[Any]]:
        """These columns and then "error", with None where a row has nothing."""
        return {column: [row.get(column) for row in self.rows] for column in (*columns, ERROR)}


def run_study(
    study: Study, cases: Sequence[StudyCase], workers: Workers, finished: MutableMapping[str, CaseRow] | None = None
) -> StudyResults:
    """Solve the cases that have no row in `finished`, and store each new row there as it arrives.

    `finished` may be a dictionary, or a `Journal` to keep the rows in a file.
    """
    if finished is None:
        finished = {}
    setting = _digest(VERSION, study.setting)
    keys = [_digest(setting, case.inputs, case.fault) for case in cases]
    rows = {number: finished[key] for number, key in enumerate(keys) if key in finished}
    resumed = len(rows)
    if resumed:
        log.info(f"resuming: {resumed:,} of {len(cases):,} {study.noun} are already done")

    waiting = [number for number in range(len(cases)) if number not in rows]
    waiting_cases = [cases[number] for number in waiting]
    if workers.scheduler is not None and waiting:
        arriving = _solve_on_cluster(study, setting, waiting_cases, workers)
    else:
        arriving = _solve_here(study, waiting_cases, workers)
    for row, number in zip(arriving, waiting, strict=True):
        rows[number] = row
        if ERROR in row:
            log.warning(f"{cases[number].label}: {row[ERROR]}")
        else:
            finished[keys[number]] = row
    return StudyResults([rows[number] for number in range(len(cases))], resumed)


def _digest(*parts: Any) -> str:
    """A hash of JSON data, arrays and dataclasses that is the same in every process."""

    def as_json(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            return hashlib.sha256(np.ascontiguousarray(part).tobytes()).hexdigest()
        if is_dataclass(part) and not isinstance(part, type):
            return asdict(part)
        return repr(part)

    return hashlib.sha256(json.dumps(parts, default=as_json).encode()).hexdigest()


def _row_of(solve: CaseSolver, case: StudyCase) -> CaseRow:
    if case.fault is not None:
        return {ERROR: case.fault}
    try:
        return solve(case.inputs)
    except DfnError as error:
        return {ERROR: str(error)}


def _solve_here(study: Study, cases: Sequence[StudyCase], workers: Workers) -> Iterator[CaseRow]:
    """The rows of some cases in order, solved on this machine.

    Solvers hold Python's lock, so threads would take turns, and processes are used where it is safe to fork. They are
    forked after the first case, and so inherit whatever the solver prepares for that, such as a symbolic factorization.
    """
    row_of = partial(_row_of, study.solve)
    if workers.threads == 1 or len(cases) < 3 or not can_fork():
        return workers.map(row_of, cases, study.noun)
    first = row_of(cases[0])
    others = map_forked(row_of, cases[1:], workers.threads)
    return track(chain([first], others), study.noun, len(cases))


def _solve_on_cluster(study: Study, setting: str, cases: Sequence[StudyCase], workers: Workers) -> Iterator[CaseRow]:
    """The rows of some cases in order, solved in batches on a dask cluster."""
    size = -(-len(cases) // study.remote.batches)  # rounded up
    batches = [cases[first : first + size] for first in range(0, len(cases), size)]
    solve_batch = partial(_solve_batch, _digest(setting, study.remote.options), study.remote.make)
    return chain.from_iterable(workers.map(solve_batch, batches, study.noun))


#: On a cluster's worker: the one solver that it made last, under its key.
_kept_solver: dict[str, CaseSolver] = {}
_kept_solver_lock = threading.Lock()


def _solve_batch(key: str, make_solver: Callable[[], CaseSolver], cases: Sequence[StudyCase]) -> list[CaseRow]:
    """The rows of one batch, on a cluster's worker. It makes the solver for its first batch, and keeps it."""
    with _kept_solver_lock:
        if key not in _kept_solver:
            _kept_solver.clear()
            _kept_solver[key] = make_solver()
        solve = _kept_solver[key]
    return [_row_of(solve, case) for case in cases]
