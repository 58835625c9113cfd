"""From stored values to reflectance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.spectra.scale import bright_level, guess_scale, is_plausible
from .reader import BandInfo


@dataclass(frozen=True)
class Calibration:
    """Reflectance is (stored * gain + offset) / scale. `gain` is 1 unless the bands differ in theirs."""

    scale: float
    gain: np.ndarray
    offset: np.ndarray
    origin: str  # "declared", "guessed" or "given"
    doubted: float | None = None  # a declared scale that the values contradict

    def unscaled(self, spectra: np.ndarray, bands: np.ndarray) -> np.ndarray:
        return spectra * self.gain[bands].astype(np.float32) + self.offset[bands].astype(np.float32)


def calibrate(info: BandInfo, spectra: np.ndarray, bands: np.ndarray, dtype: np.dtype) -> Calibration:
    """The file's own calibration if it makes reflectance of `spectra` (pixels, `bands`), else a guess."""
    ones, zeros = np.ones(len(info.gain)), np.zeros(len(info.gain))
    level = bright_level(spectra)
    guess = guess_scale(level, dtype)
    unit = float(np.median(info.gain[bands]))
    if not (unit > 0 and np.isfinite(info.gain).all() and np.isfinite(info.offset).all()):
        return Calibration(guess, ones, zeros, "guessed")
    # Some files state one scale twice, as a gain and as a factor.
    scales = [float(f"{factor / unit:.10g}") for factor in (info.scale_factor, 1) if factor]
    scales += [info.scale_factor] if info.scale_factor else []
    declared = Calibration(scales[0], info.gain / unit, info.offset / unit, "declared")
    declared_level = bright_level(declared.unscaled(spectra, bands))
    for scale in scales:
        if scale != 1 and is_plausible(declared_level, scale):
            return Calibration(scale, declared.gain, declared.offset, "declared")
    doubted = scales[0] if scales[0] != 1 else None
    if declared_level > 0:
        return Calibration(
            guess_scale(declared_level, dtype), declared.gain, declared.offset, "guessed", doubted
        )
    return Calibration(guess, ones, zeros, "guessed", doubted)  # the values have been converted already
