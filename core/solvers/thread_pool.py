"""Threads that work through the strips of one solve."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from .strip import Strip

_MOST_THREADS = 8  # strips hold Python's lock for part of their time, so more would only queue for it

Result = TypeVar("Result")


class StripPool:
    def __init__(self, strips: list[Strip], threads: int) -> None:
        self._strips, self._own = strips, threading.local()
        threads = min(threads, len(strips), _MOST_THREADS)
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def each(self, work: Callable[..., Result], *arguments: Any) -> list[Result]:
        """`work(strip, scratch, *arguments)` of every strip, in order. Scratch is the thread's own."""

        def run(strip: Strip) -> Result:
            if not hasattr(self._own, "scratch"):
                self._own.scratch = np.zeros(max(each.scratch_size for each in self._strips), np.float32)
            return work(strip, strip.planes_of(self._own.scratch), *arguments)

        return list((self._pool.map if self._pool else map)(run, self._strips))

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
