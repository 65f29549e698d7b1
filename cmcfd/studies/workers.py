"""Where the cases of a sweep run: in this process, or on Dask workers."""

import logging
import os
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from cmcfd.arrays import Array
from cmcfd.case.case import Case
from cmcfd.errors import ComputationError, InputError
from cmcfd.results.result import Result
from cmcfd.results.store.sweep_tables import Cells, Outcome
from cmcfd.studies.neighbours import Neighbours
from cmcfd.studies.resources import explaining_memory
from cmcfd.studies.run import run_with


@dataclass(frozen=True)
class Task:
    """One case of a sweep. Without a folder it keeps only its tables."""

    case: Case
    folder: Path | None
    first_only: bool = False
    values: Mapping[str, Any] = field(default_factory=dict)  # those that the sweep varies


Perform = Callable[[Mapping[int, Task]], Iterator[tuple[int, Outcome]]]


def solve(task: Task, neighbours: Neighbours | None = None) -> Outcome:
    """Run one case. It may start from one of the ``neighbours``, and joins them."""

    through = partial(neighbours.traced, task.values) if neighbours and task.values else None
    result: Result | None
    reason, stop = "", _stop if task.first_only else None
    try:
        with explaining_memory():
            result = run_with(task.case, task.folder, task.folder is not None, False, stop, through)
    except (InputError, ComputationError) as error:
        result, reason = getattr(error, "result", None), str(error)
    except Exception as error:  # even a bug in one case must not cost the others
        result, reason = None, f"{type(error).__name__}: {error}"
    if result is None or not len(result.points):
        return Outcome("failed", reason)
    status = "stopped" if reason else "complete"
    return Outcome(status, reason, [*result.warnings], _rows(result.points), _rows(result.limits))


def _stop(row: object) -> None:
    raise ComputationError("Only the first solution was wanted.")


@contextmanager
def workers(
    *, jobs: int | None, scheduler: str | None, report: Callable[[str], None]
) -> Iterator[Perform]:
    """Yield a function that takes numbered tasks and gives their outcomes as they finish."""
    if jobs is not None and scheduler is not None:
        raise InputError("Give --jobs or --scheduler, not both.")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {jobs}.")
    if jobs is None and scheduler is None:
        neighbours = Neighbours()
        yield lambda tasks: ((number, solve(task, neighbours)) for number, task in tasks.items())
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--jobs and --scheduler need Dask. Install it with: pip install 'dask[distributed]' "
            "(the extra cmcfd[sweep]), or leave them out to run the cases one by one."
        ) from None
    with ExitStack() as stack:
        if jobs is None:
            client = _connect(str(scheduler))
        else:
            cluster = stack.enter_context(_local_cluster(jobs))
            client = distributed.Client(cluster, set_as_default=False)
        stack.callback(client.close)
        if jobs is not None:
            client.run(_ignore_interrupts)
        if not client.nthreads():
            report(f"Waiting for workers to join {scheduler}")
        yield partial(_on_cluster, client)


def _connect(address: str) -> Any:
    from distributed import Client
    from distributed.comm import get_address_host_port

    try:
        # A client with a malformed address would hang for a minute as it is discarded.
        get_address_host_port(address)
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786."
        ) from None


def _ignore_interrupts() -> None:
    """Let a local worker ignore Ctrl-C, or it would print a traceback. The sweep stops it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _local_cluster(jobs: int) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=jobs,
        threads_per_worker=1,
        host="127.0.0.1",
        # Dask opens a status port even without a dashboard; keep it local and out of the way.
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # Dask would pause a worker for good once a large grid fills its share
        silence_logs=logging.CRITICAL,
    )


def _on_cluster(client: Any, tasks: Mapping[int, Task]) -> Iterator[tuple[int, Outcome]]:
    from distributed import KilledWorker, as_completed

    futures = client.map(_solve_on_worker, list(tasks.values()), pure=False)
    numbers = {future.key: number for future, number in zip(futures, tasks, strict=True)}
    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except KilledWorker:
            outcome = Outcome("failed", "Every worker that tried it died, perhaps out of memory.")
        except Exception as error:
            raise ComputationError(
                f"The cluster failed ({type(error).__name__}: {error}). Check that the scheduler "
                "and its workers run and have this version of cmcfd, then continue with --resume."
            ) from error
        yield numbers[future.key], outcome
        future.release()


def _solve_on_worker(task: Task) -> Outcome:
    # The limit reaches only libraries that are loaded, and SciPy brings a BLAS of its own.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    # Never undone: another task may be running in this process.
    os.environ["CMCFD_THREADS"] = "1"
    threadpool_limits(1)
    return solve(task)


def _rows(table: Array) -> list[Cells]:
    return [dict(zip(table.dtype.names or (), row, strict=True)) for row in table.tolist()]
