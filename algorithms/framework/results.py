"""Tells the desktop of each run that has ended well."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from .reloading import on_main_thread

Listener = Callable[[str, Mapping[str, str]], None]  # the algorithm's title, and its files by output

_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """`listener` is called on the main thread."""
    _listeners.append(listener)
    yield
    _listeners.remove(listener)


def announce(title: str, files: Mapping[str, str]) -> None:
    for listener in _listeners:
        on_main_thread(partial(listener, title, files))
