"""Runs a job's independent cells here, on local cores or on a Dask cluster, and keeps them."""

import hashlib
import json
import os
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from rck_alloc._support.checks import whole
from rck_alloc._support.files import exists, reading_from, writing_to
from rck_alloc.engine import driver
from rck_alloc.engine.backtest import Progress
from rck_alloc.errors import InputError, RckError, RckWarning
from rck_alloc.solvers import backends
from rck_alloc.studies import shipping
from rck_alloc.studies.cluster import on_cluster

Outcome = tuple[int, Any, str | None]  # the cell, its result in JSON types, or why it failed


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
    """Results and failures by cell. `identity` must change whenever the results could."""
    journal = _Journal(execution.checkpoint, label, identity)
    results = {cell: result for cell, result in journal.read().items() if cell < count}
    todo, failures = [cell for cell in range(count) if cell not in results], {}
    with closing(_outcomes(job, todo, execution)) as outcomes:
        for cell, result, failure in outcomes:
            if failure is None:
                results[cell] = result
                journal.append(cell, result)
            else:
                failures[cell] = failure
            if execution.progress:
                execution.progress(label, len(results) + len(failures), count)
    if failures and not results:
        raise InputError(f"Every cell of the {label} failed. The first: {failures[min(failures)]}")
    if failures:
        message = f"{len(failures)} of {count} cells of the {label} failed, and are left out."
        warnings.warn(f"{message} The first: {failures[min(failures)]}", RckWarning, stacklevel=4)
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
            return cell, job(cell), None
    except Exception as error:
        return cell, None, str(error) if isinstance(error, RckError) else repr(error)


def _attempt_packed(key: str, packed: bytes | Path, cell: int) -> Outcome:
    try:
        job = shipping.unpack(key, packed)
    except shipping.OtherVersion:
        raise
    except Exception as error:
        return cell, None, f"A worker could not load the job ({error!r}). Install that there."
    return _attempt(job, cell)


def _outcomes(job: CellRunner, cells: list[int], execution: Execution) -> Any:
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
    import rck_alloc.estimators.blend  # noqa: F401


def _on_cores(key: str, packed: bytes, cells: list[int], workers: int) -> Iterator[Outcome]:
    import joblib

    compile_for_workers()
    todo, suspects = dict.fromkeys(cells), 0
    # joblib keeps its workers, and their imports, for as long as these arguments stay the same.
    fresh = {"initializer": str, "initargs": (shipping.code_stamp(),)}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator")  # on interrupt
        path = Path(folder) / "job"
        path.write_bytes(packed)
        while todo:
            # After a worker has died, cells run one at a time until the culprit shows.
            batch = list(islice(todo, 1 if suspects else None))
            pool = joblib.Parallel(workers, "loky", "generator_unordered", batch_size=1, **fresh)
            try:
                for outcome in pool(joblib.delayed(_attempt_packed)(key, path, c) for c in batch):
                    del todo[outcome[0]]
                    yield outcome
                suspects = max(suspects - 1, 0)
            except BrokenExecutor:
                if suspects:
                    del todo[batch[0]]
                    yield batch[0], None, "Its worker process died."
                suspects = 0 if suspects else 3 * workers
