"""Where a CF cube lies: by its coordinates, its GeoTransform, or a latitude and longitude for each pixel."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....core.feedback import Feedback
from ...rasters.grid import Transform, epsg_wkt, horizontal_crs
from ..metadata import numbers, plain
from ..reader import Reader
from .arrays import ArrayReader
from .container import Container, Variable
from .swath import located

_EVEN = 0.05  # pixels by which coordinates may stray from a regular grid, besides their rounding
_KILOMETRES = ("km", "kilometer", "kilometre", "kilometers", "kilometres")


def coordinate(container: Container, variable: Variable, index: int) -> Variable | None:
    """The variable that is named after a dimension, from the nearest group above."""
    name, size = variable.dimensions[index], variable.shape[index]
    found = [one for one in container.variables if name and one.name == name and one.shape == (size,)]
    above = [one for one in found if variable.path.startswith(f"{one.group}/")]
    return (above or found)[-1] if found else None


def placed(reader: ArrayReader, feedback: Feedback) -> Reader:
    container, part = reader.container, reader.parts[0]
    x, y = (coordinate(container, part.variable, part.axes.index(axis)) for axis in "xy")
    mapping = _grid_mapping(container, part.variable)
    crs_wkt = _crs(container, part.variable, mapping)
    if not crs_wkt and x and (x.name.startswith("lon") or x.attributes.get("units", "").startswith("degree")):
        feedback.note("The cube has latitudes and longitudes but no datum, so WGS 84 is assumed.")
        crs_wkt = epsg_wkt(4326)
    transform = _transform(container, x, y, numbers(mapping.get("geotransform", "")), crs_wkt)
    if transform is None or not crs_wkt:
        dimensions = tuple(part.variable.dimensions[part.axes.index(axis)] for axis in "yx")
        longitude, latitude = (
            next(
                (one for one in container.variables if one.name in names and one.dimensions == dimensions),
                None,
            )
            for names in (("lon", "longitude"), ("lat", "latitude"))
        )
        if longitude and latitude:
            return located(reader, longitude, latitude, feedback)
    if transform is not None and transform[5] > 0 and not (transform[2] or transform[4]):
        west, width, _, south, _, height = transform
        transform, reader.is_bottom_up = (
            (west, width, 0.0, south + height * reader.grid.rows, 0.0, -height),
            True,
        )
    reader.grid = replace(reader.grid, transform=transform, crs_wkt=crs_wkt if transform else "")
    return reader


def _grid_mapping(container: Container, cube: Variable) -> dict[str, str]:
    """Its attributes. xarray often loses the cube's reference to it."""
    named = plain(cube.attributes.get("gridmapping", "").partition(":")[0].rpartition("/")[2])
    variable = container.find(named, "spatialref", "crs", "transversemercator")
    return {**container.attributes[""], **(variable.attributes if variable else {})}


def _crs(container: Container, cube: Variable, mapping: dict[str, str]) -> str:
    texts = (mapping.get(key, "") for key in ("crswkt", "spatialref"))
    return next((text for text in texts if "[" in text), "") or container.crs_wkt(cube)


def _transform(
    container: Container, x: Variable | None, y: Variable | None, stated: np.ndarray, crs_wkt: str
) -> Transform | None:
    """Coordinates come before a `stated` GeoTransform, which goes stale when a cube is cropped."""
    own = tuple(stated.tolist()) if len(stated) == 6 and np.isfinite(stated).all() else None
    if own and (own[2] or own[4]):
        return own
    across, down = _axis(container, x, crs_wkt), _axis(container, y, crs_wkt)
    if across is None or down is None or (across == down == (0, 1) and (own or not crs_wkt)):  # mere counts
        return own
    (left, width), (top, height) = across, down
    transform = (left - width / 2, width, 0.0, top - height / 2, 0.0, height)
    # Some writers list the pixels' corners, and single precision rounds northings to half a metre.
    if own is None or not np.allclose(own[1::4], (width, height), rtol=0.01):
        return transform
    apart = np.abs(np.subtract(own, transform)[::3] / (width, height))
    return own if (apart < 0.5 + _EVEN).all() else transform


def _axis(container: Container, variable: Variable | None, crs_wkt: str) -> tuple[float, float] | None:
    """The first coordinate and the step, in the unit of the CRS."""
    values = container.values(variable)
    if variable is None or len(values) < 2 or not (np.abs(values) < 1e15).all() or values[0] == values[-1]:
        return None
    step = (values[-1] - values[0]) / (len(values) - 1)
    rounding = np.spacing(np.float32(np.abs(values).max())) if variable.dtype == np.float32 else 0
    if np.abs(values[0] + step * np.arange(len(values)) - values).max() > _EVEN * abs(step) + rounding:
        raise container.refusal(f"its coordinates {variable.path} are not evenly spaced")
    crs, factor = horizontal_crs(crs_wkt), 1.0
    if crs is not None and crs.IsProjected() and variable.attributes.get("units") in _KILOMETRES:
        factor = 1000 / crs.GetLinearUnits()
    turn = 360 if crs is not None and crs.IsGeographic() and values.min() > 180 else 0
    return float(values[0] * factor - turn), float(step * factor)
