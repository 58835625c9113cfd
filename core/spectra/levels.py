"""Whether an image and a library agree in level, judged by how well mixtures fit the pixels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar, nnls
from scipy.spatial.distance import cdist

from .conventions import Convention
from .radiance import sunlight
from .scale import bright_level

Pair = tuple[Convention, Convention]  # of the image and of the library

_PIXELS = 32
_ORDINARY = 0.3  # the bright level of a scene
_NOISE = 0.002  # misfits below this say nothing
_POOR, _HOPELESS = 0.15, 0.3
_CLEARLY = 3.0  # times better; shade or a missing material can make a wrong scale fit twice as well
_RATHER = 1.5  # is enough against a product's convention, which was only a guess
_NOTICEABLE = 0.05  # a misfit that real variability alone gives
_PLAINLY = 2.0  # is enough for a warning
_LIGHTING = (0.75, 1.65)  # factors that sun and shade explain; a library is usually sunlit
_SAME, _ALIKE = 0.03, 0.15  # distances between spectra: as noise leaves, and as in one material
_SPECTRA = 40
_HAZE = 0.04  # a shift that atmospheric correction may leave


class Remedy(NamedTuple):
    """Reflectance would fit times `factor`, or else plus `shift`. None where that does not help."""

    factor: float | None
    shift: float | None


def agreeing(pixels: np.ndarray, spectra: np.ndarray, pairs: Sequence[Pair]) -> Pair:
    """The first pair, unless mixtures fit far better under another. Both arrays are as stored."""
    if len(pairs) == 1:
        return pairs[0]
    first, usual = pairs[0], misfit_under(pairs[0], pixels, spectra)

    def bar(pair: Pair) -> float:
        """The misfit that `pair` must stay under."""
        if first[0].product or pair[0].offset != first[0].offset:
            return usual / _RATHER
        return usual / _CLEARLY if usual >= _POOR or pair[0].product else 0.0

    # Pairs of one ratio fit alike; the one that gives an ordinary brightness comes first.
    level = bright_level(pixels)
    ranked = sorted(pairs, key=lambda pair: abs(np.log(max(pair[0].reflectance(level), 1e-30) / _ORDINARY)))
    misfits = {pair: round(misfit_under(pair, pixels, spectra), 4) for pair in ranked if bar(pair)}
    better = [pair for pair, misfit in misfits.items() if misfit < min(bar(pair), _HOPELESS)]
    # A much dimmer reading hides among the dark materials, so a mere change of offset is preferred.
    shifted = [pair for pair in better if pair[0].scale == first[0].scale and pair[0] != first[0]]
    return min(better, key=lambda pair: misfits[pair] / (_RATHER if pair in shifted else 1), default=first)


def rules_out(pair: Pair, rival: Pair, pixels: np.ndarray, spectra: np.ndarray) -> bool:
    return _RATHER * misfit_under(pair, pixels, spectra) < misfit_under(rival, pixels, spectra)


def misfit_under(pair: Pair, pixels: np.ndarray, spectra: np.ndarray) -> float:
    image, library = pair
    return _misfit((_few(pixels) + image.offset) * (library.scale / image.scale) - library.offset, spectra)


def remedy(pixels: np.ndarray, spectra: np.ndarray, members: np.ndarray) -> Remedy:
    """`spectra` has one for each material, and `members` all of the library's."""
    few = _few(pixels)
    usual = _misfit(few, spectra)
    if usual < _NOTICEABLE:
        return Remedy(None, None)
    (factor, scaled), (shift, shifted) = _best_factor(few, spectra), _best_shift(few, spectra)
    bar = min(usual / _PLAINLY, _HOPELESS, _PLAINLY * min(scaled, shifted))
    if scaled < bar and _LIGHTING[0] < factor < _LIGHTING[1]:
        return Remedy(None, None)
    # Most of a scene may lie in shade. If its sunlit pixels are like the library, the level is right.
    if _distance(pixels, members) < (_ALIKE if factor > 1 else _SAME):
        return Remedy(None, None)
    return Remedy(factor if scaled < bar else None, shift if shifted < bar and abs(shift) > _HAZE else None)


def fits_better_scaled(pixels: np.ndarray, rival: np.ndarray, spectra: np.ndarray) -> bool:
    """Whether `pixels` fit plainly better than `rival`, each at its best scale."""
    return _RATHER * _best_factor(_few(pixels), spectra)[1] < _best_factor(_few(rival), spectra)[1]


def is_taken_from(pixels: np.ndarray, members: np.ndarray) -> bool:
    return _distance(pixels, members) < _SAME


def fits_as_radiance(pixels: np.ndarray, spectra: np.ndarray, wavelengths_nm: np.ndarray) -> bool:
    """Whether dividing by the sun's spectrum gives a better fit than any scale or offset does."""
    few = _few(pixels)
    usual = _misfit(few, spectra)
    if usual < _SAME:
        return False
    bar = max(_RATHER * _best_factor(few / sunlight(wavelengths_nm), spectra)[1], _SAME)
    if bar > min(usual, _RATHER * _HOPELESS):
        return False
    return bar < min(_best_factor(few, spectra)[1], _best_shift(few, spectra)[1])


def _best_factor(pixels: np.ndarray, spectra: np.ndarray) -> tuple[float, float]:
    rough = np.log(max(bright_level(spectra), 1e-9) / max(bright_level(pixels), 1e-9))
    power, misfit = _lowest(lambda power: _misfit(pixels * np.exp(power), spectra), rough, 1.5)
    return float(np.exp(power)), misfit


def _best_shift(pixels: np.ndarray, spectra: np.ndarray) -> tuple[float, float]:
    return _lowest(lambda shift: _misfit(pixels + shift, spectra), 0.0, 0.3)


def _lowest(misfit: Callable[[float], float], middle: float, reach: float) -> tuple[float, float]:
    bounds = (middle - reach, middle + reach)
    found = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 0.002})
    return float(found.x), float(found.fun)


def _distance(pixels: np.ndarray, members: np.ndarray) -> float:
    """The median distance from a spectrum of the library to the nearest pixel, relative to its length."""
    members = members[:: len(members) // _SPECTRA + 1]
    return float(np.median(cdist(members, pixels).min(axis=1) / np.linalg.norm(members, axis=1).clip(1e-30)))


def _few(pixels: np.ndarray) -> np.ndarray:
    return pixels[np.linspace(0, len(pixels) - 1, min(len(pixels), _PIXELS)).astype(int)].astype(float)


def _misfit(pixels: np.ndarray, spectra: np.ndarray) -> float:
    """The median distance from a pixel to the nearest mixture, relative to the pixel's length."""
    weight = 100 * np.linalg.norm(spectra, axis=1).max()  # of the row that makes fractions sum to one
    system = np.vstack([spectra.T, np.full(len(spectra), weight)])
    distances = [nnls(system, np.append(pixel, weight), maxiter=100 * len(spectra))[1] for pixel in pixels]
    return max(float(np.median(distances / np.linalg.norm(pixels, axis=1).clip(1e-30))), _NOISE)
