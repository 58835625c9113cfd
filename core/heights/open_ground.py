"""Which pixels are clear of height edges and cast shadows. Holds at any height datum and unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

REACH = 40  # pixels; the longest shadow
_AZIMUTHS = np.arange(16) * np.pi / 8
_DARKER = 0.75  # shadows are at most this bright, relative to the rest


@dataclass(frozen=True)
class Relief:
    step: float  # the smallest difference in height that is an edge rather than roughness
    sun_azimuth: float | None  # radians clockwise from the top of the image; None if no shadows show
    sun_slope: float  # height per pixel

    def clear(self, heights: np.ndarray) -> np.ndarray:
        """True away from edges and shadows, and in voids. Give a margin of `REACH` + 1."""
        near, around = _range(heights, 3), _range(heights, 9)
        avoided = (near > self.step) & (near > around / 2)  # a steady slope gives a quarter
        if self.sun_azimuth is not None:
            fan = self.sun_azimuth + _AZIMUTHS[1] * np.array([-0.7, 0, 0.7])  # it is known only roughly
            shadow = np.max([_horizon(heights, azimuth) for azimuth in fan], axis=0) > 0.7 * self.sun_slope
            avoided |= ndimage.binary_dilation(shadow, np.ones((3, 3)))  # the layers may be out of register
        return ~avoided


def learn_relief(patches: Sequence[tuple[np.ndarray, np.ndarray]]) -> Relief:
    """The sun that best explains the dark pixels in patches of (heights, brightness)."""
    known = [np.isfinite(heights) & (brightness > 0) for heights, brightness in patches]
    if sum(mask.sum() for mask in known) < 100:
        return Relief(np.inf, None, np.inf)
    relief = np.concatenate([_range(heights, 9)[mask] for (heights, _), mask in zip(patches, known)])
    logs = np.concatenate([np.log(brightness[mask]) for (_, brightness), mask in zip(patches, known)])
    step = 0.1 * float(np.quantile(relief, 0.99))
    best, result = 0.0, Relief(step, None, np.inf)
    for azimuth in _AZIMUTHS:
        slopes = np.concatenate(
            [_horizon(heights, azimuth)[mask] for (heights, _), mask in zip(patches, known)]
        )
        for slope in np.quantile(slopes, [0.6, 0.7, 0.8, 0.85, 0.9, 0.94, 0.97, 0.99]):
            hidden = slopes > slope
            if slope > 0 and hidden.sum() >= 20:
                contrast = logs[hidden].mean() - logs[~hidden].mean()
                explained = contrast**2 * hidden.var()
                if contrast < np.log(_DARKER) and explained > best:
                    best, result = explained, Relief(step, float(azimuth), float(slope))
    return result


def _range(heights: np.ndarray, size: int) -> np.ndarray:
    void = np.isnan(heights)
    highest = ndimage.maximum_filter(np.where(void, -np.inf, heights), size)
    lowest = ndimage.minimum_filter(np.where(void, np.inf, heights), size)
    return np.where(void, 0, highest - lowest)


def _horizon(heights: np.ndarray, azimuth: float) -> np.ndarray:
    """The steepest rise from each pixel to what lies toward `azimuth`, in height per pixel."""
    rows, columns = heights.shape
    padded, steepest = np.pad(heights, REACH, constant_values=np.nan), np.zeros(heights.shape)
    for distance in (*range(1, 12), *range(12, REACH + 1, 2)):
        down, right = round(-distance * np.cos(azimuth)), round(distance * np.sin(azimuth))
        ahead = padded[REACH + down :, REACH + right :][:rows, :columns]
        np.fmax(steepest, (ahead - heights) / np.hypot(down, right), out=steepest)
    return steepest
