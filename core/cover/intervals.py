"""95% intervals for the mean fraction of a zone, from the expected error of its pixels.

Averaging cancels only the errors that pixels do not share. Unmixing's errors are shared by neighbours, which
hold the same roof or stand, and in part by the whole scene, which has the same library and the same light.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Round values that put the curve near the top of those of four real scenes at 1 to 30 m, as an interval that
# is too wide does less harm than one that is too narrow. benchmarks/cover.py measures how often they hold.
SCENE_WIDE = 0.25  # the share of a pixel's squared error that no averaging removes
_PATCH_PIXELS = 8.0  # so many neighbours err much as one
_FADING = 0.6  # 1 would be for patches that err independently; real ones cluster at every scale
_NORMAL_95 = 1.96


class Estimate(NamedTuple):
    """(materials, zones) each; NaN where unknown."""

    shares: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, shares: np.ndarray, margins: np.ndarray) -> Estimate:
        return cls(shares, (shares - margins).clip(0, 1), (shares + margins).clip(0, 1))


def left_by_averaging(pixels: np.ndarray) -> np.ndarray:
    """The share of the local squared error of a pixel that is left in the mean of so many neighbours."""
    return (1 + (pixels - 1).clip(0) / _PATCH_PIXELS) ** -_FADING


def with_interval(shares: np.ndarray, errors: np.ndarray, pixels: np.ndarray, scene_wide: float) -> Estimate:
    """`errors` is the root mean square in each zone of its pixels' expected errors."""
    left = scene_wide + (1 - scene_wide) * left_by_averaging(pixels)
    return Estimate.around(shares, _NORMAL_95 * errors * np.sqrt(left))
