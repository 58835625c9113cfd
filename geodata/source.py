"""An image and its heights, as the `Source` that `core` reads."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.errors import ImageError
from ..core.feedback import Feedback
from ..core.heights.sun import Sun
from ..core.source import Source
from .images.cube import Cube
from .lidar.detail import pixel_size_m, survey_of
from .lidar.heights import Heights
from .rasters.datasets import gdal_errors
from .rasters.grid import Grid, Reprojection, horizontal_crs


def source_of(cube: Cube, dsm: Heights | None, dtm: Heights | None, feedback: Feedback) -> Source:
    grid = cube.grid
    if dsm is None:
        return Source(grid.shape, cube.read, pixel_m=pixel_size_m(grid) or 1.0)
    survey = survey_of(dsm, dtm, grid, feedback)
    survey = replace(survey, axes=_pixels_per_m(grid, survey.pixel_m))
    sun, to_map = Sun(*cube.sun) if cube.sun else None, grid.to_map if grid.transform else None
    return Source(grid.shape, cube.read, dsm.read, survey, survey.pixel_m, sun, to_map)


def _pixels_per_m(grid: Grid, pixel_m: float) -> tuple[tuple[float, ...], ...] | None:
    """As `Survey.axes`, toward true north at the image's middle. With no CRS, the map's y axis is north."""
    if grid.transform is None:
        return None
    x, y = grid.to_map(grid.rows / 2 + np.array([0, 1, 0]), grid.columns / 2 + np.array([0, 0, 1]))
    crs = horizontal_crs(grid.crs_wkt)
    if crs is not None and (crs.IsProjected() or crs.IsGeographic()):
        with gdal_errors(ImageError, "the CRS of INPUT"):
            geographic = crs.CloneGeogCS()
            places = np.array(Reprojection(grid.crs_wkt, geographic.ExportToWkt())(x, y))
        if np.isfinite(places).all():
            longitude, y = places * geographic.GetAngularUnits()
            x = np.unwrap(longitude) * np.cos(y[0])
    steps = np.array([x[1:] - x[0], y[1:] - y[0]])  # east and north, of a row and of a column
    steps = steps * pixel_m / np.sqrt(abs(np.linalg.det(steps)))
    return tuple(map(tuple, np.linalg.inv(steps)))
