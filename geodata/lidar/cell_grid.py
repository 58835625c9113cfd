"""The grid that points are gathered on."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ..rasters.grid import Extent, Grid, describe, horizontal_crs
from ..readers.reader import MAX_PIXELS, MAX_SIDE
from .crs import flat_wkt

_MOST_CELLS_UNCUT = 100_000_000  # beyond this, writing empty cells would take longer than gridding the rest
_METRES_PER_DEGREE = 111_195  # on a sphere of the Earth's mean radius
_ROUNDING = 1e-6  # cells


def cell_grid(
    reference: Grid, cell_size_m: float | None, points: Extent, feedback: Feedback
) -> tuple[Grid, float]:
    """The reference's corner and directions with cells of this size, and how many would cover all of it."""
    if cell_size_m is not None and not 0 < cell_size_m < math.inf:
        raise ParameterError(
            "CELL_SIZE must be more than 0; give a size in metres, such as 1, or leave it empty."
        )
    # The heights are in metres above the points' datum, whatever vertical CRS the reference has.
    reference = replace(reference, crs_wkt=flat_wkt(reference.crs_wkt))
    grid = _divided(reference, cell_size_m)
    cells = float(grid.rows) * grid.columns
    if cells > _MOST_CELLS_UNCUT:
        xmin, ymin, xmax, ymax = points
        margin = 1e-3 * math.hypot(*reference.drawn_transform[1::3])  # for points on a pixel's edge
        window = reference.window_of((xmin - margin, ymin - margin, xmax + margin, ymax + margin))
        if window[2:] != reference.shape:
            grid = _divided(reference.cropped(window), cell_size_m)
            feedback.note(
                f"The outputs cover only the part of the reference with points: {describe(grid.extent)}."
            )
    if grid.rows * grid.columns > MAX_PIXELS or max(grid.shape) > MAX_SIDE:
        raise ParameterError(
            f"The outputs would have {grid.columns:,} × {grid.rows:,} cells, and the limits are "
            f"{MAX_SIDE:,} a side and {MAX_PIXELS:,} in all; give a larger CELL_SIZE, in metres, or clip the "
            "reference."
        )
    return grid, cells


def _divided(grid: Grid, cell_size_m: float | None) -> Grid:
    if cell_size_m is None:
        return grid
    x0, x_column, x_row, y0, y_column, y_row = grid.drawn_transform
    east_m, north_m = _metres_per_unit(grid)
    across = math.hypot(x_column * east_m, y_column * north_m) / cell_size_m
    down = math.hypot(x_row * east_m, y_row * north_m) / cell_size_m
    rows, columns = (
        max(math.ceil(min(count, 1e18) - _ROUNDING), 1) for count in (grid.rows * down, grid.columns * across)
    )
    return Grid(
        rows,
        columns,
        (x0, x_column / across, x_row / down, y0, y_column / across, y_row / down),
        grid.crs_wkt,
    )


def _metres_per_unit(grid: Grid) -> tuple[float, float]:
    """Of x and of y; 1 where there is no CRS."""
    crs = horizontal_crs(grid.crs_wkt)
    if crs is not None and crs.IsGeographic():
        latitude = np.mean(grid.extent[1::2])
        return _METRES_PER_DEGREE * math.cos(math.radians(latitude)), _METRES_PER_DEGREE
    metres = crs.GetLinearUnits() if crs else 1.0
    return metres, metres
