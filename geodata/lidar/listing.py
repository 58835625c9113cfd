"""The LAS and LAZ files that a user means: named one by one, in a folder, or in a virtual point cloud."""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from ...core.errors import HeightError
from ..rasters.datasets import gdal_errors, local_source


def tile_paths(sources: Sequence[str | os.PathLike]) -> list[str]:
    """Each file once, however often it is named."""
    paths = []
    for source in sources:
        path = Path(local_source(source, HeightError))
        if path.is_dir():
            paths += _in_folder(path)
        else:
            paths += _in_virtual_cloud(path) if path.suffix.lower() in (".vpc", ".vpz") else [path]
    return list({os.path.realpath(path): str(path) for path in paths}.values())


def _in_folder(folder: Path) -> list[Path]:
    """Subfolders count only where it holds no tiles itself, as after unpacking one archive for each."""
    for pattern in ("*", "**/*"):
        tiles = [path for path in sorted(folder.glob(pattern)) if _is_file_of(path, ".las", ".laz")]
        if tiles:
            return tiles
    raise HeightError(
        f"The folder '{folder}' holds no LAS or LAZ files; choose another, or unpack them first."
    )


def _is_file_of(path: Path, *suffixes: str) -> bool:
    """Not the "._" files that macOS leaves beside others."""
    return path.suffix.lower() in suffixes and not path.name.startswith(".") and not path.is_dir()


def _in_virtual_cloud(path: Path) -> list[Path]:
    """A .vpc is a STAC collection with an item for each file, and a .vpz is one in a ZIP file."""
    with gdal_errors(HeightError, str(path)):
        content = _unzipped(path) if zipfile.is_zipfile(path) else path.read_bytes()
    try:
        assets = [item["assets"] for item in json.loads(content)["features"]]
        links = [str((asset.get("data") or next(iter(asset.values())))["href"]) for asset in assets]
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration, RecursionError) as cause:
        reason = cause if isinstance(cause, ValueError) else "it does not list files as one does"
        raise HeightError(
            f"'{path.name}' cannot be read as a virtual point cloud ({reason}); build it again, or "
            "choose the folder of its tiles."
        ) from cause
    if not links:
        raise HeightError(f"'{path.name}' lists no files; build it again, or choose the folder of its tiles.")
    return [_linked(path, link) for link in links]


def _unzipped(path: Path) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if _is_file_of(Path(name), ".vpc")]
            if len(names) == 1:
                return archive.read(names[0])
    except zipfile.BadZipFile as cause:
        raise OSError(cause) from cause
    raise HeightError(
        f"'{path.name}' holds {len(names)} .vpc files, not one; build it again, or choose the folder of its "
        "tiles."
    )


def _linked(path: Path, link: str) -> Path:
    if link.startswith("file:"):
        link = url2pathname(urlparse(link).path)
    elif "://" in link:
        raise HeightError(
            f"'{path.name}' lists {link}, on the web; download the tiles, and choose their folder."
        )
    tile = path.parent / link.replace("\\", "/")
    if not os.path.isfile(tile):
        raise HeightError(
            f"'{path.name}' lists {link}, which does not exist; put it back, or choose the tiles' folder."
        )
    return tile
