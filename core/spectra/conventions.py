"""The ways in which products store reflectance, and which of them a set of values allows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .scale import bright_level, given_scale, guess_scale, is_plausible, possible_scales
from .sensors import MOST_BANDS

_DIMMEST = 2e-4
_BRIGHT = (0.02, 1.5)  # the bright levels of scenes, from open water to snow


class Convention(NamedTuple):
    """Reflectance is (stored + offset) / scale."""

    scale: float
    offset: float = 0.0
    product: str = ""
    darkest: float = -math.inf  # the reflectance that the product's dark level stays above
    dimmest: float = 0.0  # below this bright level it is no longer the first guess

    def allows(self, spectra: np.ndarray) -> bool:
        dark, bright = (self.reflectance(level(spectra)) for level in (dark_level, bright_level))
        return dark >= self.darkest and _BRIGHT[0] <= bright <= _BRIGHT[1]

    def reflectance(self, stored: float) -> float:
        return (stored + self.offset) / self.scale


# Atmospheric correction leaves Landsat's water well below zero.
LANDSAT = Convention(1 / 2.75e-5, -0.2 / 2.75e-5, "Landsat Collection 2", darkest=-0.05)
SENTINEL_2 = Convention(10000.0, -1000.0, "Sentinel-2 since 2022", darkest=-0.01)
# Dimmer values are more likely ten-thousandths, as other drone software writes.
METASHAPE = Convention(32768.0, 0.0, "Metashape and MicaSense mosaics", dimmest=0.12)
PRODUCTS = (LANDSAT, SENTINEL_2, METASHAPE)
_SAME = 0.002  # of the scale; people round 36363.6 and 7272.7


def dark_level(spectra: np.ndarray) -> float:
    """The darkest band of a dark spectrum, unmoved by a tenth of the spectra or by zeros, which are fill."""
    lowest = np.where(np.isnan(spectra) | (spectra == 0), np.inf, spectra).min(axis=1)
    return float(np.sort(lowest)[len(lowest) // 10]) if len(lowest) else 0.0


def possible_conventions(
    spectra: np.ndarray,
    dtype: np.dtype | type = float,
    expected: Sequence[Convention] = (),
    conceivable: Sequence[Convention] = (),
) -> list[Convention]:
    """What undeclared `spectra` may mean, the likeliest first.

    The products that are `expected` come before the usual scales, and those only `conceivable` after.
    """
    level = bright_level(spectra)
    plain = [Convention(scale) for scale in possible_scales(level, guess_scale(level, dtype), dtype)]
    if 0 < level < _DIMMEST:  # a gain of 0.0001 has been applied twice
        plain.insert(0, Convention(1e-4))
    if spectra.shape[1] > MOST_BANDS:
        expected, conceivable = (), [METASHAPE] if dtype == np.uint16 else []
    products = [one for one in (*expected, *conceivable) if one.allows(spectra)]
    likely = [one for one in products if one in expected and one.reflectance(level) >= one.dimmest]
    return list(dict.fromkeys([*likely, *plain, *products]))


def as_given(
    possible: Sequence[Convention], level: float, scale: float | None, offset: float | None
) -> list[Convention]:
    """`possible` under the user's IMAGE_SCALE and IMAGE_OFFSET. `level` is the stored bright level."""
    if scale is not None:
        scale = given_scale(scale, "IMAGE_SCALE", level)
        if offset is not None:
            return [Convention(scale, stored_offset(offset, scale))]
        alike = [one._replace(scale=scale) for one in possible if abs(one.scale / scale - 1) < _SAME]
        return list(dict.fromkeys([*alike, Convention(scale)]))
    if offset is None:
        return list(possible)
    if offset == 0:
        return [one for one in possible if not one.offset]
    meant = [
        product
        for product in PRODUCTS
        if abs(stored_offset(offset, product.scale) - product.offset) < _SAME * product.scale
        and product.offset
        and is_plausible(level + product.offset, product.scale)
    ]
    others = [Convention(one.scale, stored_offset(offset, one.scale)) for one in possible if not one.offset]
    return meant or others


def stored_offset(offset: float, scale: float) -> float:
    """A user's offset in stored values: products quote both -0.2, in reflectance, and -1000."""
    if offset == -SENTINEL_2.offset:  # "+1000" is what was added, and nothing adds it again
        return SENTINEL_2.offset
    return offset * scale if abs(offset) <= 1 else offset
