"""ENVI headers, and the checks on ENVI files that GDAL leaves out."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import uuid
from collections.abc import Mapping
from pathlib import Path

from osgeo import gdal

from ...core.errors import ImageError
from ..datasets import checked
from ..grid import Grid
from .metadata import plain

MAX_HEADER_BYTES = 2**24
_DATA_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".tif", ".tiff")
_ENTRY = re.compile(r"^([^=;\n{}]+)=[ \t]*(?:\s*\{([^}]*)\}?|([^\n]*))", re.MULTILINE)


def parse_header(text: str) -> dict[str, str]:
    """The entries of a header, by `plain` key, without their braces."""
    entries = _ENTRY.findall(text.replace("\r\n", "\n").replace("\r", "\n"))
    return {plain(key): (braced or bare).strip() for key, braced, bare in entries}


def read_header(path: str) -> dict[str, str]:
    with open(path, "rb") as file:
        content = file.read(MAX_HEADER_BYTES)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return parse_header(content.decode("utf-16" if wide else "utf-8-sig", errors="replace"))


def header_beside(path: str) -> str | None:
    """ENVI keeps one beside a GeoTIFF too."""
    names = (stem + suffix for stem in (path, os.path.splitext(path)[0]) for suffix in (".hdr", ".HDR"))
    return next((name for name in names if os.path.isfile(name)), None)


def data_beside(header_path: str) -> str:
    stem = Path(header_path).with_suffix("")
    for suffix in _DATA_SUFFIXES:
        for name in (f"{stem}{suffix}", f"{stem}{suffix.upper()}"):
            if os.path.isfile(name):
                return name
    raise ImageError(f"'{stem.name}.hdr' is only a header; choose the image file that it describes.")


def is_compressed(header: Mapping[str, str]) -> bool:
    return header.get("filecompression", "0") != "0"


def check_length(path: str, expected_bytes: int, *, compressed: bool) -> None:
    """GDAL reads the missing part of a short file as zeros."""
    found_bytes = _unpacked_length(path, expected_bytes) if compressed else os.path.getsize(path)
    if found_bytes < expected_bytes:
        raise ImageError(
            f"'{os.path.basename(path)}' holds {found_bytes:,} bytes but its header describes "
            f"{expected_bytes:,}; copy the file again, or correct the header."
        )


def _unpacked_length(path: str, expected_bytes: int) -> int:
    with open(path, "rb") as file:
        file.seek(-4, os.SEEK_END)
        if int.from_bytes(file.read(), "little") == expected_bytes % 2**32:  # gzip ends with the length
            return expected_bytes
    with gzip.open(path) as unpacked:
        return unpacked.seek(0, os.SEEK_END)


def grid_from_map_info(rows: int, columns: int, map_info: str, crs_wkt: str = "") -> Grid:
    """Let GDAL interpret a "map info" entry, by way of a one-pixel ENVI file in memory."""
    stem = f"/vsimem/{uuid.uuid4().hex}"
    entry = " ".join(map_info.strip("{} ").split())
    header = f"ENVI\nsamples = 1\nlines = 1\nbands = 1\ndata type = 1\nmap info = {{{entry}}}\n"
    gdal.FileFromMemBuffer(f"{stem}.hdr", header.encode())
    gdal.FileFromMemBuffer(f"{stem}.img", bytes(16))
    try:
        found = Grid.of(checked(gdal.Open(f"{stem}.img")))
    finally:
        gdal.Unlink(f"{stem}.hdr")
        gdal.Unlink(f"{stem}.img")
    return Grid(rows, columns, found.transform, crs_wkt or found.crs_wkt)
