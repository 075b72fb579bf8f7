"""Runs jobs on local processes or on a Dask cluster, yielding each as it ends."""

import concurrent.futures
import pickle
from collections.abc import Generator, Sequence
from typing import Any

import cloudpickle

from open_spiel_localomd._runtime import checks, helpers
from open_spiel_localomd.compare._tasks import Task, execute, failure

Outcomes = Generator[tuple[Task, dict[str, Any]], None, None]

_PATIENCE = 5  # Seconds.


def on_local_cores(jobs: Sequence[Task], workers: int | None) -> Outcomes:
    import loky  # Here, as it is slow to import and starts a helper process.

    # A pool that loses a process fails all its jobs, so each process is its own pool.
    waiting = list(reversed(jobs))
    count = min(workers or loky.cpu_count(), len(jobs))
    pools = [helpers.worker() for _ in range(count)]
    idle = [*pools]
    busy = dict[Any, tuple[Task, Any]]()
    try:
        while waiting or busy:
            while waiting and idle:
                job = waiting.pop()
                pool = idle.pop()
                busy[pool.submit(execute, job)] = job, pool
            done, _ = concurrent.futures.wait(busy, return_when="FIRST_COMPLETED")
            for future in done:
                job, pool = busy.pop(future)
                error = future.exception()
                if error is not None:
                    pool.shutdown(kill_workers=True)
                    pool = helpers.worker()
                    pools.append(pool)
                idle.append(pool)
                yield job, future.result() if error is None else failure(error)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=pool not in idle)


def _execute_pickled(job: bytes) -> dict[str, Any]:
    """As bytes, a job that cannot be unpickled fails alone, and on its worker."""
    return execute(pickle.loads(job))


def on_cluster(jobs: Sequence[Task], address: str) -> Outcomes:
    """The scheduler runs a job again if its worker dies."""
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "A scheduler needs Dask: install this package with its [dask] extra."
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({error}): start one, or leave "
            "out the scheduler to use local cores."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            checks.warn(
                f"The Dask scheduler at {address} has no worker, so the runs wait for "
                f"one: start it with `dask worker {address}`."
            )
        futures = {}
        for job in jobs:
            try:
                data = cloudpickle.dumps(job)
                futures[client.submit(_execute_pickled, data, pure=False)] = job
            except Exception as error:  # A factory's own pickling may raise anything.
                yield job, failure(error)
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except (Exception, concurrent.futures.CancelledError) as error:
                outcome = failure(error)
            yield futures[future], outcome
