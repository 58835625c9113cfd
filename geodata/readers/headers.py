"""The text files that describe an image: ENVI's header, and the XML beside EnMAP and DESIS products."""

from __future__ import annotations

import os
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from osgeo import gdal

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ..libraries.envi import parse_header
from ..libraries.limits import FormatError
from ..libraries.text import read_lines
from ..rasters.datasets import checked
from .metadata import plain
from .products.companions import companions, text_of

SIDECAR = re.compile(r"\.(?:hdr|aux\.xml|tfw|sta)$", re.IGNORECASE)
_DATA_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".tif", ".tiff")
_PYTHON_LIST = re.compile(r"^([\w \t]+=[ \t]*)(?:array\()?[\[(]([^={}]*)[\])][ \t]*$", re.MULTILINE)
_XML_TAGS = {
    "wavelength": "wavelengthCenterOfBand",
    "fwhm": "(?:FWHMOfBand|wavelengthWidthOfBand)",
    "datagainvalues": "[gG]ainOfBand",
    "dataoffsetvalues": "[oO]ffsetOfBand",
}


def read_header(path: str) -> dict[str, str]:
    """The entries of an ENVI header or a product's XML, by `plain` key, without braces."""
    if path.lower().endswith(".xml"):
        text = text_of(path)
        return {
            key: ",".join(re.findall(f"<{tag}(?: [^>]*)?>([^<]*)<", text)) for key, tag in _XML_TAGS.items()
        }
    try:
        lines = _in_braces(read_lines(Path(path), Feedback()))
        return {plain(key): value for key, value in parse_header(lines).items()}
    except FormatError as error:
        raise ImageError(
            f"'{os.path.basename(path)}' is cut short or is not a header; copy it again, or check that it is "
            "text that starts with ENVI and closes every brace."
        ) from error


def _in_braces(lines: list[str]) -> list[str]:
    """Scripts write lists as Python prints them, in square brackets and over several lines."""
    return _PYTHON_LIST.sub(r"\1{\2}", "\n".join(lines)).split("\n")


def header_beside(path: str) -> str | None:
    """ENVI keeps one beside a GeoTIFF too."""
    return _existing(path + suffix for suffix in (".hdr", ".HDR")) or _existing(
        os.path.splitext(path)[0] + suffix for suffix in (".hdr", ".HDR")
    )


def xml_beside(path: str) -> str | None:
    is_cube = "SPECTRAL_IMAGE" in os.path.basename(path).upper()
    return next(iter(companions([path], r"METADATA.*\.xml$") if is_cube else ()), None)


def data_beside(header_path: str) -> str:
    """The image that one of the `SIDECAR` files describes."""
    stem = SIDECAR.sub("", header_path)
    path = _existing(stem + spelling for suffix in _DATA_SUFFIXES for spelling in (suffix, suffix.upper()))
    if path is None:
        raise ImageError(
            f"'{os.path.basename(header_path)}' is only a header; choose the image file that it describes."
        )
    return path


def _existing(paths: Iterator[str]) -> str | None:
    return next(filter(os.path.isfile, paths), None)


@contextmanager
def stand_in(header: Mapping[str, str]) -> Iterator[gdal.Dataset]:
    """One pixel in memory, through which GDAL interprets a header's data type and georeferencing."""
    lines = ["ENVI", "samples = 1", "lines = 1", "interleave = bip"]
    lines += [f"{key} = {header.get(plain(key), '1')}" for key in ("bands", "data type")]
    for key in ("map info", "projection info", "coordinate system string"):
        if value := header.get(plain(key), "").strip("{} "):
            lines.append(f"{key} = {{{' '.join(value.split())}}}")
    stem = f"/vsimem/{uuid.uuid4().hex}"
    gdal.FileFromMemBuffer(f"{stem}.hdr", "\n".join([*lines, ""]).encode())
    gdal.FileFromMemBuffer(f"{stem}.img", bytes(16 * int(header.get("bands", 1))))
    try:
        yield checked(gdal.Open(f"{stem}.img"))
    finally:
        gdal.Unlink(f"{stem}.hdr")
        gdal.Unlink(f"{stem}.img")
