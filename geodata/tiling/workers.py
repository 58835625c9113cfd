"""Run jobs on this machine's cores. `cluster.py` does the same on a Dask cluster."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Protocol

from scipy import fft

from ...core.errors import Cancelled, ParameterError
from ...core.feedback import Feedback

WAIT_S = 0.5
_LARGE_JOB_BYTES = 2**27

Check = Callable[[], None]
Work = Callable[[Any, Check], Any]  # of a job, and of a function to call often, which raises to stop it


class Workers(Protocol):
    def map(
        self, work: Work, jobs: Iterable[Any], *, count: int, bytes_each: int, waiting: Check | None = None
    ) -> Iterator[Any]:
        """The results of `count` jobs in order. Jobs are drawn only a little ahead, so memory stays bounded.

        `waiting` is called in the caller's thread, now and then, while a result is awaited.
        """

    def close(self) -> None:
        """Stop whatever still runs."""


class Threads:
    def __init__(self, threads: int | None, memory_mb: float, feedback: Feedback) -> None:
        if threads is not None and threads < 0:
            raise ParameterError(f"THREADS is {threads}; give 1 or more, or leave it empty for all cores.")
        if not memory_mb > 0:
            raise ParameterError(f"MEMORY_MB is {memory_mb}; give a number of megabytes, such as 1024.")
        self._threads, self._feedback = threads or _cores(), feedback
        # The rest of the budget is for QGIS, GDAL's cache and results that wait their turn.
        self._bytes = memory_mb * 2**20 / 2
        self._stopped = threading.Event()
        # One for each number of jobs at once. The allocator keeps what a thread frees for that thread, so
        # large jobs that took turns on a wider pool would each hold on to their memory.
        self._pools: dict[int, ThreadPoolExecutor] = {}

    def map(
        self, work: Work, jobs: Iterable[Any], *, count: int, bytes_each: int, waiting: Check | None = None
    ) -> Iterator[Any]:
        at_once = max(min(self._threads, count, int(self._bytes // bytes_each)), 1)
        pool = self._pools.setdefault(at_once, ThreadPoolExecutor(at_once))

        def run(job: Any) -> Any:
            # Threads that get no job of their own are lent to those that do.
            with fft.set_workers(self._threads // at_once):
                self._check()
                return work(job, self._check)

        def result(future: Future) -> Any:
            while waiting and not wait([future], WAIT_S).done:
                waiting()
            return future.result()

        return in_order(lambda job: pool.submit(run, job), result, jobs, jobs_ahead(at_once, bytes_each))

    def close(self) -> None:
        self._stopped.set()
        for pool in self._pools.values():
            pool.shutdown()

    def _check(self) -> None:
        self._feedback.check()
        if self._stopped.is_set():
            raise Cancelled("Another part of the run failed.")


def jobs_ahead(at_once: int, bytes_each: int) -> int:
    """A few for each thread, so that none idles behind a slow job, unless they are large."""
    return at_once * (1 if bytes_each > _LARGE_JOB_BYTES else 3)


def in_order(
    submit: Callable[[Any], Any], result: Callable[[Any], Any], jobs: Iterable[Any], ahead: int
) -> Iterator[Any]:
    pending: deque[Any] = deque()
    for job in jobs:
        pending.append(submit(job))
        if len(pending) > ahead:
            yield result(pending.popleft())
    while pending:
        yield result(pending.popleft())


def _cores() -> int:
    """Those that this process may use, which under a job scheduler are not all."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
