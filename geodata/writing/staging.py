"""Outputs appear whole or not at all: they are written aside and moved into place at the end."""

from __future__ import annotations

import errno
import glob
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Union

from ...core.errors import OutputError

PathLike = Union[str, "os.PathLike[str]"]

_STALE_SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")  # they would describe the old file
_STALE_SHAPEFILE_PARTS = (".prj", ".qpj", ".cpg", ".qix", ".sbn", ".sbx")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ABANDONED_AFTER_S = 24 * 3600


@contextmanager
def staged(paths: Sequence[PathLike | None], *, inputs: Iterable[PathLike | None]) -> Iterator[list[str]]:
    """Yield a temporary path for each of `paths` ("" for an empty one), and move them there on success.

    A temporary file has its final name, in a hidden folder beside its destination. Whatever else is
    written to that folder, such as a header, is moved with it.
    """
    sources = [Path(path) for path in inputs if path]
    targets = [Path(os.path.realpath(path)) for path in paths if path]
    check_outputs(targets, inputs=sources)
    with ExitStack() as cleanup:
        try:
            drafts = [cleanup.enter_context(_folder_beside(target)) / target.name for target in targets]
            remaining = iter(drafts)
            yield [str(next(remaining)) if path else "" for path in paths]
            moves = [
                (file, target.with_name(file.name))
                for draft, target in zip(drafts, targets)
                for file in sorted(draft.parent.iterdir(), key=draft.__eq__)  # the main file arrives last
            ]
            check_outputs([target for _, target in moves], inputs=sources)
            _move_all(moves)
        except OSError as error:
            raise _explain(error, targets) from error
    fresh = {target for _, target in moves}
    for stale in {sidecar for target in fresh for sidecar in _sidecars(target)} - fresh:
        with suppress(OSError):
            stale.unlink()


def check_outputs(paths: Iterable[PathLike | None], *, inputs: Iterable[PathLike | None]) -> None:
    """Refuse outputs that would overwrite an input, each other, a folder or a protected file."""
    sources = [path for path in inputs if path]
    earlier: list[PathLike] = []
    for path in filter(None, paths):
        if any(same_file(path, source) for source in sources):
            raise OutputError(f"Writing {path} would overwrite an input; choose another name for the output.")
        if any(same_file(path, other) for other in earlier):
            raise OutputError(f"Two outputs would both be written to {path}; give each a name of its own.")
        if os.path.exists(path) and not os.path.isfile(path):
            raise OutputError(f"{path} is a folder or a device; give the output a file name.")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise OutputError(f"{path} is read-only; choose another name for the output.")
        earlier.append(path)


def _sidecars(target: Path) -> list[Path]:
    parts = _STALE_SHAPEFILE_PARTS if target.suffix.lower() == ".shp" else ()
    return [*(Path(f"{target}{suffix}") for suffix in _STALE_SIDECARS), *map(target.with_suffix, parts)]


def same_file(first: PathLike, second: PathLike) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


@contextmanager
def _folder_beside(target: Path) -> Iterator[Path]:
    prefix = f".{target.name[:40]}.partial-"
    # Not mkdtemp: on Windows it retries for hours where it may not write, and its owner-only permissions
    # would follow the files that are moved out.
    folder = target.with_name(prefix + secrets.token_hex(4))
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise
        raise OutputError(
            f"Nothing can be written in {target.parent} ({error.strerror}); choose another folder."
        ) from error
    try:
        for other in target.parent.glob(f"{glob.escape(prefix)}*"):  # left by a run that was killed
            with suppress(OSError):
                if time.time() - other.stat().st_mtime > _ABANDONED_AFTER_S:
                    shutil.rmtree(other)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move or, if one fails, put back what the earlier ones replaced."""
    with ExitStack() as undo:
        for draft, target in moves:
            previous = draft.with_name(f"{draft.name}~")
            if target.exists():
                try:
                    os.link(target, previous)  # unlike a rename, leaves no moment without the file
                except OSError:
                    os.replace(target, previous)
                undo.callback(os.replace, previous, target)
            else:
                undo.callback(target.unlink, missing_ok=True)
            os.replace(draft, target)
        undo.pop_all()


def _explain(error: OSError, targets: list[Path]) -> OutputError:
    names = ", ".join(target.name for target in targets)
    if error.errno in _NO_ROOM:
        return OutputError(
            f"The disk is full, so {names} could not be written; free space or use another disk."
        )
    return OutputError(
        f"{names} could not be written ({error.strerror or error}); if the old file is open in QGIS or "
        "another program, close it, or else choose another name or folder."
    )
