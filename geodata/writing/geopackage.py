"""Putting one layer into a GeoPackage that holds others."""

from __future__ import annotations

import os
import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing

from osgeo import gdal

from ...core.errors import OutputError
from ..rasters.datasets import checked
from .failures import write_errors
from .staging import same_file

_BUSY = (5, 6)  # SQLite's codes for a database that another connection has locked


def contents(path: str) -> list[str]:
    """The names of the layers, rasters included; none if `path` is not a GeoPackage."""
    if not (path.lower().endswith(".gpkg") and os.path.isfile(path)):
        return []
    try:
        with closing(sqlite3.connect(path)) as database:
            return [
                name for (name,) in database.execute("SELECT table_name FROM gpkg_contents ORDER BY rowid")
            ]
    except sqlite3.Error as error:
        if re.search("not a database|no such table", str(error)):
            return []
        raise _refusal(path, error) from error


def check_layer_is_free(path: str, layer: str, sources: Sequence[str]) -> None:
    """Refuse to replace a layer that is an input. A source that names none may be any of its file's."""
    held = [name.lower() for name in contents(path)]
    for source in sources:
        if layer.lower() in held and same_file(source.partition("|")[0], path):
            named = re.search(r"\|layername=([^|]*)", source)
            if not named or named[1].lower() == layer.lower():
                raise OutputError(
                    f"Writing the layer '{layer}' of {path} could overwrite an input; choose another name."
                )


def replace_layer(path: str, draft: str, layer: str, *, workspace: str) -> None:
    """Add the one layer of `draft` to a copy at `workspace`, and write that back in one transaction.

    Moving the copy into place would cut off whoever has the file open, and lose their later edits.
    """
    try:
        with closing(sqlite3.connect(path)) as original:
            version = original.execute("PRAGMA data_version").fetchone()
            with closing(sqlite3.connect(workspace)) as copy:
                original.backup(copy, progress=_stop_if_busy)
                copy.execute("PRAGMA journal_mode=DELETE")
            with write_errors(os.path.basename(path)):
                _copy_layer(draft, workspace, layer)
            if original.execute("PRAGMA data_version").fetchone() != version:
                raise sqlite3.OperationalError("another program is changing it")
            with closing(sqlite3.connect(workspace)) as copy:
                copy.backup(original, progress=_stop_if_busy)
    except sqlite3.Error as error:
        raise _refusal(path, error) from error
    os.remove(workspace)


def _copy_layer(draft: str, workspace: str, layer: str) -> None:
    source = checked(gdal.OpenEx(draft, gdal.OF_VECTOR))
    count = source.GetLayer(0).GetFeatureCount()
    options = {"format": "GPKG", "accessMode": "overwrite", "layerName": layer}
    checked(gdal.VectorTranslate(workspace, source, **options))
    written = checked(gdal.OpenEx(workspace, gdal.OF_VECTOR))
    if sum(1 for _ in checked(written.GetLayerByName(layer))) != count:
        raise RuntimeError("features are missing")


def _stop_if_busy(status: int, *_: int) -> None:
    """Python would otherwise try again for ever."""
    if status in _BUSY:
        raise sqlite3.OperationalError("database is locked")


def _refusal(path: str, error: sqlite3.Error) -> OutputError:
    name = os.path.basename(path)
    if re.search("full|I/O", str(error)):
        return OutputError(
            f"{name} could not be written, most likely because the disk is full ({error}); free space or use "
            "another disk."
        )
    return OutputError(
        f"{name} cannot take a new layer ({error}); save any edits to it and close other programs that use "
        "it, or else choose another name."
    )
