"""Measures the sky's light across the edges of shadows, and what sunlit pixels are like."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..bins import band_groups
from ..edges import squared_norm
from ..matmul import mixed
from ..window import Window
from .shadows import EDGE_M, Sunlight, shade_limits
from .sun import Sun
from .survey import Survey

_PAIR_STEPS = (2, 3, 4)  # times `EDGE_M`, from a shaded pixel to a sunlit one of the same ground
_SAME_HEIGHT = 0.06  # of `Survey.top`
_FEWEST_PAIRS = 20
_SKY = (0.03, 0.95)  # limits of the sky's share of the light
_REFERENCES = 64  # sunlit pixels that stand for all
_BANDWIDTH = 0.3  # of their spread
_LEAST_SPREAD = 0.15  # in log reflectance: dark pixels are noisy, and the sky is not the same everywhere


class _Piece(NamedTuple):
    spectra: np.ndarray
    valid: np.ndarray
    height: np.ndarray
    least: np.ndarray
    cast: np.ndarray
    most: np.ndarray

    @property
    def sunny(self) -> np.ndarray:
        return self.valid & (self.cast + self.most < 0.3)

    def pairs(self, survey: Survey, narrow: bool) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Spectra in shadow, those in the sun nearby at the same height, and the first's share of shadow.

        Shadows that are `narrow` have no pixel clear of their edges, so their darker half serves.
        """
        dark, sunny = self.valid & (self.cast + self.least > 1), self.sunny
        if narrow and (dark := self.valid & (self.cast > 0.6)).any():
            brightness = squared_norm(self.spectra)
            dark &= brightness <= np.median(brightness[dark])
        for lag in {round(step * max(EDGE_M / survey.pixel_m, 1)) for step in _PAIR_STEPS}:
            for ends in ((np.s_[..., lag:, :], np.s_[..., :-lag, :]), (np.s_[..., lag:], np.s_[..., :-lag])):
                for near, far in (ends, ends[::-1]):
                    level = np.abs(self.height[near] - self.height[far]) < _SAME_HEIGHT * survey.top
                    used = dark[near] & sunny[far] & level
                    yield self.spectra[near][:, used], self.spectra[far][:, used], self.cast[near][used]


def learn_sunlight(
    survey: Survey, suns: Sequence[Sun], patches: Sequence[tuple[Window, np.ndarray, np.ndarray]]
) -> Sunlight | None:
    """From windows with their spectra and valid pixels. None if too few shadows show the sky's colour."""
    pieces = [
        _Piece(spectra, valid, survey.above_ground(at), *shade_limits(survey, suns, at))
        for at, spectra, valid in patches
    ]
    for narrow in (False, True):
        pairs = [pair for piece in pieces for pair in piece.pairs(survey, narrow)]
        under, beside, shares = (np.hstack(parts) for parts in zip(*pairs))
        if len(shares) >= _FEWEST_PAIRS:
            break
    else:
        return None
    pixels = np.hstack([piece.spectra[:, piece.sunny] for piece in pieces])
    groups, floor = band_groups(len(pixels)), 0.02 * float(np.abs(pixels).mean())

    def logarithms(spectra: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(mixed(groups, spectra), 0) + floor)

    alike = _of_one_material(logarithms(under) - logarithms(beside))
    ratio = under[:, alike].mean(axis=1) / np.maximum(beside[:, alike].mean(axis=1), 1e-6)
    sky = np.clip(1 - (1 - ratio) / shares[alike].mean(), *_SKY)

    logs = logarithms(pixels[:, np.random.default_rng(0).integers(0, pixels.shape[1], _REFERENCES)])
    kernel = _BANDWIDTH**2 * (np.atleast_2d(np.cov(logs)) + _LEAST_SPREAD**2 * np.eye(len(logs)))
    whitening = linalg.inv(linalg.cholesky(2 * kernel, lower=True))
    centre = logs.mean(axis=1, keepdims=True)
    return Sunlight(
        survey, tuple(suns), sky, groups, floor, whitening, mixed(whitening, logs - centre), centre
    )


def _of_one_material(ratios: np.ndarray) -> np.ndarray:
    """The pairs whose log ratios (groups, pairs) are those of the light alone. Most straddle two materials.

    Skylight changes steadily with wavelength, whereas two materials differ in steps.
    """
    smooth = squared_norm(np.diff(ratios, min(2, len(ratios) - 1), axis=0))
    kept = np.flatnonzero(smooth <= np.quantile(smooth, 0.4))
    distances = squared_norm(ratios[:, kept] - np.median(ratios[:, kept], axis=1, keepdims=True))
    return kept[distances <= np.quantile(distances, 0.6)]
