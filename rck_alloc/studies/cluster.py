"""Runs tasks on a Dask cluster, and says so when the cluster cannot."""

import time
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from rck_alloc._support.notices import warn
from rck_alloc.errors import InputError
from rck_alloc.studies.shipping import OtherVersion

CONNECT_SECONDS = 15  # to wait for the scheduler
IDLE_SECONDS = 60  # to wait for a first worker
FETCH_SECONDS = 5  # to wait for a finished cell's result
_KEPT = "With a checkpoint, the same call goes on from the work that is finished."


def on_cluster(
    attempt: Callable[..., Any], key: str, packed: bytes, cells: list[int], address: str
) -> Generator[Any, None, None]:
    """Yield `attempt(key, packed, cell)` for each cell, in any order."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install this package's `dask` extra.") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # A task, not scattered data: the scheduler can then hand it out again if workers die.
        job = client.submit(bytes, packed, key=f"rck-job-{key}")
        todo = iter(cells)
        running: dict[Any, int] = {}  # the cell of each future
        while True:
            room = 4 * _threads(client, address) - len(running)
            for cell in islice(todo, max(room, 0)):
                running[client.submit(attempt, key, job, cell, pure=False)] = cell
            if not running:
                return
            finished = [future for future in running if future.done()]
            for future in finished:
                if (outcome := _outcome(future, running[future], address)) is None:
                    break
                del running[future]
                yield outcome
            time.sleep(0 if finished else 0.05)


def _lost(address: str) -> InputError:
    return InputError(f"The connection to the Dask scheduler at {address} was lost. {_KEPT}")


def _threads(client: Any, address: str) -> int:
    """Return how many threads the workers have. Raises InputError if no worker comes in time."""
    for waited in range(IDLE_SECONDS + 1):
        try:
            if threads := sum(client.nthreads().values()):
                return threads
        except (OSError, AttributeError, CancelledError):  # a closed client has no scheduler
            raise _lost(address) from None
        if waited == 1:
            warn([f"The scheduler at {address} has no workers. Waiting {IDLE_SECONDS} s for one."])
        time.sleep(1)
    raise InputError(f"The scheduler at {address} has no workers. Start some. {_KEPT}")


def _outcome(future: Any, cell: int, address: str) -> Any:
    """Return a finished cell's outcome, or None if its worker has gone and Dask must rerun it."""
    try:
        return future.result(FETCH_SECONDS)
    except TimeoutError:
        return None
    except OtherVersion:
        raise
    except (OSError, CancelledError):
        raise _lost(address) from None
    except Exception as error:  # it killed worker after worker
        return cell, None, repr(error)
