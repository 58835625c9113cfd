"""Copies of results that QGIS may have open."""

from __future__ import annotations

import shutil
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from ...core.errors import OutputError


def copy_folders(folders: Iterable[Path], target: Path) -> dict[Path, Path]:
    """Copy the files of all `folders` to the new folder `target`, or none. Returns each one's copy."""
    files = (file for folder in folders for file in folder.glob("*") if file.is_file())
    copies = {file: target / file.name for file in files if not file.name.endswith(("-wal", "-shm"))}
    try:
        target.mkdir(parents=True)
        try:
            for file, copy in copies.items():
                copy_file(file, copy)
        except BaseException:
            shutil.rmtree(target, ignore_errors=True)
            raise
    except OSError as error:
        reason = error.strerror or error
        raise OutputError(
            f"{target} cannot be written ({reason}); free space or use another folder."
        ) from error
    return copies


def copy_file(file: Path, copy: Path) -> None:
    """An open GeoPackage keeps its latest edits in a file beside it, so SQLite must do the copying."""
    if file.suffix.lower() != ".gpkg":
        shutil.copyfile(file, copy)
        return
    try:
        with closing(sqlite3.connect(file)) as original, closing(sqlite3.connect(copy)) as new:
            original.backup(new)
            new.execute("PRAGMA journal_mode=DELETE")
    except sqlite3.Error as error:
        raise OSError(str(error)) from error
