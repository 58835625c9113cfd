"""Run jobs on a Dask cluster. Workers only read the inputs; results come back and are written here."""

from __future__ import annotations

import asyncio
import time
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from importlib.util import find_spec
from typing import Any

from ...core.errors import ClusterError, UnmixingError
from ...core.feedback import Feedback
from ..optional import require
from .workers import WAIT_S, Check, Work, in_order, jobs_ahead

_PACKAGE = __name__.partition(".")[0]
_CONNECT_S = 4
_NO_WORKER_S = 30


class Cluster:
    def __init__(self, address: str, feedback: Feedback) -> None:
        distributed = require("distributed", "SCHEDULER")
        self._address, self._feedback = address, feedback
        self._lost = (distributed.KilledWorker, CancelledError, asyncio.CancelledError, OSError)
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, RuntimeError, asyncio.TimeoutError) as error:
            raise ClusterError(
                f"No Dask scheduler answers at '{address}'; check its address (tcp://host:8786) and that it "
                "runs, or leave SCHEDULER empty to use this machine."
            ) from error
        try:
            self._check_cluster()
        except BaseException:
            self.close()
            raise

    def map(
        self, work: Work, jobs: Iterable[Any], *, count: int, bytes_each: int, waiting: Check | None = None
    ) -> Iterator[Any]:
        # As a task's result, not scattered data, `work` is sent once and outlives the worker that holds it.
        shared = self._client.submit(_Parcel(work).open, pure=False)

        def submit(job: Any) -> Any:
            with warnings.catch_warnings():
                # Dask advises scattering a large tile, but then it would be lost with its worker.
                warnings.filterwarnings("ignore", "Sending large graph|Large object of size")
                return self._client.submit(_Parcel(job).hand_to, shared, pure=False, retries=1)

        ahead = jobs_ahead(self._threads(), bytes_each)
        return in_order(submit, lambda future: self._result(future, waiting), jobs, ahead)

    def close(self) -> None:
        self._client.close()

    def _check_cluster(self) -> None:
        threads = self._threads()
        found = [
            self._client.run_on_scheduler(find_spec, _PACKAGE),
            *self._client.run(find_spec, _PACKAGE).values(),
        ]
        if None in found:
            raise ClusterError(
                f"The Dask cluster at '{self._address}' lacks the Python package {_PACKAGE}; install it "
                "for the scheduler and every worker, and restart them."
            )
        self._feedback.note(f"The work goes to a Dask cluster with {threads} threads.")

    def _threads(self) -> int:
        """Waits a little for a worker, as clusters start and replace them."""
        deadline = time.monotonic() + _NO_WORKER_S
        while time.monotonic() < deadline and self._client.status == "running":
            self._feedback.check()
            try:
                if threads := sum(self._client.nthreads().values()):
                    return threads
            except OSError:
                break
            time.sleep(0.2)
        raise ClusterError(
            f"The Dask cluster at '{self._address}' has no workers or has stopped; start it and run again."
        )

    def _result(self, future: Any, waiting: Check | None) -> Any:
        while True:
            try:
                return future.result(timeout=WAIT_S)
            except (TimeoutError, asyncio.TimeoutError):
                self._threads()
                if waiting:
                    waiting()
            except self._lost as error:
                raise ClusterError(
                    f"The Dask cluster at '{self._address}' lost a job again and again or has stopped; check "
                    "its log and its workers' memory, and run again."
                ) from error
            except UnmixingError as error:
                raise ClusterError(
                    f"A Dask worker failed; check that all see the input files at the same paths. {error}"
                ) from error


class _Parcel:
    """Keeps Dask from taking tuples apart and from mistaking them for tasks."""

    def __init__(self, content: Any) -> None:
        self._content = content

    def open(self) -> Any:
        return self._content

    def hand_to(self, work: Work) -> Any:
        return work(self._content, lambda: None)
