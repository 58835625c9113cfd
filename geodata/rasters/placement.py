"""Where the pixels of the image fall on another raster."""

from __future__ import annotations

import numpy as np

from ...core.errors import UnmixingError
from ...core.feedback import Feedback
from ...core.window import Window
from .datasets import PerThread, gdal_errors
from .grid import Grid, Reprojection, describe, horizontal_crs, needs_reprojection

_NODE_STEP = 16  # pixels between the points that are reprojected exactly


class Placement:
    """Picklable and thread-safe. `label` names the other raster in messages."""

    def __init__(
        self, image: Grid, other: Grid, label: str, error: type[UnmixingError], feedback: Feedback
    ) -> None:
        # Working on the uncropped grid makes the result the same whatever the extent.
        whole, self._area = image.cut_from or (image, Window(0, 0, *image.shape))
        self._label, self._error = label, error
        self._image, self._other = whole, other
        self._reprojections = PerThread()
        self._reprojected = False
        if all(grid.transform and horizontal_crs(grid.crs_wkt) for grid in (whole, other)):
            self._reprojected = needs_reprojection(whole.crs_wkt, other.crs_wkt)
            if self._reprojected:
                feedback.note(f"{label} is reprojected to the image's CRS.")
        elif _share_coordinates(whole, other):
            if whole != other:
                feedback.note(
                    f"{label} or the image has no CRS, so their coordinates are taken to be the same."
                )
        elif whole.shape == other.shape and not (_is_placed(whole) and _is_placed(other)):
            feedback.note(f"{label} or the image is not georeferenced, so they are matched pixel for pixel.")
            self._image = self._other = Grid(*whole.shape)
        else:
            raise error(
                f"{label} ({_outline(other)}) does not overlap or match the image ({_outline(whole)}), and "
                "one of them has no CRS; georeference both, or give them the same grid."
            )
        middle = self.locate(image.rows / 2 + np.arange(2), image.columns / 2 + np.arange(2))
        row, column = np.broadcast_arrays(*middle)
        lengths = np.hypot([row[0, 1], row[1, 0]] - row[0, 0], [column[0, 1], column[1, 0]] - column[0, 0])
        # The other's pixels across one of the image's.
        self.fineness = float(np.nan_to_num(lengths.max(), nan=1.0))

    def locate(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The other raster's row and column at each crossing of the image's `rows` and `columns`.

        Where the two grids are parallel, these are one column and one row, which broadcast.
        """
        rows, columns = rows + self._area.row, columns + self._area.column
        if not self._reprojected and _is_upright(self._image) and _is_upright(self._other):
            down, _ = self._other.to_pixels(*self._image.to_map(rows[:, None], columns[:1]))
            _, along = self._other.to_pixels(*self._image.to_map(rows[:1, None], columns))
            return down, along
        if not self._reprojected:
            return self._other.to_pixels(*self._image.to_map(rows[:, None], columns))
        (row_nodes, above, down), (column_nodes, left, across) = _nodes(rows), _nodes(columns)
        with gdal_errors(self._error, self._label):
            reproject = self._reprojections.get(
                lambda: Reprojection(self._image.crs_wkt, self._other.crs_wkt)
            )
            at_nodes = np.array(
                self._other.to_pixels(*reproject(*self._image.to_map(row_nodes[:, None], column_nodes)))
            )
        on_rows = at_nodes[:, above] * (1 - down[:, None]) + at_nodes[:, above + 1] * down[:, None]
        row, column = on_rows[..., left] * (1 - across) + on_rows[..., left + 1] * across
        return row, column


def _nodes(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes around ascending positions, the index of the node before each, and the way on to the next."""
    before, fraction = np.divmod(positions / _NODE_STEP, 1)
    return np.arange(before[0], before[-1] + 2) * _NODE_STEP, (before - before[0]).astype(int), fraction


def _outline(grid: Grid) -> str:
    return f"{grid.columns} × {grid.rows} pixels, {describe(grid.extent)}"


def _is_upright(grid: Grid) -> bool:
    return grid.drawn_transform[2] == grid.drawn_transform[4] == 0


def _is_placed(grid: Grid) -> bool:
    """False where the coordinates merely count pixels."""
    x0, x_column, _, y0, _, y_row = grid.drawn_transform
    return not (x0 == 0 and y0 in (0, grid.rows) and x_column == abs(y_row) == 1)


def _share_coordinates(image: Grid, other: Grid) -> bool:
    """Whether, taken at face value, two grids plainly show the same ground."""
    if not (image.transform and other.transform):
        return False
    if not (_is_placed(image) or _is_placed(other)):
        return False
    (low, high), (other_low, other_high) = (np.reshape(grid.extent, (2, 2)) for grid in (image, other))
    shared = (np.minimum(high, other_high) - np.maximum(low, other_low)).clip(0).prod()
    return bool(shared >= 0.25 * min((high - low).prod(), (other_high - other_low).prod()))
