"""Planet's Tanager: HDF-EOS5 with surface_reflectance, whose attributes list the bands.

The ortho product is a grid, described by the text of StructMetadata.0, and the basic one a swath.
"""

from __future__ import annotations

import re

from ....core.feedback import Feedback
from ...rasters.grid import Grid, epsg_wkt
from ..metadata import numbers
from ..reader import BandInfo, Reader
from .arrays import ArrayReader, Lists, Part, described
from .container import Container, Variable
from .swath import located

_GROUP = re.compile(r"/HDFEOS/(GRIDS|SWATHS)/HYP(?=/)")
_AXES = {"Band": "b", "YDim": "y", "XDim": "x"}
_UTM_NORTH, _UTM_SOUTH = 32600, 32700  # EPSG codes, less the zone


def open_tanager(container: Container, cube: Variable, feedback: Feedback) -> tuple[Reader, BandInfo] | None:
    group = _GROUP.match(cube.path)
    if group is None or len(cube.shape) != 3:
        return None
    structure = "".join(container.texts(container.find("structmetadata0")))
    nodata = container.find("nodatapixels", under=group[0])
    reader = ArrayReader(
        container, [Part(cube, _axes(structure, cube))], nodata=Part(nodata, "yx") if nodata else None
    )
    wavelengths, widths, good = (cube.listed(key) for key in ("wavelengths", "fwhm", "goodwavelengths"))
    unit = cube.attributes.get("wavelengthsunits", "nm")
    info = described(reader, Lists(wavelengths, widths, good, unit), feedback)
    if group[1] == "GRIDS":
        reader.grid = _grid(container, structure, container.attributes[group[0]], reader.grid.shape)
        return reader, info
    longitude, latitude = (container.find(name, under=group[0]) for name in ("longitude", "latitude"))
    return located(reader, longitude, latitude, feedback) if longitude and latitude else reader, info


def _axes(structure: str, cube: Variable) -> str:
    """As the structure lists them, or else as the specification has them."""
    name = re.escape(cube.path.rpartition("/")[2])
    listed = re.search(rf'FieldName="{name}"(?:(?!END_OBJECT).)*?DimList=\(([^)]*)', structure, re.DOTALL)
    axes = "".join(_AXES.get(word, "?") for word in re.findall(r"\w+", listed[1] if listed else ""))
    return axes if sorted(axes) == [*"bxy"] else "byx"


def _grid(container: Container, structure: str, attributes: dict[str, str], shape: tuple[int, int]) -> Grid:
    def item(key: str) -> list[float]:
        return numbers("".join(re.findall(rf"\b{key}=(.*)", structure)[:1])).tolist()

    corners = item("UpperLeftPointMtrs") + item("LowerRightMtrs")
    if len(corners) != 4 or item("YDim") + item("XDim") != [*shape]:
        raise container.refusal(f"StructMetadata.0 describes no grid of {shape[1]} × {shape[0]} pixels")
    west, north, east, south = corners
    zones = item("ZoneCode") if "GCTP_UTM" in structure else []
    codes = [*numbers(attributes.get("epsgcode", ""))]
    codes += [_UTM_NORTH + zone if zone > 0 else _UTM_SOUTH - zone for zone in zones]
    transform = (west, (east - west) / shape[1], 0.0, north, 0.0, (south - north) / shape[0])
    return Grid(*shape, transform, epsg_wkt(int(codes[0])) if codes else "")
