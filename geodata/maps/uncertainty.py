"""Unmix's UNCERTAINTY, read for the materials of a map of fractions."""

from __future__ import annotations

import numpy as np

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.window import Window
from .fractions import Bands, Fractions, quoted, undeclared_fill

_UNKNOWN = 0.5  # the largest standard deviation that a fraction can have


class Uncertainty(Bands):
    def __init__(self, source: str, fractions: Fractions, feedback: Feedback) -> None:
        super().__init__(source, "UNCERTAINTY")
        self._feedback, materials = feedback, fractions.materials
        self._has_data, self._adds_up_to_1 = False, True
        same_place = np.allclose(self.grid.extent, fractions.grid.extent, rtol=1e-9)
        if self.grid.shape != fractions.grid.shape or not same_place:
            raise ImageError(
                "UNCERTAINTY is not on the grid of INPUT; give both from the same run of Unmix, or leave "
                "UNCERTAINTY empty, as for a sharpened map."
            )
        unnamed = [f"band {number + 1}" for number in range(len(materials))]
        if self.names == unnamed or set(materials) <= set(self.names):
            same_order = self.names in (materials, unnamed)
            self._order = slice(None) if same_order else [self.names.index(name) for name in materials]
        else:
            raise ImageError(
                f"UNCERTAINTY has the bands {quoted(self.names)} and INPUT the materials "
                f"{quoted(materials)}; give both from the same run of Unmix."
            )

    def squared_errors(self, window: Window, wanted: np.ndarray) -> np.ndarray:
        """(materials, rows, columns), and 0 outside the `wanted` pixels."""
        values, valid = self.read(window)
        if values.min() < 0 or values.max() > 1:
            valid &= ~undeclared_fill(values)
            values *= valid
        if not 0 <= values.sum() <= len(values) * np.count_nonzero(valid):  # a mean beyond 0 to 1
            raise _not_errors()
        if self._adds_up_to_1:
            self._adds_up_to_1 = len(values) > 1 and np.allclose(values.sum(axis=0)[valid], 1, atol=1e-4)
        self._has_data |= bool(valid.any())
        if (valid != wanted).any():
            values[:, wanted & ~valid] = _UNKNOWN
            values *= wanted
        if (wanted & ~valid).any():
            self._feedback.warn(
                "UNCERTAINTY has gaps where the map has data, so the intervals there are wide (an error of "
                f"{_UNKNOWN} is assumed); give both from the same run of Unmix."
            )
        return values[self._order] ** 2

    def check(self) -> None:
        """Refuse it if all that was read turned out to be fractions."""
        if self._has_data and self._adds_up_to_1:
            raise _not_errors()


def _not_errors() -> ImageError:
    return ImageError(
        "UNCERTAINTY does not hold the errors of fractions, from 0 to 1; choose the output of Unmix that has "
        "that name."
    )
