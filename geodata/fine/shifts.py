"""What to do where Unmix found the heights out of register with the image."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...core.feedback import Feedback
from ..rasters.grid import Grid
from ..rasters.placement import Placement

# A survey can be off, or a building lean, by a few metres. Any more is the error of a satellite's position.
_MOST_SURVEY_ERROR_M = 3.5
_MOST_PIXELS = 8


class Shifts(NamedTuple):
    """Down and right. At most one is not zero."""

    heights: tuple[float, float] = (0, 0)  # how far they are moved, in cells
    lookup: tuple[float, float] = (0, 0)  # from a cell to where the map shows it, in pixels


def recorded_shifts(
    metadata: Mapping[str, str], dsm: str, placement: Placement, grid: Grid, cell_m: float, feedback: Feedback
) -> Shifts:
    """From the map's metadata, if it was made with these heights. `placement` is of `grid` on the map."""
    try:
        down, right = map(float, json.loads(metadata.get("DSM_SHIFT_PIXELS", "")))
    except (ValueError, TypeError):
        return Shifts()
    if (
        _file_name(metadata.get("DSM", "")) != _file_name(dsm)
        or not 0 < np.hypot(down, right) <= _MOST_PIXELS
    ):
        return Shifts()
    around = np.array(
        np.broadcast_arrays(*placement.locate(*(size / 2 + np.arange(2) for size in grid.shape)))
    )
    pixels_per_cell = np.column_stack([around[:, 1, 0], around[:, 0, 1]]) - around[:, 0, :1]
    rows, columns = np.linalg.solve(pixels_per_cell, [down, right]).tolist()
    distance_m = np.hypot(rows, columns) * cell_m
    found = f"Unmix found the heights {distance_m:.1f} m out of register with the image"
    if distance_m <= _MOST_SURVEY_ERROR_M:
        feedback.note(f"{found}, so they are moved here too.")
        return Shifts(heights=(rows, columns))
    feedback.note(f"{found}, so the cover is moved to line up with them.")
    return Shifts(lookup=(down, right))


def _file_name(path: str) -> str:
    """On any system, as the files may have moved since."""
    return re.split(r"[\\/]", path)[-1]
