"""Which stored value means reflectance 1."""

from __future__ import annotations

import numpy as np

from ..errors import ParameterError

BRIGHTEST = 2.0  # a bright level above this is not reflectance
DARKEST = 0.002
_USUAL_SCALES = (1.0, 100.0, 1000.0, 10000.0)


def bright_level(spectra: np.ndarray) -> float:
    """A bright band of a bright spectrum, unmoved by a tenth of the bands or of the spectra."""
    ordered = np.sort(spectra[:: len(spectra) // 1000 + 1], axis=1)  # gaps sort last
    counts = np.count_nonzero(~np.isnan(ordered), axis=1)
    levels = np.sort(ordered[np.arange(len(ordered)), (counts - 1).clip(0) * 9 // 10][counts > 0])
    return float(levels[(len(levels) - 1) * 9 // 10]) if len(levels) else 0.0


def is_plausible(level: float, scale: float) -> bool:
    already_reflectance = level <= 1.2 and scale >= 100
    return scale > 0 and not already_reflectance and DARKEST <= level / scale <= BRIGHTEST


def guess_scale(level: float, dtype: np.dtype | type = float) -> float:
    """The commonest convention that makes reflectance of a `bright_level`."""
    if level <= BRIGHTEST:
        return 1.0
    if np.dtype(dtype) == np.uint8:
        return 100.0 if level <= 100 else 255.0
    if level <= 120 and np.dtype(dtype).kind == "f":  # percent is too coarse for integers
        return 100.0
    if level <= 15000:
        return 10000.0
    return 65535.0 if level <= 65535 else float(10 ** np.ceil(np.log10(level)))


def possible_scales(level: float, guess: float, dtype: np.dtype | type = float) -> list[float]:
    """`guess`, then the other conventions that could hold. Unsigned integers may span their whole range."""
    whole_range = [float(np.iinfo(dtype).max)] if np.dtype(dtype).kind == "u" else []
    others = (scale for scale in (*_USUAL_SCALES, *whole_range) if scale != guess)
    return [guess, *(scale for scale in others if is_plausible(level, scale))]


def given_scale(value: float, parameter: str, level: float = 1.0) -> float:
    """A user's scale as a divisor: products quote both 10000 and 0.0001.

    A small one is a divisor already where only that makes reflectance of the bright `level`.
    """
    if not 1e-12 <= value <= 1e12:
        raise ParameterError(
            f"{parameter} is {value:g}; give the stored value that means reflectance 1, such as 1, 100 or "
            "10000, or leave it empty."
        )
    is_divisor = value >= 1 or (level * value < DARKEST and is_plausible(level, value))
    return float(value) if is_divisor else float(f"{1 / value:.10g}")
