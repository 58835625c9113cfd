"""The coarse map under one tile of the fine grid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...core.window import Window
from ..rasters.placement import Placement
from .coarse_map import CoarseMap
from .fine_grid import centres, padded


@dataclass(frozen=True)
class Patch:
    tile: Window  # of cells
    box: Window  # of the map's pixels
    fractions: np.ndarray  # in the box; all 0 where there is no data
    placement: Placement  # of the fine grid on the map
    shift: tuple[float, float]  # from a cell to where the map shows it, in pixels

    def positions(self, margin: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The centres of the tile's cells, in pixels from the corner of the box."""
        row, column = self.placement.locate(*centres(padded(self.tile, margin)))
        return row - self.box.row, column - self.box.column

    def shifted(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return row + self.shift[0], column + self.shift[1]

    def pixels(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """The flat index of the pixel at each position; -1 where the map has no data."""
        valid = self.fractions.any(axis=0)
        index = np.pad(np.where(valid, np.arange(valid.size).reshape(valid.shape), -1), 1, constant_values=-1)
        # A point on a boundary falls to one side, whatever the rounding.
        down, across = (
            (np.nan_to_num(at, nan=-1) + 1 + 1e-6).clip(0, size + 1).astype(np.intp)
            for at, size in zip((row, column), valid.shape)
        )
        return index.take(down * index.shape[1] + across)


def patch_under(
    coarse: CoarseMap, placement: Placement, shift: tuple[float, float], tile: Window, margin: int = 0
) -> Patch | None:
    """With a `margin` of pixels. None if the map has no data there."""
    row, column = placement.locate(*(np.linspace(at, at + size, 17) for at, size in zip(tile, tile[2:])))
    margin += math.ceil(np.abs(shift).max())
    if not np.isfinite(row + column).any():
        return None
    (top, bottom), (left, right) = (
        np.clip([np.nanmin(at) - margin - 1, np.nanmax(at) + margin + 2], 0, size).astype(int).tolist()
        for at, size in zip((row, column), coarse.grid.shape)
    )
    if top == bottom or left == right:
        return None
    fractions = coarse.read(box := Window(top, left, bottom - top, right - left))
    return Patch(tile, box, fractions, placement, shift) if fractions.any() else None
