"""EMIT L2A: a netCDF swath, with a lookup table that says which of its pixels lies in each map cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....core.feedback import Feedback
from ....core.window import Window
from ...rasters.grid import Grid, epsg_wkt
from ..metadata import numbers
from ..reader import BandInfo, Reader
from . import cf
from .arrays import Part
from .container import Container, Variable
from .swath import SwathReader


def open_emit(container: Container, cube: Variable, feedback: Feedback) -> tuple[Reader, BandInfo] | None:
    """None without the table. An orthorectified copy, or one with latitudes alone, is plain CF."""
    rows, columns = container.find("glty"), container.find("gltx")
    transform = numbers(container.attributes[""].get("geotransform", ""))
    if rows is None or columns is None or len(transform) != 6 or "downtrack" not in cube.dimensions:
        return None
    if len(rows.shape) != 2 or rows.shape != columns.shape:
        raise container.refusal("glt_x and glt_y are not two grids of one size")
    swath, info = cf.open_unplaced(container, cube, feedback)
    crs_wkt = container.attributes[""].get("spatialref") or epsg_wkt(4326)
    grid = Grid(rows.shape[0], rows.shape[1], tuple(transform.tolist()), crs_wkt)
    feedback.note(f"The image is orthorectified by its lookup table, to {grid.columns} × {grid.rows} pixels.")
    return SwathReader(swath, grid, _Table(container, (rows, columns), swath.grid.shape)), info


@dataclass(frozen=True)
class _Table:
    """Counts from 1, and has 0 outside the swath."""

    container: Container
    variables: tuple[Variable, Variable]
    swath_shape: tuple[int, int]

    def __call__(self, window: Window) -> np.ndarray:
        table = np.concatenate([Part(one, "yx").read(self.container, window) for one in self.variables])
        places = np.where(table > 0, table, 0).astype(np.intp) - 1
        if (places.max(axis=(1, 2)) >= self.swath_shape).any():
            raise self.container.refusal(
                "its lookup table points outside the swath, as if one had been cropped"
            )
        return places
