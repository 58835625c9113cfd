"""A first map of any window by the rules, and the pixels in it that leave little doubt."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..heights.survey import Survey
from ..window import Window
from .indices import Thresholds, indices_of
from .rules import LOW_VEGETATION, PAVED, ROOF, TREE, WATER, cover_shares, fit_green_rates, mixing_at
from .structure import read_structure

_PATCH_M = 3.0  # nothing narrower proves a cover: edges, cars and dead branches are
_BANK_M, _MOST_MARGIN = 20.0, 32  # how far water may reach into shadow; and in pixels


class Mapped(NamedTuple):
    """Of a window."""

    spectra: np.ndarray
    valid: np.ndarray
    shares: np.ndarray  # (covers, ...)
    heights: np.ndarray  # (2, ...), as in `Structure`
    purity: np.ndarray  # (covers, ...): the shares around each pixel that may be a sample, else 0
    sure: np.ndarray  # (covers, ...): where a cover is beyond doubt


@dataclass(frozen=True)
class FirstMap:
    shape: tuple[int, int]
    read: Callable[[Window], tuple[np.ndarray, np.ndarray]]
    sunlit: Callable[[Window, np.ndarray], np.ndarray]
    survey: Survey
    metres_per_unit: float
    bands: dict[str, np.ndarray]
    thresholds: Thresholds
    green_rates: np.ndarray | None = None

    def fitted(self, windows: list[Window], check: Callable[[], None]) -> FirstMap:
        """With the `green_rates` of these windows."""
        pixels = []
        for window in windows:
            check()
            spectra, valid = self.read(window)
            strata = read_structure(self.survey, self.metres_per_unit, window).strata
            green = self.thresholds.green(indices_of(spectra, self.bands))
            pixels.append(np.array([green, *strata])[:, valid & np.isfinite(strata[0])])
        green, *strata = np.hstack(pixels)
        return replace(self, green_rates=fit_green_rates(green, np.array(strata)))

    def __call__(self, window: Window) -> Mapped:
        pixel_m = self.survey.pixel_m
        patch, bank = (min(round(metres / pixel_m), _MOST_MARGIN) for metres in (_PATCH_M, _BANK_M))
        patch, bank = patch | 1, max(bank, 1)
        outer = window.grown(bank + 2 * patch, self.shape)
        spectra, valid = self.read(outer)
        strata, heights = read_structure(self.survey, self.metres_per_unit, outer)
        measured = valid & np.isfinite(strata[0])
        indices = indices_of(spectra, self.bands)
        wet, lit = self.thresholds.wet(indices) * valid, self.sunlit(outer, spectra)
        # Water often returns no pulse. Of any other void, nothing is known.
        strata = np.where(measured, strata, [(1 + wet) / 2, (1 - wet) / 4, (1 - wet) / 4])

        # Shadow looks like water, so water is what the sun reaches, and what adjoins that.
        wet_ground = np.minimum(wet, strata[0])
        level = SURE - DROP * mixing_at(pixel_m)
        open_water = ndimage.minimum_filter((wet_ground > max(level, 0.5)) & lit, patch)
        reached = ndimage.binary_dilation(open_water, np.ones((3, 3)), bank, mask=wet_ground > 0)
        water = wet_ground * (reached | (lit & LOOSE))
        shares = cover_shares(self.thresholds.green(indices), water, strata, self.green_rates)

        usable = np.array([*[measured] * WATER, valid])
        usable[PAVED] &= lit | (wet == 0) | SHADED
        proof = np.empty_like(usable)
        proof[ROOF] = strata[1] > level / 2
        proof[PAVED] = lit
        proof[[TREE, LOW_VEGETATION]] = self.thresholds.leafy(indices)
        proof[WATER] = lit
        sure = ndimage.minimum_filter(usable & proof & (shares > level), (1, patch, patch))
        sure[WATER] = open_water
        purity = ndimage.uniform_filter(shares, (1, patch, patch)) * (usable & (shares > min(level, 0.5)))
        if pixel_m > 3:
            purity = purity + (purity > 0) * 0.1 * np.array([-1, -1, 1, 1, -1])[:, None, None] * indices.ndvi
        inner = (..., *window.within(outer).slices)
        return Mapped(*(layer[inner] for layer in (spectra, valid, shares, heights, purity, sure)))


SURE, DROP, LOOSE, SHADED = 0.7, 0.5, False, True
