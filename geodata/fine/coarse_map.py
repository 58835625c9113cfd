"""The map that is sharpened, as shares that add up to 1 whatever tool made it."""

from __future__ import annotations

import numpy as np

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.sharpening.posterior import normalised
from ...core.window import Window, cover
from ..maps.fractions import Fractions
from ..rasters.grid import Extent
from ..readers.blocks import spread_order

OTHER = "other"
_PROBE_SIDE, _PROBES = 128, 64
_LEAST_WHOLE = 0.95  # bands that add up to less leave room for materials that are not mapped
_MOST_WHOLE = 1.5


class CoarseMap:
    """The part within EXTENT. `classes` are `materials`, and `OTHER` if those do not fill the pixels."""

    def __init__(self, bands: Fractions, extent: Extent | None, feedback: Feedback) -> None:
        self._bands = bands
        self._area = bands.grid.window_of(extent) if extent else Window(0, 0, *bands.grid.shape)
        self.grid, self.materials = bands.grid.cropped(self._area), bands.materials
        total = self._mean_sum(feedback)
        self._has_other = bands.shade is None and (len(self.materials) == 1 or total < _LEAST_WHOLE)
        self.classes = [*self.materials, OTHER] if self._has_other else self.materials
        if self._has_other:
            bands.all_zero_is_fill = False
            total = self._mean_sum(feedback)
            feedback.note(f"The bands of INPUT add up to {total:.2f} on average; the rest is “{OTHER}”.")
        elif total > _MOST_WHOLE:
            raise ImageError(
                f"The bands of INPUT add up to {total:.3g} on average, not 1; give one band of fractions for "
                "each material, and no other band."
            )
        elif total > 2 - _LEAST_WHOLE:
            feedback.warn(f"The bands of INPUT add up to {total:.2f} on average, and are scaled down to 1.")
        bands.tell_shade(feedback)

    def read(self, window: Window) -> np.ndarray:
        """(classes, rows, columns), all 0 where there is no data."""
        values, valid = self._bands.read(self._placed(window))
        values = self._bands.divide_out_shade(values, valid).astype(np.float32)
        if self._has_other:
            values = np.concatenate([values, (valid - values.sum(axis=0)).clip(0)[None]])
        return normalised(values)

    def _placed(self, window: Window) -> Window:
        return window._replace(row=window.row + self._area.row, column=window.column + self._area.column)

    def _mean_sum(self, feedback: Feedback) -> float:
        """Of the bands as they are stored, in windows spread over the map."""
        windows = cover(self.grid.shape, _PROBE_SIDE, _PROBE_SIDE)
        found: list[np.ndarray] = []
        for visited, index in enumerate(spread_order(len(windows))):
            if visited >= _PROBES and found:
                break
            feedback.check()
            values, valid = self._bands.read(self._placed(windows[index]))
            if valid.any():
                found.append(values.sum(axis=0)[valid])
        if not found:
            raise ImageError("INPUT has no valid pixel; check its nodata, and EXTENT.")
        return float(np.concatenate(found).mean())
