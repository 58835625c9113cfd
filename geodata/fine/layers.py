"""The heights and the guide, as features of the fine cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.heights.survey import Survey
from ...core.sharpening.features import Scales, height_features
from ...core.window import Window
from .fine_grid import centres, padded
from .guide import Guide


@dataclass(frozen=True)
class FineLayers:
    survey: Survey
    guide: Guide | None

    def has_heights(self, window: Window) -> bool:
        return bool(np.isfinite(self.survey.surface(*centres(window))).any())

    def calibrated(self, windows: list[Window]) -> FineLayers:
        return FineLayers(self.survey.calibrated(windows), self.guide and self.guide.calibrated(windows))

    def features(self, window: Window) -> np.ndarray:
        scales = Scales.of(self.survey.pixel_m, self.survey.fineness)
        heights = self.survey.above_ground(padded(window, scales.margin)) * self.survey.metres
        features = height_features(heights, scales)
        return np.concatenate([features, self.guide.features(window)]) if self.guide else features
