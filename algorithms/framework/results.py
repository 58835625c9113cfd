"""Tells the desktop of each run that has ended well."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from .reloading import on_main_thread


class Result(NamedTuple):
    title: str  # the algorithm's
    files: Mapping[str, str]  # by output
    library: str  # the one of them that is a spectral library, or ""


_listeners: list[Callable[[Result], None]] = []


@contextmanager
def listening(listener: Callable[[Result], None]) -> Iterator[None]:
    """`listener` is called on the main thread."""
    _listeners.append(listener)
    yield
    _listeners.remove(listener)


def announce(result: Result) -> None:
    for listener in _listeners:
        on_main_thread(partial(listener, result))
