"""Pixels that would need less than no shade are dimmed, or the fit would swap in brighter materials."""

from __future__ import annotations

import numpy as np

from ..mixing import Mixing
from ..products import mixed


def learn_dimming(mixing: Mixing, coordinates: np.ndarray, shade: int) -> float:
    """The share of the excess light that is real. The rest is error, which shade >= 0 helps to undo."""
    lit = _lit(mixing, coordinates - mixing.vertices[:, shade, None], shade)
    if not (lit > 1).any():
        return 0.0
    expected = np.sum((mixing.directions[:, shade] / mixing.gains) ** 2)
    return float(max(1 - expected / np.mean((lit[lit > 1] - 1) ** 2), 0))


def dimmed(mixing: Mixing, coordinates: np.ndarray, shade: int, dimming: float) -> np.ndarray:
    origin = mixing.vertices[:, shade, None, None].astype(np.float32)
    offsets = coordinates - origin
    return origin + offsets / np.maximum(_lit(mixing, offsets, shade), 1) ** dimming


def _lit(mixing: Mixing, offsets: np.ndarray, shade: int) -> np.ndarray:
    """One less the unconstrained fraction of shade, from the offsets to its coordinates."""
    return -mixed(mixing.directions[None, :, shade] / mixing.gains, offsets)[0]
