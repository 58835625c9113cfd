"""How much of each pixel is green, and how much is wet, by band ratios.

A photograph's near infrared has a gain of its own, so paving may have any NDVI from -0.4 to 0.1. Its visible
bands are balanced, though: what is not green to the eye shows where the indices of bare ground lie.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import ImageError

_RANGES_NM = {"blue": (440, 515), "green": (520, 590), "red": (620, 695), "near infrared": (760, 960)}

_BARE_NDVI, _BARE_NDWI = 0.1, -0.15  # in reflectance; the NDVI is also the highest that is believed
_GREY, _GREEN = 0.015, 0.04  # excess green: at most of paving and tiles, and at least of leaves
_DARK = 0.4  # of the scene's high near infrared; water and shadow are darker
_LEAST_STEP = 0.1  # in greenness, from bare ground to a pixel that counts as half green
_WET_STEP, _WET_NDWI, _OPEN_WATER_NDWI = 0.12, 0.05, 0.42
_DARKEST_LAND = 0.06  # reflectance in the near infrared


class Indices(NamedTuple):
    ndvi: np.ndarray
    ndwi: np.ndarray  # McFeeters' index, of green and near infrared
    excess_green: np.ndarray  # over the mean of blue and red; 0 without those bands
    infrared: np.ndarray


def band_groups(wavelengths_nm: np.ndarray | None) -> dict[str, np.ndarray]:
    """The bands that make up blue, green, red and near infrared. Only the last two are needed."""
    if wavelengths_nm is None:
        raise ImageError(
            "The image has no wavelengths, so its red and near-infrared bands are not known; give one for "
            "each band in WAVELENGTHS, such as 650, 550, 470, 840 for red, green, blue and near infrared."
        )
    groups = {
        name: np.flatnonzero((wavelengths_nm >= low) & (wavelengths_nm <= high))
        for name, (low, high) in _RANGES_NM.items()
    }
    for name in ("red", "near infrared"):
        if not groups[name].size:
            raise ImageError(
                "The image has no {} band ({} to {} nm) in use, and vegetation cannot be told without one; "
                "check WAVELENGTHS and EXCLUDE_BANDS, or take samples with “Sample endmembers” and use "
                "“Unmix”.".format(name, *_RANGES_NM[name])
            )
    return {name: bands for name, bands in groups.items() if bands.size}


def indices_of(spectra: np.ndarray, groups: dict[str, np.ndarray]) -> Indices:
    """Of (bands, ...). Dark water is often below 0 after atmospheric correction."""
    means = {name: np.maximum(spectra[bands].mean(axis=0), 1e-4) for name, bands in groups.items()}
    red, infrared = means["red"], means["near infrared"]
    green = means.get("green", red)
    beside = (means["blue"] + red) / 2 if len(means) == len(_RANGES_NM) else green
    return Indices(_contrast(infrared, red), _contrast(green, infrared), _contrast(green, beside), infrared)


@dataclass(frozen=True)
class Thresholds:
    bare_ndvi: float
    half_green: float  # the greenness of a pixel that is half vegetation
    wet_ndwi: float
    dark_infrared: float

    def greenness(self, indices: Indices) -> np.ndarray:
        """0 on bare ground."""
        return indices.ndvi - self.bare_ndvi + EX * indices.excess_green

    def green(self, indices: Indices) -> np.ndarray:
        """The share of vegetation. Green water is dark in the infrared, and has none."""
        return np.clip(self.greenness(indices) / (2 * self.half_green), 0, 1) * (1 - self.wet(indices))

    def leafy(self, indices: Indices) -> np.ndarray:
        """Where no soil or roof could be as green."""
        looks_green = (indices.excess_green > _GREEN * 0.75) | (indices.ndvi > 0.35)
        return (self.greenness(indices) > 2 * _LEAST_STEP) & looks_green

    def wet(self, indices: Indices) -> np.ndarray:
        """The share of water, or of shadow, which looks the same."""
        dark = (indices.infrared < self.dark_infrared) | (indices.ndwi > _OPEN_WATER_NDWI)
        return np.clip(0.5 + (indices.ndwi - self.wet_ndwi) / _WET_STEP, 0, 1) * dark


EX, STEP = 0.5, 0.25


def fit_thresholds(sample: Indices, mixing: float) -> Thresholds:
    """From pixels all over the scene. `mixing` is the chance that a pixel holds several covers."""
    high_infrared = float(np.quantile(sample.infrared, 0.9))
    land = (sample.infrared > max(_DARK * high_infrared, _DARKEST_LAND)) & (sample.ndwi < _OPEN_WATER_NDWI)
    bare_ndvi, bare_ndwi = _BARE_NDVI, _BARE_NDWI
    if land.any():
        ndvi, ndwi, excess, _ = (values[land] for values in sample)
        bare = excess < np.clip(np.quantile(excess, 0.05), _GREY, _GREEN)  # a photograph may have a cast
        if bare.mean() > 0.01:
            bare_ndvi, bare_ndwi = np.quantile(ndvi[bare], QB), np.quantile(ndwi[bare], 1 - QB)
        else:  # all is green, so bare ground would lie beyond the least green
            bare_ndvi = np.quantile(ndvi, 0.05) - 2 * _LEAST_STEP
            bare_ndwi = np.quantile(ndwi, 0.95) + 2 * _LEAST_STEP
    bare_ndvi = min(float(bare_ndvi), _BARE_NDVI)
    greenest = np.quantile(sample.ndvi + EX * sample.excess_green, 0.98) - bare_ndvi
    # In a small pixel a middling NDVI is thin or dry vegetation; in a large one, a mixture.
    half_green = max(float(greenest) * (STEP + (0.5 - STEP) * mixing), _LEAST_STEP)
    wet_ndwi = float(np.clip(bare_ndwi + _WET_STEP, _WET_NDWI, _OPEN_WATER_NDWI))
    return Thresholds(bare_ndvi, half_green, wet_ndwi, max(0.55 * high_infrared, _DARKEST_LAND))


QB = 0.4


def _contrast(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first - second) / (first + second)
