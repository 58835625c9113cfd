"""95% intervals for the mean fraction of a zone, from the expected error of its pixels.

Averaging cancels only the errors that pixels do not share. Unmixing's errors are shared by neighbours, which
hold the same roof or stand, and in part by the whole scene, which has the same library and the same light.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Round values from real scenes at 1 to 30 m; benchmarks/cover.py measures how often they hold. Each is for
# pixels smaller than a roof or a stand, and then for wider ones, whose errors are more their own.
_WIDE_M2 = 100
_SCENE_WIDE = (0.25, 0.12)  # the share of a pixel's squared error that no averaging removes
_PATCH_PIXELS = (8.0, 4.0)  # so many neighbours err much as one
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


def left_by_averaging(pixels: np.ndarray, wide: bool = False) -> np.ndarray:
    """The share of the local squared error of a pixel that is left in the mean of so many neighbours."""
    return (1 + (pixels - 1).clip(0) / _PATCH_PIXELS[wide]) ** -_FADING


def with_interval(
    shares: np.ndarray, errors: np.ndarray, pixels: np.ndarray, pixel_m2: float, scene_wide: float | None
) -> Estimate:
    """`errors` is the root mean square in each zone of its pixels' expected errors."""
    wide = pixel_m2 >= _WIDE_M2
    scene_wide = _SCENE_WIDE[wide] if scene_wide is None else scene_wide
    left = scene_wide + (1 - scene_wide) * left_by_averaging(pixels, wide)
    return Estimate.around(shares, _NORMAL_95 * errors * np.sqrt(left))
