"""What is measured at each fine cell. Inputs have `MARGIN` more cells on every side than results."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

_SURROUNDINGS = 5  # cells across; two passes of it make the mean that a cell is compared with
MARGIN = _SURROUNDINGS
_SMOOTH_M = 0.03  # roughness below this is noise
_INNER = (..., slice(MARGIN, -MARGIN), slice(MARGIN, -MARGIN))


def height_features(above_ground_m: np.ndarray) -> np.ndarray:
    """Log height, log roughness and relief, the rise above the surroundings. NaN in voids."""
    known = np.isfinite(above_ground_m)
    height = np.where(known, above_ground_m, 0).clip(0).astype(np.float32)
    level = np.log1p(height)
    roughness = _mean(np.abs(height - _mean(height, known, 3)), known, 3)
    relief = level - _mean(_mean(level, known, _SURROUNDINGS), known, _SURROUNDINGS)
    features = np.stack([level, np.log(roughness.clip(0) + _SMOOTH_M), relief])
    features[:, ~known] = np.nan
    return features[_INNER]


def colour_features(guide: np.ndarray, dark: np.ndarray) -> np.ndarray:
    """Log brightness, then each band's log ratio to it. `dark` is each band's level of noise."""
    logs = np.arcsinh(guide / dark[:, None, None]).astype(np.float32)
    brightness = logs.mean(axis=0, keepdims=True)
    return np.concatenate([brightness, logs - brightness])


def _mean(values: np.ndarray, known: np.ndarray, size: int) -> np.ndarray:
    """Of the known values in each square."""
    if known.all():
        return ndimage.uniform_filter(values, size)
    share = ndimage.uniform_filter(known.astype(np.float32), size)
    return ndimage.uniform_filter(values * known, size) / share.clip(1e-3)
