"""Height rasters as a `Survey`, which reads them in all their detail."""

from __future__ import annotations

import numpy as np

from ...core.feedback import Feedback
from ...core.heights.survey import Survey
from ..rasters.geometries import pixel_areas
from ..rasters.grid import Grid
from .heights import Heights
from .mixups import sound_terrain

_LIKELY_PIXEL_M = (0.01, 1000)


def survey_of(dsm: Heights, dtm: Heights | None, grid: Grid, feedback: Feedback) -> Survey:
    """A DTM that cannot be the ground under the DSM is dropped with a warning; a swapped pair is refused."""
    pixel_m = pixel_size_m(grid) or dsm.fineness
    dtm = sound_terrain(dsm, dtm, grid, pixel_m, feedback)
    return Survey(dsm.at, dtm.at if dtm else None, dsm.fineness, pixel_m, dsm.in_metres)


def pixel_size_m(grid: Grid) -> float | None:
    """With no CRS, coordinates are taken for metres if a sensor could have such pixels."""
    area, in_square_metres = pixel_areas(grid, np.array([grid.rows / 2]), np.array([grid.columns / 2]))
    size, (least, most) = float(np.sqrt(area[0])), _LIKELY_PIXEL_M
    return size if grid.transform and (least < size < most or (in_square_metres and size > 0)) else None
