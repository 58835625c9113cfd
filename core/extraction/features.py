"""Spectra and heights as points, whose distances say how unlike two surfaces are."""

from __future__ import annotations

import numpy as np

from ..heights.open_ground import brightness_of
from ..matmul import product
from .subspace import principal_axes

_COMPONENTS = 16
# Slope and the angle of the sun change brightness more than shape, so most of it is divided out.
_BRIGHTNESS_DIVIDED = 0.7
_DARKEST = 0.05  # of the usual brightness; the shape of anything darker is noise
_RAISED_M = (1.5, 3.0)  # from taller than a crop or a car, to as tall as a shed
RAISED_DISTANCE = 0.4  # about that between grass and bare soil


def spectral_features(spectra: np.ndarray) -> np.ndarray:
    """(spectra, features). Between equally bright spectra, a distance is about their angle in radians."""
    brightness = brightness_of(spectra.T)[:, None]
    usual = float(np.sqrt(np.mean(brightness**2))) or 1.0
    shapes = spectra / usual / (brightness / usual + _DARKEST) ** _BRIGHTNESS_DIVIDED
    mean, _, axes = principal_axes(shapes[:: len(shapes) // 5000 + 1])
    return product(shapes - mean, axes[:, :_COMPONENTS]) / np.sqrt(spectra.shape[1])


def raised(heights_m: np.ndarray) -> np.ndarray:
    """0 on the ground and 1 well above it; NaN stays. A roof is a roof, however high."""
    low_m, high_m = _RAISED_M
    return ((heights_m - low_m) / (high_m - low_m)).clip(0, 1)


def median_height(heights: np.ndarray) -> float:
    known = heights[np.isfinite(heights)]
    return float(np.median(known)) if known.size else np.nan
