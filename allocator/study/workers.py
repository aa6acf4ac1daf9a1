"""Doing one job on many tasks, in local processes or on a Dask cluster.

The job holds the market, so it is pickled once and each worker receives it once. This module
imports nothing heavy, so that a new worker soon ignores Ctrl-C and watches its parent.
"""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, as_completed
from functools import lru_cache
from multiprocessing.connection import Connection, wait
from multiprocessing.queues import Queue
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from allocator.errors import AllocatorError, InvalidInput

log = logging.getLogger(__name__)
Task = TypeVar("Task")
Result = TypeVar("Result")
Results = Generator[tuple[int, Result], None, None]  # (task's index, result), as they finish

_RESUME = "Run the command again to go on"
_one_at_a_time = threading.Lock()  # a Dask worker may have threads, and the caches are not locked
_local_job = b""


def locally(
    job: Callable[[Task], Result], tasks: Sequence[Task], workers: int | None = None
) -> Results[Result]:
    """Run the tasks in local processes, by default one a core. One worker means this process."""
    workers = min(workers or _available_cores(), len(tasks))
    if workers == 1:
        with threadpool_limits(1):
            yield from enumerate(map(job, tasks))
        return
    # A forked child would share the parent's file locks and its database connection.
    context = multiprocessing.get_context("spawn")
    lifeline, parent_end = context.Pipe(duplex=False)
    # Not as an argument: a worker that died before reading a large one would block us for ever.
    jobs: Queue[bytes] = context.Queue()
    jobs.cancel_join_thread()
    for copy in [pickle.dumps(job)] * workers:
        jobs.put(copy)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (jobs, lifeline))
    try:
        with pool, lifeline, parent_end:
            places = {pool.submit(_do_locally, task): place for place, task in enumerate(tasks)}
            for future in as_completed(places):
                yield places[future], future.result()
    except BrokenExecutor:
        raise AllocatorError(
            f"A worker process died, perhaps for lack of memory. {_RESUME}, with fewer --workers."
        ) from None


def on_cluster(
    job: Callable[[Task], Result], tasks: Sequence[Task], address: str
) -> Results[Result]:
    client = _connect(address)
    import distributed

    try:
        with client, warnings.catch_warnings():
            if not client.nthreads():
                log.warning("The scheduler has no workers. Waiting for some.")
            # As a task, the job outlives any worker that holds it. Scattered data would not.
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = client.submit(bytes, pickle.dumps(job), pure=False)
            futures = client.map(_do, [shared] * len(tasks), tasks, pure=False)
            places = {future.key: place for place, future in enumerate(futures)}
            for future in distributed.as_completed(futures, loop=client.loop):
                yield places[future.key], future.result()
    except (OSError, CancelledError, ImportError, distributed.KilledWorker) as error:
        raise AllocatorError(
            f"The cluster failed ({type(error).__name__}). Check that the scheduler is "
            f"up, and that it and its workers have this version of allocator. {_RESUME}."
        ) from None


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise InvalidInput("--scheduler needs Dask. Install allocator[cluster].") from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError):
        raise InvalidInput(
            f"No Dask scheduler answers at {address}. Give the address that `dask scheduler` "
            "prints, such as tcp://127.0.0.1:8786."
        ) from None


def _start_worker(jobs: "Queue[bytes]", lifeline: Connection) -> None:
    global _local_job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=_exit_when_cut, args=[lifeline], daemon=True).start()
    _local_job = jobs.get()


def _exit_when_cut(lifeline: Connection) -> None:
    """The pipe closes when the parent is done with its workers, or dies in any way."""
    wait([lifeline])
    os._exit(0)


def _do_locally(task: object) -> Any:
    return _do(_local_job, task)


def _do(job: bytes, task: object) -> Any:
    with _one_at_a_time:
        work = _unpickled(job)
        with threadpool_limits(1):
            return work(task)


@lru_cache(maxsize=1)
def _unpickled(job: bytes) -> Any:
    return pickle.loads(job)
