"""The map that is sharpened, as shares that add up to 1 whatever tool made it."""

from __future__ import annotations

import numpy as np

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.sharpening.posterior import normalised
from ...core.window import Window, cover
from ..maps.fractions import Fractions, check_sum
from ..rasters.grid import Extent
from ..readers.blocks import spread_order

OTHER = "other"
_PROBE_SIDE, _PROBES = 128, 64
_LEAST_WHOLE = 0.95  # bands that add up to less leave room for materials that are not mapped


class CoarseMap:
    """The part within EXTENT. `classes` are `materials`, and `OTHER` if those do not fill the pixels."""

    def __init__(self, bands: Fractions, extent: Extent | None, feedback: Feedback) -> None:
        self._bands = bands
        self._area = bands.grid.window_of(extent) if extent else Window(0, 0, *bands.grid.shape)
        self.grid, self.materials = bands.grid.cropped(self._area), bands.materials
        values = self._sample(feedback)
        total = float(values.sum(axis=0).mean())
        self._has_other = bands.shade is None and (len(values) == 1 or total < _LEAST_WHOLE)
        self.classes = [*self.materials, OTHER] if self._has_other else self.materials
        if self._has_other and total >= 0:
            feedback.note(f"The bands of INPUT add up to {total:.2f} on average; the rest is “{OTHER}”.")
        if not (self._has_other and 0 <= total <= 1):
            check_sum("INPUT", total, len(values), feedback)
        if (below := -values.clip(max=0).sum(axis=0).mean()) > 0.005:
            feedback.warn(
                f"INPUT has negative fractions, which count as 0, so totals may change by {100 * below:.1f} "
                "points; unmix with fractions held between 0 and 1."
            )
        bands.tell_shade(feedback)

    def read(self, window: Window) -> np.ndarray:
        """(classes, rows, columns), all 0 where there is no data."""
        values, valid = self._bands.read(self._placed(window))
        values = self._bands.divide_out_shade(values.clip(0), valid).astype(np.float32)
        if self._has_other:
            values = np.concatenate([values, (valid - values.sum(axis=0)).clip(0)[None]])
        return normalised(values)

    def _placed(self, window: Window) -> Window:
        return window._replace(row=window.row + self._area.row, column=window.column + self._area.column)

    def _sample(self, feedback: Feedback) -> np.ndarray:
        """Valid pixels as they are stored, from windows spread over the map."""
        windows, found = cover(self.grid.shape, _PROBE_SIDE, _PROBE_SIDE), []
        for visited, index in enumerate(spread_order(len(windows))):
            if visited >= _PROBES and found:
                break
            feedback.check()
            values, valid = self._bands.read(self._placed(windows[index]))
            if valid.any():
                found.append(values[:, valid][:, :: 4 if valid.size == valid.sum() > 4096 else 1])
        if not found:
            raise ImageError("INPUT has no valid pixel; check its nodata, and EXTENT.")
        return np.concatenate(found, axis=1)
