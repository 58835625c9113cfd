"""Warnings about endmembers that cannot be told apart or that do not fit the image."""

from __future__ import annotations

import numpy as np

from .fcls import fcls
from .feedback import Feedback
from .mixing import Mixing

_ALIKE = 0.004  # of a spectrum's length
_POOR_FIT = 0.25  # of the typical spectrum's length
_POOR_SHARE = 0.1


def warn_of_dependence(names: tuple[str, ...], spectra: np.ndarray, feedback: Feedback) -> None:
    mixing = Mixing.of(spectra)
    weak = mixing.gains < _ALIKE * np.linalg.norm(spectra, axis=1).mean()
    if len(names) > spectra.shape[1] + 1:
        feedback.warn(
            f"{len(names)} materials cannot all be told apart with {spectra.shape[1]} bands, so the fractions "
            "are one of many that fit; use fewer materials."
        )
    elif weak.any():
        parts = np.linalg.norm(mixing.directions[weak], axis=0)
        listed = ", ".join(f"'{name}'" for name, part in zip(names, parts) if part > 0.2 * parts.max())
        feedback.warn(
            f"The spectra of {listed} are duplicates or nearly mixtures of each other, so only the sum of "
            "their fractions is reliable; remove one, or give them one name."
        )


def warn_of_poor_fit(spectra: np.ndarray, pixels: np.ndarray, feedback: Feedback) -> None:
    """`pixels` (bands, count) is a sample of the image."""
    mixing = Mixing.of(spectra)
    pixels = pixels[:, :: pixels.shape[1] // 2000 + 1].astype(np.float64)
    residuals = pixels - spectra.T @ fcls(mixing, mixing.coordinates(pixels))
    # A wrong library errs in a few spectral shapes, whereas noise spreads over all of them.
    lengths = np.linalg.norm(residuals, axis=0)
    unit = residuals / np.maximum(lengths, np.median(lengths) + 1e-12)
    shapes = np.linalg.eigh(unit @ unit.T)[1][:, -4:]
    misfit = np.linalg.norm(shapes.T @ residuals, axis=0)
    share = np.mean(misfit > _POOR_FIT * np.median(np.linalg.norm(pixels, axis=0)))
    if share > _POOR_SHARE:
        feedback.warn(
            f"The fit is poor in {share:.0%} of the pixels; check that image and library are both reflectance "
            "(not radiance) on the same scale, and look at the RMSE layer for a material or shade (ADD_SHADE) "
            "that the library lacks."
        )
