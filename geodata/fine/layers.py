"""The heights and the guide, as features of the fine cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.heights.survey import Survey
from ...core.sharpening.features import MARGIN, height_features
from ...core.window import Window
from .fine_grid import centres, padded
from .guide import Guide

_USUAL_TOP_M = 15.0  # stands in for the unit of heights that have none
_LONGEST_STEP = 16  # cells


@dataclass(frozen=True)
class FineLayers:
    survey: Survey
    guide: Guide | None

    def has_heights(self, window: Window) -> bool:
        return bool(np.isfinite(self.survey.surface(*centres(window))).any())

    def calibrated(self, windows: list[Window]) -> FineLayers:
        return FineLayers(self.survey.calibrated(windows), self.guide and self.guide.calibrated(windows))

    def features(self, window: Window) -> np.ndarray:
        step = int(np.clip(round(1 / self.survey.fineness), 1, _LONGEST_STEP))  # where cells repeat a height
        heights = self.survey.above_ground(padded(window, MARGIN * step))
        if not self.survey.in_metres:
            heights *= _USUAL_TOP_M / self.survey.top
        features = height_features(heights, step)
        return np.concatenate([features, self.guide.features(window)]) if self.guide else features
