"""A set of named spectra."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Library:
    """Spectra on one band axis. Spectra that share a name are one material."""

    names: tuple[str, ...]
    spectra: np.ndarray  # (spectra, bands), float64, NaN in gaps
    wavelengths_nm: np.ndarray | None = None
    fwhm_nm: np.ndarray | None = None
    attributes: dict[str, tuple[str, ...]] = field(default_factory=dict)  # a value per spectrum
    scale: float | None = None  # the value that the file declares to mean reflectance 1
    band_names: tuple[str, ...] = ()  # the file's label for each band, such as B8A or Red, if it has any

    @property
    def materials(self) -> tuple[str, ...]:
        """The distinct names, in order of first appearance."""
        return tuple(dict.fromkeys(self.names))


def with_known_wavelengths(library: Library) -> Library:
    """Without the bands whose wavelength is NaN, as that of an image's empty or thermal band is."""
    if library.wavelengths_nm is None or (known := np.isfinite(library.wavelengths_nm)).all():
        return library
    return replace(
        library,
        spectra=library.spectra[:, known],
        wavelengths_nm=library.wavelengths_nm[known],
        fwhm_nm=None if library.fwhm_nm is None else library.fwhm_nm[known],
        band_names=tuple(name for name, kept in zip(library.band_names, known) if kept),
    )


def material_means(library: Library) -> np.ndarray:
    names = np.array(library.names)
    return np.array([library.spectra[names == material].mean(axis=0) for material in library.materials])
