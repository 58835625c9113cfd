"""Another raster's values under each pixel of a grid, sampled finely enough to give shares."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.window import Window, cover
from ..rasters.grid import Grid
from ..rasters.placement import Placement
from .fractions import Bands

_MOST_SAMPLES_A_SIDE = 100
_FEWEST_SAMPLES_A_SIDE = 4  # where pixels straddle each other; a shift of half a pixel then gives halves
_SAMPLES_AT_ONCE_A_SIDE = 512
_NESTED = 0.05  # pixels; edges this near each other coincide


class Overlay:
    """`fineness` is the raster's pixels across one of the grid's; `area` is its window under the grid."""

    def __init__(self, bands: Bands, grid: Grid, feedback: Feedback) -> None:
        self._bands = bands
        self._placement = Placement(grid, bands.grid, bands.label, ImageError, feedback)
        self.fineness = self._placement.fineness
        lattice = (np.unique(np.linspace(0, size, 16).round()) for size in grid.shape)
        corners = self._locate(*lattice)
        if (abs(corners - corners.round()) < _NESTED).all():
            samples = round(self.fineness)
        else:
            samples = max(round(2 * self.fineness), _FEWEST_SAMPLES_A_SIDE) if self.fineness > 0.25 else 1
        self.samples = int(np.clip(samples, 1, _MOST_SAMPLES_A_SIDE))
        self.area = self._around(*corners)

    def under(self, window: Window) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
        """Parts of `window` that meet the raster, with values (bands, rows, n, columns, n) and validity."""
        n = self.samples
        steps = (np.arange(n) + 0.5) / n
        side = max(int(_SAMPLES_AT_ONCE_A_SIDE / max(n, self.fineness)), 1)
        for part in cover((window.rows, window.columns), side, side):
            rows = (window.row + part.row + np.arange(part.rows)[:, None] + steps).ravel()
            columns = (window.column + part.column + np.arange(part.columns)[:, None] + steps).ravel()
            # A point on a boundary falls to one side, whatever the rounding.
            row, column = np.floor(self._locate(rows, columns) + 1e-6)
            if (box := self._around(row, column)) is None:
                continue
            row, column = row - box.row, column - box.column
            inside = (row >= 0) & (row < box.rows) & (column >= 0) & (column < box.columns)
            at = np.where(inside, row * box.columns + column, 0).astype(np.intp)
            values, valid = self._bands.read(box)
            shape = (part.rows, n, part.columns, n)
            values = values.reshape(len(values), -1).take(at, axis=1) * inside
            yield part, values.reshape(-1, *shape), (valid.take(at) & inside).reshape(shape)

    def mean(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the values under each pixel, and the share of it that has any."""
        means = np.zeros((len(self._bands.names), window.rows, window.columns))
        shares = np.zeros(means.shape[1:])
        for part, values, valid in self.under(window):
            counts = valid.sum(axis=(1, 3))
            means[(slice(None), *part.slices)] = values.sum(axis=(2, 4), dtype=float) / counts.clip(1)
            shares[part.slices] = counts / self.samples**2
        return means, shares

    def _locate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.array(np.broadcast_arrays(*self._placement.locate(rows, columns)))

    def _around(self, row: np.ndarray, column: np.ndarray) -> Window | None:
        """The raster's window that holds these positions, as far as they are on it."""
        known = np.isfinite(row + column)
        if not known.any():
            return None
        (top, bottom), (left, right) = (
            np.clip(np.floor([axis[known].min(), axis[known].max() + 1]), 0, size).astype(int).tolist()
            for axis, size in zip((row, column), self._bands.grid.shape)
        )
        return Window(top, left, bottom - top, right - left) if top < bottom and left < right else None
