"""Which pixels are clear of height edges and cast shadows. Holds at any height datum and unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

REACH = 40  # pixels; the longest shadow
MARGIN = REACH + 3  # how far away a height can change a result
_AZIMUTHS = np.arange(16) * np.pi / 8
_STEP_SHARE = 0.1  # of the tallest objects
_SLOPE_TRUSTED = 0.7  # shadows may be longer than the fitted sun makes them
_DARKER = 0.75  # shadows are at most this bright, relative to the rest
# Of the usual brightness in the sun. A pixel this dark is trusted only where nothing can have shaded it.
_DARK = 0.6
_DARK_EXTREME = 0.75  # a search for extremes ends on the darkest that it is allowed: half-shadow
DIM = 0.8  # in a shadow that the heights do show, a pixel must be this bright to count as lit


@dataclass(frozen=True)
class Relief:
    """Give each method a `MARGIN`, where the image has one."""

    step: float  # the smallest difference in height that is an edge rather than roughness
    sun_azimuth: float | None  # radians clockwise from the top of the image; None if no shadows show
    sun_slope: float  # height per pixel
    lit: float = 0.0  # the usual brightness in the sun

    @property
    def tallest(self) -> float:
        """The height of the tallest objects; 0 if it is not known."""
        return self.step / _STEP_SHARE if np.isfinite(self.step) else 0.0

    def edges(self, heights: np.ndarray) -> np.ndarray:
        """True beside a step, where pixels are mixed and the layers may be out of register."""
        near, around = _range(heights, 3), _range(heights, 9)
        return (near > self.step) & (near > around / 2)  # a steady slope gives a quarter

    def least_lit(self, heights: np.ndarray, *, for_extremes: bool = False) -> np.ndarray:
        """The brightness under which each pixel is taken for shadow. It is 0 in the open, and in voids.

        Heights miss many shadows: those within a crown, and those of whatever stands outside the image.
        `for_extremes` is stricter, and lets no pixel on an edge pass.
        """
        known = np.where(np.isnan(heights), -np.inf, heights)
        cast = self._cast(heights)
        shadeable = ndimage.maximum_filter(known, 9) > heights + self.step
        if self.sun_azimuth is not None:
            shadeable |= ndimage.maximum_filter(cast, 5)
            shadeable |= self.near_sunward_border(heights.shape)
        dark = _DARK_EXTREME if for_extremes else _DARK
        least = self.lit * np.where(cast, DIM, dark * shadeable) * np.isfinite(heights)
        return np.where(self.edges(heights), np.inf, least) if for_extremes else least

    def hidden(self, heights: np.ndarray) -> np.ndarray:
        """The likeliest shadows, with no allowance for error."""
        return _horizon(heights, self.sun_azimuth or 0.0) > self.sun_slope

    def near_sunward_border(self, shape: tuple[int, ...]) -> np.ndarray:
        """True where something outside the array could cast a shadow."""
        steepest = _horizon(np.zeros(shape), self.sun_azimuth or 0.0, beyond=self.tallest)
        return steepest > _SLOPE_TRUSTED * self.sun_slope

    def _cast(self, heights: np.ndarray) -> np.ndarray:
        if self.sun_azimuth is None:
            return np.zeros(heights.shape, bool)
        fan = self.sun_azimuth + _AZIMUTHS[1] * np.array([-0.7, 0, 0.7])  # it is known only roughly
        steepest = np.max([_horizon(heights, azimuth) for azimuth in fan], axis=0)
        shadow = steepest > _SLOPE_TRUSTED * self.sun_slope
        return ndimage.binary_dilation(shadow, np.ones((3, 3)))  # the layers may be out of register


def brightness_of(spectra: np.ndarray) -> np.ndarray:
    """Of (bands, ...). The root mean square, so that leaves, which are dark in most bands, are not dark."""
    return np.sqrt(np.einsum("b...,b...->...", spectra, spectra) / len(spectra))


def learn_relief(patches: Sequence[tuple[np.ndarray, np.ndarray]]) -> Relief:
    """The sun that best explains the dark pixels in patches of (heights, brightness)."""
    known = [np.isfinite(heights) & (brightness > 0) for heights, brightness in patches]
    if sum(mask.sum() for mask in known) < 100:
        return Relief(np.inf, None, np.inf)
    relief = np.concatenate([_range(heights, 9)[mask] for (heights, _), mask in zip(patches, known)])
    logs = np.concatenate([np.log(brightness[mask]) for (_, brightness), mask in zip(patches, known)])
    step = _STEP_SHARE * float(np.quantile(relief, 0.99))
    best, result = 0.0, Relief(step, None, np.inf, float(np.exp(np.median(logs))))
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
                    lit = float(np.exp(np.median(logs[~hidden])))
                    best, result = explained, Relief(step, float(azimuth), float(slope), lit)
    return result


def _range(heights: np.ndarray, size: int) -> np.ndarray:
    void = np.isnan(heights)
    highest = ndimage.maximum_filter(np.where(void, -np.inf, heights), size)
    lowest = ndimage.minimum_filter(np.where(void, np.inf, heights), size)
    return np.where(void, 0, highest - lowest)


def _horizon(heights: np.ndarray, azimuth: float, beyond: float = np.nan) -> np.ndarray:
    """The steepest rise from each pixel to what lies toward `azimuth`, in height per pixel.

    `beyond` is the height of everything outside the array.
    """
    rows, columns = heights.shape
    padded, steepest = np.pad(heights, REACH, constant_values=beyond), np.zeros(heights.shape)
    for distance in (*range(1, 12), *range(12, REACH + 1, 2)):
        down, right = round(-distance * np.cos(azimuth)), round(distance * np.sin(azimuth))
        ahead = padded[REACH + down :, REACH + right :][:rows, :columns]
        np.fmax(steepest, (ahead - heights) / np.hypot(down, right), out=steepest)
    return steepest
