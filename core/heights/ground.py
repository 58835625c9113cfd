"""Height above ground from a surface model alone."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

WIDEST_OBJECT = 61  # pixels; anything that holds a square this wide is taken for terrain
REACH = WIDEST_OBJECT  # how far away a height can change the result


def height_above_ground(dsm: np.ndarray) -> np.ndarray:
    """What a morphological opening removes: it keeps slopes and takes away trees and buildings."""
    lowest = ndimage.minimum_filter(np.where(np.isnan(dsm), np.inf, dsm), WIDEST_OBJECT, mode="nearest")
    return dsm - ndimage.maximum_filter(lowest, WIDEST_OBJECT, mode="nearest")
