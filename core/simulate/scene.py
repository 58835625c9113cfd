"""What a simulation returns, and the noise and textures that all simulations use."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..matmul import mixed
from ..spectra.library import Library


@dataclass(frozen=True)
class Scene:
    image: np.ndarray  # (bands, rows, columns), reflectance
    dsm: np.ndarray
    library: Library
    abundances: np.ndarray  # (materials, rows, columns)
    edges: np.ndarray  # the pixels of the paper's RMSEe
    shadow: np.ndarray | None = None


def mix(spectra: np.ndarray, abundances: np.ndarray) -> np.ndarray:
    return mixed(spectra.T, abundances.astype(np.float32))


def noisy(signal: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
    """Add white Gaussian noise whose power is `snr_db` below the signal's."""
    deviation = float(np.sqrt(np.nanmean(np.square(signal), dtype=np.float64))) * 10 ** (-snr_db / 20)
    noise = rng.standard_normal(signal.shape, dtype=np.float32)
    noise *= deviation
    noise += signal
    return noise


def texture(shape: tuple[int, ...], length: float, rng: np.random.Generator) -> np.ndarray:
    """A random field of unit variance that varies over about `length` pixels."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape), length)
    return (field - field.mean()) / (field.std() or 1.0)


def beside_steps(values: np.ndarray, threshold: float = 0.0) -> np.ndarray:
    """The pixels that differ from a 4-neighbour by more than `threshold`."""
    found = np.zeros(values.shape, bool)
    for marks, plane in ((found, values), (found.T, values.T)):
        step = np.abs(np.diff(plane, axis=0)) > threshold
        marks[1:] |= step
        marks[:-1] |= step
    return found
