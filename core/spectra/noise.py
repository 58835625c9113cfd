"""The image's noise, band by band."""

from __future__ import annotations

import numpy as np

from ..matmul import gram


def band_variances(spectra: np.ndarray, materials: int) -> np.ndarray:
    """From (bands, pixels): what regression on the other bands cannot explain (Roger and Arnold 1996)."""
    bands, pixels = spectra.shape
    spectra = spectra.astype(np.float64)
    floor = 1e-8 * max(float(np.mean(spectra**2)), 1e-12)
    if pixels < 2 * bands:
        # Too few pixels to regress on, but spectra are smooth from band to band and noise is not.
        bends = np.diff(spectra, 2, axis=0) if bands > 2 else np.zeros(1)
        return np.full(bands, max((np.median(np.abs(bends)) / 0.6745) ** 2 / 6, floor))
    centred = spectra - spectra.mean(axis=1, keepdims=True)
    covariance = gram(centred) / (pixels - bands) + floor * np.eye(bands)
    # The other bands are noisy too, which adds about (materials - 1) / bands to every residual.
    return max(1 - (materials - 1) / bands, 0.1) / np.diag(np.linalg.inv(covariance))
