"""GDAL's failures to write, many of which it only logs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from osgeo import gdal

from ...core.errors import OutputError

# How the system, libtiff and SQLite word it. SQLite may only miss a table that it had to roll back.
_NO_ROOM = re.compile(
    r"(?i)\bspace\b|is full|too large|quota|I/O|write ?(error|proc)|seek|(error|failed).* writ|no such table"
)


@contextmanager
def write_errors(name: str) -> Iterator[None]:
    """Turn them into an `OutputError`, whichever exception mode other plugins have set."""
    failures: list[str] = []

    def collect(severity: int, _: Any, message: str) -> None:
        if severity >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(collect)
    try:
        yield
    except RuntimeError as error:
        failures.append(str(error))
    finally:
        gdal.PopErrorHandler()
    if failures and _NO_ROOM.search(" ".join(failures)):
        raise OutputError(
            f"{name} could not be written, most likely because the disk is full ({failures[0]}); "
            "free space or use another disk."
        )
    if failures:
        raise OutputError(f"{name} could not be written ({failures[0]}); choose another name or format.")
