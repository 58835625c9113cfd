"""Unmix's UNCERTAINTY, read for the materials of a map of fractions."""

from __future__ import annotations

import numpy as np

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.window import Window
from .fractions import Bands, Fractions, quoted

_UNKNOWN = 0.5  # the largest standard deviation that a fraction can have


class Uncertainty(Bands):
    def __init__(self, source: str, fractions: Fractions, feedback: Feedback) -> None:
        super().__init__(source, "UNCERTAINTY")
        self._feedback, materials = feedback, fractions.materials
        same_place = np.allclose(self.grid.extent, fractions.grid.extent, rtol=1e-9)
        if self.grid.shape != fractions.grid.shape or not same_place:
            raise ImageError("UNCERTAINTY is not on the grid of INPUT; give both from the same run of Unmix.")
        unnamed = [f"band {number + 1}" for number in range(len(materials))]
        if self.names == unnamed or set(materials) <= set(self.names):
            same_order = self.names in (materials, unnamed)
            self._order = slice(None) if same_order else [self.names.index(name) for name in materials]
        else:
            raise ImageError(
                f"UNCERTAINTY has the bands {quoted(self.names)} and INPUT the materials "
                f"{quoted(materials)}; give both from the same run of Unmix."
            )

    def errors(self, window: Window, wanted: np.ndarray) -> np.ndarray:
        """(materials, rows, columns), and 0 outside the `wanted` pixels."""
        values, valid = self.read(window)
        if (valid != wanted).any():
            values[:, wanted & ~valid] = _UNKNOWN
            values *= wanted
        if (wanted & ~valid).any():
            self._feedback.warn(f"Where UNCERTAINTY has no data, an error of {_UNKNOWN} is assumed.")
        return values[self._order]


def check_errors(errors: np.ndarray, shares: np.ndarray) -> None:
    """Both are means (materials, zones) of zones with data."""
    if errors.min() < -1e-6 or errors.max() > 1 + 1e-6 or np.allclose(errors, shares):
        raise ImageError(
            "UNCERTAINTY does not hold the errors of fractions, from 0 to 1; choose the output of Unmix that "
            "has that name."
        )
