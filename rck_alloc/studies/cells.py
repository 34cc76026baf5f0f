"""Runs a job's independent cells here, on local cores or on a Dask cluster, and keeps them."""

import hashlib
import json
import os
import tempfile
import warnings
from collections.abc import Generator
from concurrent.futures import BrokenExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from rck_alloc._support.checks import whole
from rck_alloc._support.files import exists, reading_from, writing_to
from rck_alloc._support.notices import warn
from rck_alloc.engine import driver
from rck_alloc.engine.simulation import Progress
from rck_alloc.errors import InputError, RckError
from rck_alloc.estimators import shrunk
from rck_alloc.solvers import backends
from rck_alloc.studies import shipping
from rck_alloc.studies.cluster import on_cluster

_CELLS_IN_WORDS = {
    "stress": "histories of the stress test",
    "sweep": "backtests of the sweep",
    "plan": "futures of the plan",
}


class Outcome(NamedTuple):
    cell: int
    result: Any  # in the types of JSON
    failure: str | None  # why there is no result


class CellRunner(Protocol):
    def __call__(self, cell: int) -> Any: ...


@dataclass(frozen=True)
class Execution:
    """Where the cells run. None of this changes their results."""

    workers: int | None = None
    scheduler: str | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: Progress | None = None


def run_cells(
    job: CellRunner, count: int, label: str, identity: str, execution: Execution
) -> tuple[dict[int, Any], dict[int, str]]:
    """Run the cells up to `count`, and return their results and their failures, each by cell.

    `identity` names the checkpoint, so it must change whenever the results could.
    """
    journal = _Journal(execution.checkpoint, label, identity)
    results = {cell: result for cell, result in journal.read().items() if cell < count}
    todo = [cell for cell in range(count) if cell not in results]
    failures = {}
    with closing(_outcomes(job, todo, execution)) as outcomes:
        for cell, result, failure in outcomes:
            if failure is None:
                results[cell] = result
                journal.append(cell, result)
            else:
                failures[cell] = failure
            if execution.progress:
                execution.progress(label, len(results) + len(failures), count)
    if failures:
        cells = _CELLS_IN_WORDS[label]
        first = f"The first: {failures[min(failures)]}"
        if not results:
            raise InputError(f"All {cells} failed. {first}")
        message = (
            f"{len(failures)} of {count} {cells} failed, and are left out. The figures cover only "
            f"the others, so they may look too good. {first}"
        )
        warn([message])
    return dict(sorted(results.items())), dict(sorted(failures.items()))


class _Journal:
    """One line of JSON for each finished cell. A line cut short by a crash is passed over."""

    def __init__(self, folder: str | os.PathLike[str] | None, label: str, identity: str) -> None:
        digest = hashlib.sha256(identity.encode()).hexdigest()[:16]
        self.path = None if folder is None else Path(folder) / f"{label}-{digest}.jsonl"

    def read(self) -> dict[int, Any]:
        results = {}
        if self.path and exists(self.path):
            with reading_from(self.path):
                lines = self.path.read_bytes().splitlines()
            for line in lines:
                try:
                    cell, result = json.loads(line)
                except (ValueError, TypeError):
                    continue
                results[cell] = result
        return results

    def append(self, cell: int, result: Any) -> None:
        if self.path:
            with writing_to(self.path):
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with self.path.open("a") as file:
                    file.write("\n" + json.dumps([cell, result]))


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _attempt(job: CellRunner, cell: int) -> Outcome:
    # One thread for each cell: no oversubscription, and the same sums on any number of workers.
    try:
        with _thread_pools().limit(limits=1):
            return Outcome(cell, job(cell), None)
    except Exception as error:
        return Outcome(cell, None, str(error) if isinstance(error, RckError) else repr(error))


def _attempt_packed(key: str, packed: bytes | Path, cell: int) -> Outcome:
    try:
        job = shipping.unpack(key, packed)
    except shipping.OtherVersion:
        raise
    except Exception as error:
        failure = (
            f"A worker could not load the strategy ({error!r}). Install what it needs on every "
            "worker."
        )
        return Outcome(cell, None, failure)
    return _attempt(job, cell)


def _outcomes(
    job: CellRunner, cells: list[int], execution: Execution
) -> Generator[Outcome, None, None]:
    """Return the outcomes as they come, from wherever `execution` says to run the cells."""
    import joblib

    asked = execution.workers
    workers = joblib.cpu_count() if asked is None else whole("workers", asked, 1)
    if not cells or (execution.scheduler is None and min(workers, len(cells)) == 1):
        return (_attempt(job, cell) for cell in cells)
    packed = shipping.pack(job)
    key = hashlib.sha256(packed).hexdigest()
    if execution.scheduler is not None:
        return on_cluster(_attempt_packed, key, packed, cells, execution.scheduler)
    return _on_cores(key, packed, cells, min(workers, len(cells)))


def compile_for_workers() -> None:
    """Compile here, once, so that the workers find the cache."""
    driver.kernel()
    backends.kernels()
    shrunk.kernels()


def _on_cores(
    key: str, packed: bytes, cells: list[int], workers: int
) -> Generator[Outcome, None, None]:
    """Yield the outcomes from local processes. A cell that kills its worker is a failure."""
    import joblib

    compile_for_workers()
    todo = dict.fromkeys(cells)
    # After a worker has died, so many cells run one at a time, to find the one that killed it.
    suspects = 0
    # joblib keeps its workers, and their imports, for as long as these arguments stay the same.
    start_up = {"initializer": str, "initargs": (shipping.code_stamp(),)}
    attempt = joblib.delayed(_attempt_packed)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator")  # on interrupt
        path = Path(folder) / "job"
        path.write_bytes(packed)
        while todo:
            batch = [next(iter(todo))] if suspects else list(todo)
            pool = joblib.Parallel(workers, "loky", "generator_unordered", batch_size=1, **start_up)
            try:
                for outcome in pool(attempt(key, path, cell) for cell in batch):
                    del todo[outcome.cell]
                    yield outcome
                suspects = max(suspects - 1, 0)
            except BrokenExecutor:
                if suspects:
                    suspects = 0
                    del todo[batch[0]]
                    yield Outcome(batch[0], None, "Its worker process died.")
                else:
                    suspects = 3 * workers  # as many as joblib may have handed out
