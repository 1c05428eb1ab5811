"""Where jobs run: in this process, on local cores, or on a Dask cluster."""

from __future__ import annotations

import signal
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import ExitStack
from itertools import islice
from typing import Any

from bayesrepair._errors import BayesRepairError
from bayesrepair.groups.job import Job, Outcome, run

Outcomes = Generator[tuple[str, Outcome], None, None]  # by group, as they finish
_JOBS_FOR_A_WORKER = 10  # fewer do not repay the time that a process takes to start


def locally(jobs: Mapping[str, Job], workers: int | None) -> Outcomes:
    # Unlike the standard library's, loky's processes do not run the user's script again.
    import loky

    workers = min(workers or min(loky.cpu_count(), len(jobs) // _JOBS_FOR_A_WORKER), len(jobs))
    if workers <= 1:
        yield from ((group, run(job, cores=None)) for group, job in jobs.items())
        return
    waiting = dict(jobs)
    while waiting:
        # When a process dies, the jobs that were running go again one by one, to find the cause.
        for group in (yield from _pool(waiting, workers)):
            if (yield from _pool({group: jobs[group]}, 1)):
                message = "Its worker process died twice, perhaps for lack of memory."
                yield group, Outcome.failure(BayesRepairError(message))


def _pool(waiting: dict[str, Job], workers: int) -> Generator[tuple[str, Outcome], None, list[str]]:
    """Take jobs from `waiting` until none is left or a process dies. Returns those it lost."""
    import loky

    pool = loky.ProcessPoolExecutor(
        workers, timeout=60, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    running: dict[Any, str] = {}
    try:
        while waiting or running:
            for group in list(islice(waiting, 2 * workers - len(running))):
                running[pool.submit(run, waiting[group])] = group
                del waiting[group]
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running[future], future.result()
                del running[future]
    except BrokenExecutor:
        pass
    finally:
        pool.shutdown(kill_workers=True)
    return list(running.values())


def on_cluster(jobs: Mapping[str, Job], cluster: Any) -> Outcomes:
    """Dask itself runs again what a lost worker was doing."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise BayesRepairError(
            "Fitting on a cluster needs Dask: install bayesrepair with its `cluster` extra."
        ) from None

    with ExitStack() as stack:
        if isinstance(cluster, str):
            try:
                cluster = stack.enter_context(Client(cluster, set_as_default=False))
            except (OSError, ValueError) as error:
                raise BayesRepairError(
                    f"Cannot reach a Dask scheduler at {cluster}: {error}. Check the address, "
                    "and that the scheduler is running."
                ) from error
        elif not isinstance(cluster, Client):
            raise BayesRepairError(
                f"cluster must be a dask.distributed Client or a scheduler's address, not "
                f"{type(cluster).__name__}."
            )
        running = {
            cluster.submit(_run_sealed, _Sealed(job), pure=False): group
            for group, job in jobs.items()
        }
        stack.callback(lambda: cluster.cancel(list(running)))
        for future in as_completed(list(running), loop=cluster.loop, raise_errors=False):
            try:
                outcome = Outcome(*future.result())
            except Exception as error:  # such as a job that has killed several workers
                outcome = Outcome.failure(error)
            yield running.pop(future), outcome
            future.release()


class _Sealed:
    """Keeps Dask from taking a job's tuples and mappings apart."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _run_sealed(sealed: _Sealed) -> Outcome:
    return run(sealed.job)
