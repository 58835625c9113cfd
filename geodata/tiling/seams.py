"""Whether tiles agree where they meet."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.window import Window
from .layout import Tile
from .scratch import Scratch

SEAM = 0.005  # the most that two tiles may differ where they meet; half of what a user is warned of

Rim = list[tuple[Window, np.ndarray]]  # a tile's own fractions for the pixels just outside its core


class Seams(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    steps: np.ndarray


def rim_of(tile: Tile, fractions: np.ndarray) -> Rim:
    row, column, rows, columns = tile.core
    sides = [
        *(Window(at, column, 1, columns) for at in (row - 1, row + rows)),
        *(Window(row, at, rows, 1) for at in (column - 1, column + columns)),
    ]
    views = ((side, fractions[(..., *side.within(tile.outer).slices)]) for side in sides)
    return [(side, values.copy()) for side, values in views if values.size]


def seams_along(rim: Rim, solved: Scratch, check: Callable[[], None]) -> Seams:
    """The pixels where a tile's view of its neighbours is not their own."""
    found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for side, values in rim:
        check()
        own = solved.read(side)
        steps = np.nan_to_num(np.abs(values - own[1 : len(values) + 1]).max(axis=0) * own[0])
        rows, columns = np.nonzero(steps > SEAM)
        found.append((rows + side.row, columns + side.column, steps[rows, columns]))
    return Seams(*map(np.concatenate, zip(*found)))
