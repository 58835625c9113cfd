"""Asphalt and water are as dark as shadow, but lie where the sun reaches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from ..heights.open_ground import DIM, Relief, brightness_of
from .clusters import k_means

_CLUSTERS = 10
_MOST_PIXELS, _FEWEST_PIXELS = 1500, 20  # from one patch; in a cluster that is judged
_HELD = 0.9  # of a cluster's pixels; the rest are mixed, or half in shadow
_HIDDEN_SHARE = 0.35  # shadows have 0.5 to 1, and a road among houses up to 0.25
# The dark side of a crown is in no shadow that heights cast, but it stands above the ground nearby.
_CROWN_PIXELS = 15


class DarkGround(NamedTuple):
    centres: np.ndarray  # (clusters, bands): the dark spectra that are surfaces in the sun
    radii: np.ndarray  # how far from each its pixels lie

    def holds(self, spectra: np.ndarray) -> np.ndarray:
        """Which of (pixels, bands) are such a surface."""
        if not self.radii.size:
            return np.zeros(len(spectra), bool)
        return (cdist(spectra, self.centres) <= self.radii).any(axis=1)


def learn_dark_ground(patches: Sequence[tuple[np.ndarray, np.ndarray]], relief: Relief) -> DarkGround:
    """From (heights, reflectance) patches. Where no shadows were matched, nothing can be told."""
    none = DarkGround(np.empty((0, 0)), np.empty(0))
    if relief.sun_azimuth is None:
        return none
    spectra, hidden, low = map(np.concatenate, zip(*(_dark_pixels(*patch, relief) for patch in patches)))
    if len(spectra) < _FEWEST_PIXELS:
        return none
    centres, _ = k_means(spectra.astype(float), np.ones(len(spectra)), _CLUSTERS, np.random.default_rng(0))
    distances = cdist(spectra, centres)
    labels = distances.argmin(axis=1)
    sizes, hiddens, lows = (np.bincount(labels, weights, len(centres)) for weights in (None, hidden, low))
    sunlit = np.flatnonzero(
        (sizes >= _FEWEST_PIXELS) & (hiddens < _HIDDEN_SHARE * sizes) & (lows > sizes / 2)
    )
    return DarkGround(
        centres[sunlit], np.array([np.quantile(distances[labels == k, k], _HELD) for k in sunlit])
    )


def _dark_pixels(heights: np.ndarray, reflectance: np.ndarray, relief: Relief) -> tuple[np.ndarray, ...]:
    """Their spectra, whether the heights hide the sun from them, and whether they lie low."""
    brightness, hidden = brightness_of(reflectance), relief.hidden(heights)
    known = np.isfinite(heights) & ~relief.near_sunward_border(heights.shape)
    dark = np.nonzero(known & (brightness > 0) & (brightness < DIM * relief.lit))
    rows, columns = (indices[:: len(indices) // _MOST_PIXELS + 1] for indices in dark)
    floor = ndimage.minimum_filter(np.where(np.isnan(heights), np.inf, heights), _CROWN_PIXELS)
    return (
        reflectance[:, rows, columns].T,
        hidden[rows, columns],
        (heights < floor + relief.step)[rows, columns],
    )
