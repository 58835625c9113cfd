"""A grid as a page shows it: north up, and on one scale in both directions."""

from __future__ import annotations

import numpy as np

from ..rasters.geometries import pixel_areas
from ..rasters.grid import Grid, horizontal_crs


class NorthUp:
    """The box around a grid. `width` and `height` are in the map's units unless `in_metres`."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        xmin, ymin, xmax, ymax = grid.extent
        (area,), self.in_metres = pixel_areas(grid, np.array([grid.rows / 2]), np.array([grid.columns / 2]))
        _, a, b, _, c, d = grid.drawn_transform
        self._is_upright, drawn_area = b == c == 0 and a > 0 > d, abs(a * d - b * c)
        if not area > 0:  # the map lies outside the domain of its CRS
            area, self.in_metres = drawn_area, False
        crs = horizontal_crs(grid.crs_wkt)
        in_degrees = self.in_metres and crs is not None and crs.IsGeographic()
        narrowing = np.cos((ymin + ymax) / 2 * crs.GetAngularUnits()) if crs and in_degrees else 1.0
        scale = np.sqrt(area / drawn_area / narrowing)
        self.width, self.height = float((xmax - xmin) * scale * narrowing), float((ymax - ymin) * scale)
        self.pixel_size = float(np.sqrt(area))

    def place(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far right and down map coordinates lie, in widths of the box."""
        xmin, ymin, xmax, ymax = self.grid.extent
        return (x - xmin) / (xmax - xmin), (ymax - y) / (ymax - ymin) * self.height / self.width

    def turned(self, picture: np.ndarray) -> np.ndarray:
        """`picture` (rows, columns, 3) spans the grid. The result spans the box, and is NaN off the grid."""
        if self._is_upright:
            return picture
        xmin, ymin, xmax, ymax = self.grid.extent
        cell = max(self.width, self.height) / np.hypot(picture.shape[0], picture.shape[1])
        columns, rows = (max(round(side / cell), 1) for side in (self.width, self.height))
        x = xmin + (np.arange(columns) + 0.5) / columns * (xmax - xmin)
        y = ymax - (np.arange(rows) + 0.5) / rows * (ymax - ymin)
        shares = np.stack(self.grid.to_pixels(*np.meshgrid(x, y)), axis=-1) / self.grid.shape
        inside = ((shares >= 0) & (shares < 1)).all(axis=-1)
        turned = np.full((rows, columns, 3), np.nan)
        turned[inside] = picture[tuple((shares[inside] * picture.shape[:2]).astype(int).T)]
        return turned
