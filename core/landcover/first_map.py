"""A first map of any window by the rules, and its surest pixels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..heights.survey import Survey
from ..source import Source, take_sample
from ..window import Window
from .indices import Thresholds, indices_of
from .rules import COVERS, ROOF, TREE, USUALLY_GREEN, WATER, cover_shares, fit_green_rates, mixing_at
from .structure import GROUND, ROUGH, SMOOTH, read_structure

_NARROWEST_M = 3.0  # nothing narrower proves a cover: edges, cars and dead branches are
_BANK_M = 20.0  # how far water is followed into shadow
_SHADOW_M, _LOW_SUN = 80.0, 0.7  # a long shadow, and the tangent of a low sun's elevation
_MOST_PIXELS = 24  # for any of those lengths, as windows are read with margins
_SURE_SHARE = 0.7  # of a small pixel
_SHORE_SHARE = 0.7


class Mapped(NamedTuple):
    """Of a window."""

    spectra: np.ndarray
    valid: np.ndarray
    shares: np.ndarray  # (covers, ...)
    heights: np.ndarray  # (2, ...), as in `Structure`
    purity: np.ndarray  # (covers, ...): ranks the pixels that may be samples; 0 for the others
    sure: np.ndarray  # (covers, ...): where a cover is surely present


@dataclass(frozen=True)
class FirstMap:
    shape: tuple[int, int]
    read: Callable[[Window], tuple[np.ndarray, np.ndarray]]
    sunlit: Callable[[Window, np.ndarray], np.ndarray]
    survey: Survey
    bands: dict[str, np.ndarray]
    thresholds: Thresholds
    green_rates: np.ndarray = field(default_factory=USUALLY_GREEN.copy)

    def fitted(self, check: Callable[[], None]) -> FirstMap:
        """With the scene's own `green_rates`."""

        def surveyed(window: Window) -> bool:
            return bool(
                np.isfinite(self.survey.surface(*self.survey.centres(window, 1, (0, 0), (0, 0)))).any()
            )

        pixels = []
        for window, spectra, valid in take_sample(Source(self.shape, self.read), check, surveyed).patches():
            check()
            strata = read_structure(self.survey, window).strata
            green = self.thresholds.green(indices_of(spectra, self.bands))
            pixels.append(np.array([green, *strata])[:, valid & np.isfinite(strata[GROUND])])
        table = np.hstack(pixels)
        return replace(self, green_rates=fit_green_rates(table[0], table[1:]))

    def __call__(self, window: Window) -> Mapped:
        pixel_m, mixing = self.survey.pixel_m, mixing_at(self.survey.pixel_m)
        patch, bank, reach = (
            int(np.clip(round(metres / pixel_m), 1, _MOST_PIXELS))
            for metres in (_NARROWEST_M, _BANK_M, _SHADOW_M)
        )
        patch |= 1
        outer = window.grown(patch + bank + reach, self.shape)
        spectra, valid = self.read(outer)
        indices, sunlit = indices_of(spectra, self.bands), self.sunlit(outer, spectra)
        wet = self.thresholds.wet(indices) * valid
        strata, heights, ground_m = read_structure(self.survey, outer)
        measured = valid & np.isfinite(strata[GROUND])
        # Water often returns no pulse. Of any other void, nothing is known.
        strata = np.where(measured, strata, [(1 + wet) / 2, (1 - wet) / 4, (1 - wet) / 4])
        wet = np.minimum(wet, strata[GROUND])
        sure_share = self._sure_shares()[:, None, None]

        # Shadow looks like water, so water is what the sun reaches, and what adjoins that.
        tops_m = np.where(strata[GROUND] < 0.75, np.nan_to_num(heights[1]), 0) * self.survey.metres
        exposed = ~_overlooked(ground_m, tops_m, pixel_m, reach)
        if reach < _MOST_PIXELS:  # a reach that was cut short misses long shadows
            sunlit = sunlit | exposed
        clear = sunlit & (exposed | self.thresholds.surely_wet(indices))
        open_water = ndimage.minimum_filter((wet > np.maximum(sure_share[WATER], 0.5)) & clear, patch)
        lake = ndimage.binary_dilation(open_water, np.ones((3, 3)), bank, mask=wet > 0)
        lake |= clear & (wet > 0.5)
        shore = ndimage.maximum_filter(lake, 3) & ~lake  # a little land hides water from the index
        water = np.maximum(wet * (lake | clear), shore * strata[GROUND] * np.float32(_SHORE_SHARE * mixing))
        shares = cover_shares(self.thresholds.green(indices), water, strata, self.green_rates)

        dry_land, green = measured & ~lake & ~shore, self.thresholds.surely_green(indices)
        bare = self.thresholds.surely_bare(indices)
        built, paved = (strata[SMOOTH] > sure_share[ROOF] / 2) | (sunlit & bare), sunlit | (bare & (wet == 0))
        lawn = green & (strata[GROUND] > 0.75)  # a crown over dark ground makes a whole pixel green
        usable = np.array([measured, dry_land, measured, dry_land, valid])
        proven = usable & np.array([built, paved, green, lawn, open_water]) & (shares > sure_share)
        sure = ndimage.minimum_filter(proven, (1, patch, patch))
        sure[WATER] = open_water
        # The shares stop at 1 short of the purest pixels, which NDVI still tells apart.
        purity = ndimage.uniform_filter(shares, (1, patch, patch)) + 1
        purity += 0.1 * np.array([-1, -1, 1, 1, -1], np.float32)[:, None, None] * indices.ndvi
        purity *= usable & (shares > np.minimum(sure_share, 0.5))
        inner = (..., *window.within(outer).slices)
        return Mapped(*(layer[inner] for layer in (spectra, valid, shares, heights, purity, sure)))

    def _sure_shares(self) -> np.ndarray:
        """How much of a pixel each cover must fill to be sure. Few crowns or houses fill a large one."""
        mixing = mixing_at(self.survey.pixel_m)
        shares = np.full(len(COVERS), _SURE_SHARE - 0.5 * mixing)
        # Where smooth things are as green as rough ones, they are crowns too, and roofs need more proof.
        has_houses = self.green_rates[SMOOTH] < self.green_rates[ROUGH] - 0.3
        shares[[TREE, ROOF] if has_houses else TREE] -= 0.15 * mixing
        return shares


def _overlooked(ground_m: np.ndarray, tops_m: np.ndarray, pixel_m: float, reach: int) -> np.ndarray:
    """Where a hill or an object within `reach` pixels could cast a shadow, whichever side the sun is on."""
    surface_m = np.nan_to_num(ground_m + tops_m, nan=-np.inf)
    radii = {max(round(reach / part), 1) for part in (8, 4, 2, 1)}
    ceilings = [ndimage.maximum_filter(surface_m, 2 * r + 1) - _LOW_SUN * pixel_m * r for r in radii]
    return np.max(ceilings, axis=0) > ground_m
