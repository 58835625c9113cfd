"""Finding the bands and values that hold no measurement, from a sample of spectra (pixels, bands)."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..matmul import product

WATER_VAPOUR_NM = ((1340.0, 1445.0), (1790.0, 1955.0))
_FEWEST_PIXELS = 30  # for statistics of a band
_FEWEST_BANDS = 20  # for neighbouring bands to resemble each other


def flat_values(spectra: np.ndarray) -> np.ndarray:
    """The value of each spectrum that has only one, gaps aside; NaN for the others."""
    low, high = np.fmin.reduce(spectra, axis=1), np.fmax.reduce(spectra, axis=1)
    return np.where(low == high, low, np.nan)


def empty_bands(spectra: np.ndarray) -> np.ndarray:
    """Bands with so many gaps that losing the band is better than losing the pixels."""
    gaps = np.isnan(spectra).mean(axis=0)
    patchy = (gaps > 0.25) & (len(spectra) >= _FEWEST_PIXELS)
    return (gaps == 1) | (patchy if patchy.mean() < 0.5 else gaps > 0.95)


def band_noise(spectra: np.ndarray) -> np.ndarray:
    """The deviation of each band that other bands do not explain; zero if there is too little to tell."""
    spectra = spectra[:: len(spectra) // 1000 + 1].astype(np.float64)
    pixels, bands = spectra.shape
    if pixels < _FEWEST_PIXELS or bands < _FEWEST_BANDS:
        return np.zeros(bands)
    # Leaving out whole spectra keeps glints from counting, and keeps mixtures exact.
    brightness = np.abs(spectra).mean(axis=1)
    spectra = spectra[brightness <= np.percentile(brightness, 98)]
    spectra -= spectra.mean(axis=0)

    gram = product(spectra.T, spectra)
    gram[np.diag_indices(bands)] += 1e-12 * gram.diagonal() + 1e-30
    distant = np.linspace(0, bands - 1, min(12, pixels // 5) + 2)[1:-1].astype(int).tolist()
    weights = np.eye(bands)
    for band in range(bands):  # regress it on its neighbours and on a few distant bands
        others = sorted({*distant, *range(max(band - 2, 0), min(band + 3, bands))} - {band})
        weights[others, band] = -np.linalg.solve(gram[np.ix_(others, others)], gram[others, band])
    noise = _deviation(product(spectra, weights), len(distant) + 4)

    # With many materials those few bands can miss real signal, so noisy bands are regressed on more.
    suspect = noise > 3 * np.median(noise)
    if suspect.any():
        signal = np.linalg.svd(spectra[:, ~suspect], full_matrices=False)[0][:, : min(40, pixels // 2)]
        residuals = spectra[:, suspect] - signal @ (signal.T @ spectra[:, suspect])
        noise[suspect] = np.minimum(noise[suspect], _deviation(residuals, signal.shape[1]))
    return noise


def _deviation(residuals: np.ndarray, predictors: int) -> np.ndarray:
    """Of each column, without its worst hundredth: a few spikes do not make a band junk."""
    kept = len(residuals) - max(len(residuals) // 100, 1)
    return np.sqrt(np.partition(residuals**2, kept, axis=0)[:kept].sum(axis=0) / (kept - predictors - 1))


def is_measured(noise: np.ndarray) -> bool:
    """Whether reflectance has a sensor's noise, in which no two values are equal but by chance."""
    return bool(np.median(noise) > 5e-5)


def opaque_bands(spectra: np.ndarray, wavelengths_nm: np.ndarray | None) -> np.ndarray:
    """Bands in the deep absorptions of water vapour that are far darker than those on either side."""
    found = np.zeros(spectra.shape[1], bool)
    if wavelengths_nm is None:
        return found
    level = np.percentile(spectra[:: len(spectra) // 1000 + 1], 75, axis=0)
    for low, high in WATER_VAPOUR_NM:
        sides = [(wavelengths_nm < low) & (wavelengths_nm > 800), wavelengths_nm > high]
        around = min((np.median(level[side]) for side in sides if side.any()), default=0)
        found |= (wavelengths_nm >= low) & (wavelengths_nm <= high) & (level < 0.1 * around) & (around > 0.02)
    return found


def junk_bands(spectra: np.ndarray, noise: np.ndarray, wavelengths_nm: np.ndarray | None) -> np.ndarray:
    """Bands of gap-free reflectance that are constant fill, impossibly bright, or mostly noise."""
    pixels, bands = spectra.shape
    junk = np.zeros(bands, bool)
    constant = np.ptp(spectra, axis=0) == 0
    if pixels >= _FEWEST_PIXELS and not constant.all():
        junk |= constant & ((spectra[0] <= 0) | is_measured(noise))
    if bands < _FEWEST_BANDS:
        return junk
    level = np.percentile(np.abs(spectra[:: pixels // 1000 + 1]), 75, axis=0)
    wild = (level > 1.2) & (level > 3 * ndimage.median_filter(level, bands // 3, mode="mirror"))
    usual_noise = np.median(noise[~constant]) if not constant.all() else 0.0
    typical = np.percentile(level, 75)
    wild |= noise > max(5 * usual_noise, 0.1 * typical, 0.01)
    # Junk fades into good bands, so its fringe is held to a stricter standard.
    fringe = noise > max(3 * usual_noise, 0.02 * typical)
    wild = ndimage.binary_propagation(wild, mask=wild | fringe)
    if wavelengths_nm is None:
        return junk | wild
    for low, high in WATER_VAPOUR_NM:
        absorbed = (wavelengths_nm >= low) & (wavelengths_nm <= high)
        if np.count_nonzero(wild & absorbed) >= 2:
            wild |= absorbed
    return junk | wild
