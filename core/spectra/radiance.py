"""Telling radiance from reflectance by the marks that sunlight and the air leave on it."""

from __future__ import annotations

import numpy as np

_SUN_NM = 2490.0  # Planck's second constant over the sun's temperature
# Oxygen and water vapour: a centre, the clear wavelengths on either side, and the most that passes. Corrected
# images keep over 0.85 in both.
_ABSORPTIONS = ((762.0, 750.0, 780.0, 0.85), (940.0, 870.0, 990.0, 0.7))
_NEAR_NM = 8.0


def sunlight(wavelengths_nm: np.ndarray) -> np.ndarray:
    """The shape of the sun's spectrum, as a black body's."""
    shape = wavelengths_nm**-5.0 / np.expm1(_SUN_NM / wavelengths_nm)
    return shape / shape.max()


def has_absorptions(spectra: np.ndarray, wavelengths_nm: np.ndarray | None) -> bool:
    """Whether the typical spectrum has the dips that atmospheric correction removes. Takes narrow bands."""
    if wavelengths_nm is None:
        return False
    typical = np.median(spectra[:: len(spectra) // 200 + 1], axis=0)
    for *places, passes in _ABSORPTIONS:
        centre, *sides = (typical[np.abs(wavelengths_nm - place) <= _NEAR_NM] for place in places)
        if not all(map(len, (centre, *sides))) or not 0 < centre.min() < passes * min(map(np.mean, sides)):
            return False
    return True
