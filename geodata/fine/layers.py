"""The heights and the guide, as features of the fine cells."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.heights.survey import Survey, per_pixel
from ...core.sharpening.features import MARGIN, colour_features, height_features
from ...core.window import Window
from ..rasters.grid import Grid
from ..readers.aligned import AlignedBand
from ..writing.staging import PathLike

_MOST_GUIDE_BANDS = 4
_MOST_POINTS = 3  # of the guide across a cell
_DARK = 0.1  # of a band's mean
_USUAL_TOP_M = 15.0  # stands in for the unit of heights that have none


def open_guide(source: PathLike, grid: Grid, feedback: Feedback) -> list[AlignedBand]:
    def band(number: int) -> AlignedBand:
        return AlignedBand(source, grid, band=number, label="GUIDE", error=ImageError, feedback=feedback)

    first = band(1)
    numbers = np.linspace(1, first.band_count, min(first.band_count, _MOST_GUIDE_BANDS)).round()
    return [first, *(band(int(number)) for number in numbers[1:])]


@dataclass(frozen=True)
class FineLayers:
    survey: Survey
    guide: list[AlignedBand]
    dark: np.ndarray | None = None

    def calibrated(self, windows: list[Window]) -> FineLayers:
        dark = None
        if self.guide:
            values = np.concatenate([self._guide(w).reshape(len(self.guide), -1) for w in windows], axis=1)
            values = np.abs(values[:, np.isfinite(values).all(axis=0)])
            dark = _DARK * values.mean(axis=1) + 1e-12 if values.size else None
        return replace(self, survey=self.survey.calibrated(windows), dark=dark)

    def has_heights(self, window: Window) -> bool:
        return bool(np.isfinite(self.survey.surface(*_points(window, 1))).any())

    def has_guide(self, window: Window) -> bool:
        return bool(self.guide and np.isfinite(self.guide[0].at(*_points(window, 1))).any())

    def features(self, window: Window) -> np.ndarray:
        heights = self.survey.above_ground(padded(window, MARGIN))
        if not self.survey.in_metres:
            heights *= _USUAL_TOP_M / self.survey.top
        features = height_features(heights)
        if self.dark is None:
            return features
        return np.concatenate([features, colour_features(self._guide(window), self.dark)])

    def _guide(self, window: Window) -> np.ndarray:
        points = int(np.clip(round(self.guide[0].fineness), 1, _MOST_POINTS))
        return np.stack([per_pixel(band.at(*_points(window, points)), points) for band in self.guide])


def _points(window: Window, across: int) -> list[np.ndarray]:
    """Rows and columns of points, so many across each cell."""
    return [start + (np.arange(size * across) + 0.5) / across for start, size in zip(window, window[2:])]


def padded(window: Window, margin: int) -> Window:
    """With a margin on every side, even beyond the grid."""
    return Window(*(start - margin for start in window[:2]), *(size + 2 * margin for size in window[2:]))
