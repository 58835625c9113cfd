"""PRISMA: a VNIR and a SWIR cube of (rows, bands, columns), each from its longest wavelength down.

Unused bands have wavelength 0. The integers span L2Scale…Min to L2Scale…Max, and the corners are centres
of pixels. L2D is on a map grid, L2C is a swath, and the lower levels are radiance.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ....core.errors import ImageError
from ....core.feedback import Feedback
from ...rasters.grid import Grid, epsg_wkt
from ..metadata import numbers
from ..reader import BandInfo, Reader
from .arrays import ArrayReader, Lists, Part, described
from .container import Container, Variable
from .swath import located

_SWATH = re.compile(r"/HDFEOS/SWATHS/PRS_(L\d[A-D]?)_HCO(?=/)")
_DETECTORS = ("vnir", "swir")
_FULL_SCALE = 65535
_ROUNDING_M = 1.0  # of the corners, which are single precision


def is_prisma(cube: Variable) -> bool:
    return bool(_SWATH.match(cube.path)) and cube.name.endswith("cube")


def open_prisma(container: Container, cube: Variable, feedback: Feedback) -> tuple[Reader, BandInfo] | None:
    """Both cubes, whichever of them `cube` is."""
    swath = _SWATH.match(cube.path)
    if swath is None:
        return None
    if swath[1] not in ("L2C", "L2D"):
        raise ImageError(
            f"'{container.name}' is PRISMA {swath[1]}, which is radiance; download the L2D product."
        )
    parts = [_part(container, swath[0], detector) for detector in _DETECTORS]
    reader = ArrayReader(container, parts)
    wavelengths, widths, good = (
        np.concatenate([numbers(container.attributes[""].get(key % one, ""))[::-1] for one in _DETECTORS])
        for key in ("listcw%s", "listfwhm%s", "listcw%sflags")
    )
    low, high = (
        np.repeat(
            [_number(container, f"l2scale{one}{end}") for one in _DETECTORS],
            [part.size("b") for part in parts],
        )
        for end in ("min", "max")
    )
    info = described(reader, Lists(wavelengths, widths, good, "nm"), feedback)
    info = replace(info, gain=(high - low) / _FULL_SCALE, offset=low)
    if swath[1] == "L2D":
        reader.grid = _grid(container, *reader.grid.shape)
        return reader, info
    longitude, latitude = (container.find(name, under=swath[0]) for name in ("longitude", "latitude"))
    return located(reader, longitude, latitude, feedback) if longitude and latitude else reader, info


def _part(container: Container, swath: str, detector: str) -> Part:
    cube = container.find(f"{detector}cube", under=swath)
    count = len(numbers(container.attributes[""].get(f"listcw{detector}", "")))
    if cube is None or len(cube.shape) != 3 or cube.shape[1] != count:
        raise container.refusal(f"it has no {detector.upper()}_Cube of rows × {count} listed bands × columns")
    return Part(cube, "ybx", is_descending=True)


def _number(container: Container, key: str) -> float:
    values = numbers(container.attributes[""].get(key, ""))
    if len(values) != 1 or not np.isfinite(values[0]):
        raise container.refusal(f"it lacks PRISMA's attribute {key}")
    return float(values[0])


def _grid(container: Container, rows: int, columns: int) -> Grid:
    west, north, east, south = (
        _number(container, f"product{corner}corner{axis}")
        for corner in ("ul", "lr")
        for axis in ("easting", "northing")
    )
    size = round((east - west + north - south) / max(rows + columns - 2, 1), 1)
    errors = [east - west - size * (columns - 1), north - south - size * (rows - 1)]
    if size <= 0 or np.abs(errors).max() > _ROUNDING_M:
        raise container.refusal(f"its corners do not enclose {columns} × {rows} square pixels")
    transform = (west - size / 2, size, 0.0, north + size / 2, 0.0, -size)
    return Grid(rows, columns, transform, epsg_wkt(int(_number(container, "epsgcode"))))
