"""Spectra for simulations: generated, or drawn from the user's library."""

from __future__ import annotations

import numpy as np

from ..errors import LibraryError
from ..spectra.library import Library

WAVELENGTHS_NM = np.linspace(400.0, 2500.0, 224)


def _bump(centre_nm: float, width_nm: float) -> np.ndarray:
    return np.exp(-0.5 * ((WAVELENGTHS_NM - centre_nm) / width_nm) ** 2)


def _rise(centre_nm: float, width_nm: float) -> np.ndarray:
    return 1 / (1 + np.exp((centre_nm - WAVELENGTHS_NM) / width_nm))


def _leaf(green: float, infrared: float, water: float) -> np.ndarray:
    absorption = (
        0.07 * _bump(975, 30) + 0.14 * _bump(1195, 45) + _bump(1450, 60) + 1.6 * _bump(1940, 70)
    ) + (0.45 * _rise(1400, 40) + 0.6 * _rise(1950, 60) + _bump(2550, 150))
    return 0.03 + green * _bump(552, 32) + infrared * _rise(718, 15) * np.exp(-water * absorption)


def town_spectra() -> Library:
    """Plausible shapes, not measurements. As in real towns, roof resembles road and tree grass."""
    clay = 1 - 0.12 * _bump(1415, 30) - 0.2 * _bump(1915, 45) - 0.12 * _bump(2205, 25)
    spectra = {
        "roof": 0.13 + 0.13 * _rise(590, 45) - 0.03 * _bump(880, 90) + 0.05 * _rise(1200, 200),
        "road": 0.07 + 0.09 * _rise(900, 450) - 0.015 * _bump(2320, 50),
        "tree": _leaf(0.04, 0.38, 1.25),
        "grass": _leaf(0.07, 0.42, 0.8) + 0.03 * _rise(560, 60),
        "soil": (0.05 + 0.2 * _rise(620, 110) + 0.17 * _rise(1150, 200) - 0.08 * _rise(2250, 120)) * clay,
    }
    return Library(tuple(spectra), np.array(list(spectra.values())), WAVELENGTHS_NM)


def mineral_spectra(count: int, rng: np.random.Generator) -> Library:
    """Smooth continua with a few absorption features."""
    spectra = []
    for _ in range(count):
        spectrum = rng.uniform(0.25, 0.8) * (0.3 + 0.7 * _rise(rng.uniform(350, 900), rng.uniform(40, 300)))
        for _ in range(6):
            spectrum *= 1 - rng.uniform(0.05, 0.4) * _bump(rng.uniform(500, 2500), rng.uniform(20, 220))
        spectra.append(spectrum)
    return Library(tuple(f"material {n + 1}" for n in range(count)), np.array(spectra), WAVELENGTHS_NM)


def usable(library: Library, count: int) -> Library:
    """The part of a library that is gap-free reflectance, with at least `count` materials."""
    bands = np.isfinite(library.spectra).mean(axis=0) > 0.5
    spectra = library.spectra[:, bands]
    kept = np.isfinite(spectra).all(axis=1)
    if bands.any():
        kept &= (spectra.max(axis=1) < 1.5) & (spectra.mean(axis=1) > 0.005)
    names = tuple(name for name, keep in zip(library.names, kept) if keep and bands.any())
    if len(set(names)) < count:
        raise LibraryError(
            f"The scene needs {count} materials with gap-free reflectance spectra and the library has "
            f"{len(set(names))}; give a larger library, or none to use generated spectra."
        )
    wavelengths, widths = (None if a is None else a[bands] for a in (library.wavelengths_nm, library.fwhm_nm))
    return Library(names, spectra[kept], wavelengths, widths)


def draw_spectra(library: Library | None, count: int, rng: np.random.Generator) -> Library:
    """One spectrum for each of `count` materials picked at random, in library order."""
    if library is None:
        return mineral_spectra(count, rng)
    library = usable(library, count)
    picked = np.sort(rng.choice(len(library.materials), count, replace=False))
    names = tuple(library.materials[index] for index in picked)
    rows = [library.names.index(name) for name in names]
    return Library(names, library.spectra[rows], library.wavelengths_nm, library.fwhm_nm)
