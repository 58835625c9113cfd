"""Height rasters as a `Survey`, which reads them in all their detail."""

from __future__ import annotations

import numpy as np

from ...core.heights.survey import Survey
from ..rasters.geometries import pixel_areas
from ..rasters.grid import Grid
from .heights import Heights

_LIKELY_CELL_M = (0.02, 50)


def survey_of(dsm: Heights, dtm: Heights | None, grid: Grid) -> Survey:
    area, in_square_metres = pixel_areas(grid, np.array([grid.rows / 2]), np.array([grid.columns / 2]))
    pixel_m = float(np.sqrt(area[0]))
    # With no CRS, coordinates are taken for metres unless no LiDAR could have such cells.
    if not (
        (in_square_metres and pixel_m > 0) or _LIKELY_CELL_M[0] < pixel_m / dsm.fineness < _LIKELY_CELL_M[1]
    ):
        pixel_m = dsm.fineness
    return Survey(dsm.at, dtm.at if dtm else None, dsm.fineness, pixel_m, dsm.in_metres)
