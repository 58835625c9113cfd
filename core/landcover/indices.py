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
BARE_QUANTILE = 0.2  # of NDVI among grey pixels, many of which hold some dry or thin vegetation
_GREY, _GREEN = 0.015, 0.04  # excess green: at most of paving and tiles, and at least of leaves
_LEAST_STEP, _WIDEST = 0.1, 0.8  # in greenness from bare ground: to half green, and to the greenest
FINE_STEP = 0.25  # of the way to the greenest, where a small pixel is half green
_WET_STEP = 0.1  # in NDWI from bare ground to half wet
_WET_NDWI = (0.05, 0.5)  # the limits of half wet: nothing but water is wetter in any image
_SUNLIT_LAND, _WET_LAND = 0.4, 0.7  # of the scene's high near infrared: the least, and the most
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
            low, high = _RANGES_NM[name]
            raise ImageError(
                f"The image has no band in the {name} ({low} to {high} nm), which is needed to tell "
                "vegetation; check WAVELENGTHS and EXCLUDE_BANDS, or use “Find materials” and “Unmix”."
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
    bare_excess: float
    wet_ndwi: float
    wet_infrared: float
    half_green: float = _LEAST_STEP

    @classmethod
    def fit(cls, sample: Indices, mixing: float) -> Thresholds:
        """From pixels all over the scene. `mixing` is the chance that a pixel holds several covers."""
        high = float(np.quantile(sample.infrared, 0.9))
        land = (sample.infrared > max(_SUNLIT_LAND * high, _DARKEST_LAND)) & (sample.ndwi < _WET_NDWI[1])
        ndvi, ndwi, excess = _bare_ground(Indices(*(values[land] for values in sample)))
        wet = float(np.clip(ndwi + _WET_STEP, *_WET_NDWI)), max(_WET_LAND * high, _DARKEST_LAND)
        greenest = min(float(np.quantile(cls(ndvi, excess, *wet).greenness(sample), 0.98)), _WIDEST)
        # In a small pixel a middling NDVI is thin or dry vegetation; in a large one, a mixture.
        step = FINE_STEP + (0.5 - FINE_STEP) * mixing
        return cls(ndvi, excess, *wet, max(step * greenest, _LEAST_STEP))

    def greenness(self, indices: Indices) -> np.ndarray:
        """0 on bare ground. Excess green offsets the NDVI of red tiles."""
        return indices.ndvi - self.bare_ndvi + (indices.excess_green - self.bare_excess) / 2

    def green(self, indices: Indices) -> np.ndarray:
        """The share of vegetation. Green water has none."""
        return np.clip(self.greenness(indices) / (2 * self.half_green), 0, 1) * (1 - self.wet(indices))

    def wet(self, indices: Indices) -> np.ndarray:
        """The share of water, or of shadow, which looks the same."""
        dark = (indices.infrared < self.wet_infrared) | (indices.ndwi > _WET_NDWI[1])
        return np.clip(0.5 + (indices.ndwi - self.wet_ndwi) / _WET_STEP, 0, 1) * dark

    def surely_green(self, indices: Indices) -> np.ndarray:
        """Greener than any soil or roof."""
        looks_green = indices.excess_green > self.bare_excess + _GREY
        return self.greenness(indices) > _LEAST_STEP * np.where(looks_green, 1.7, 3)

    def surely_bare(self, indices: Indices) -> np.ndarray:
        """Less green than a tree without leaves."""
        return self.greenness(indices) < _LEAST_STEP / 2

    def surely_wet(self, indices: Indices) -> np.ndarray:
        """Wetter than a light shadow."""
        return indices.ndwi > self.wet_ndwi + _WET_STEP


def _bare_ground(land: Indices) -> tuple[float, float, float]:
    """Its NDVI, NDWI and excess green."""
    ndvi, ndwi, excess = _BARE_NDVI, _BARE_NDWI, 0.0
    if not land.ndvi.size:
        return ndvi, ndwi, excess
    most = np.clip(np.quantile(land.excess_green, 0.05), _GREY, _GREEN)  # a photograph may have a cast
    grey, green = land.excess_green < most, land.excess_green >= _GREEN
    if grey.mean() > 0.01:
        ndvi = min(ndvi, float(np.quantile(land.ndvi[grey], BARE_QUANTILE)))
        ndwi = float(np.median(land.ndwi[grey]))
        excess = float(np.clip(np.median(land.excess_green[grey]), -_GREY, _GREEN))
    if green.mean() > 2 / 3:  # the grey may be only shade and dry grass; bare ground lies beyond all green
        ndvi = min(ndvi, float(np.quantile(land.ndvi[green], 0.05)) - 2 * _LEAST_STEP)
        ndwi = max(ndwi, float(np.quantile(land.ndwi[green], 0.95)) + _WET_STEP)
    return ndvi, ndwi, excess


def _contrast(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first - second) / (first + second)
