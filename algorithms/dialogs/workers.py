"""What the dialogs of tiled runs share."""

from __future__ import annotations

from ..framework import parameters as p
from ..framework.translation import tr


def worker_options() -> list[p.Parameter]:
    return [
        p.integer(
            "THREADS",
            tr("Threads"),
            tr("Unset, every core is used. The result is the same for any number."),
            minimum=1,
            maximum=1024,
        ),
        p.integer(
            "MEMORY_MB",
            tr("Memory budget (MB)"),
            tr("Limits how many tiles are worked on at once."),
            default=1024,
            minimum=1,
        ),
        p.text(
            "SCHEDULER",
            tr("Dask scheduler"),
            tr("The address, as tcp://host:port, of a cluster whose workers see the same files."),
        ),
    ]
