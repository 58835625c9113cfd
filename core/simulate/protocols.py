"""The paper's SIM1 and SIM2, and a variant of SIM1 that breaks its assumptions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..feedback import Feedback
from ..spectra.library import Library
from .scene import Scene, beside_steps, mix, noisy, texture
from .spectra import draw_spectra

CLASSES = 6
_MAJORITY_PASSES = 3


def potts(
    shape: tuple[int, int],
    classes: int,
    rng: np.random.Generator,
    *,
    sweeps: int = 60,
    feedback: Feedback | None = None,
) -> np.ndarray:
    """Labels from a Potts-Markov field of granularity 2, by chequerboard Gibbs sampling."""
    labels = rng.integers(classes, size=shape)
    black = np.indices(shape).sum(axis=0) % 2 == 0
    for sweep in range(2 * sweeps):
        if feedback:
            feedback.progress(0.6 * sweep / (2 * sweeps))  # the rest of a scene takes the remainder
        is_class = np.pad(labels == np.arange(classes)[:, None, None], ((0, 0), (1, 1), (1, 1))).view(
            np.uint8
        )
        votes = (
            is_class[:, 2:, 1:-1] + is_class[:, :-2, 1:-1] + is_class[:, 1:-1, 2:] + is_class[:, 1:-1, :-2]
        )
        turn = black if sweep % 2 else ~black
        odds = np.exp(2.0 * np.arange(5))[votes[:, turn]].cumsum(axis=0)
        labels[turn] = (odds < rng.random(odds.shape[1]) * odds[-1]).sum(axis=0)
    return labels


def majority_filter(labels: np.ndarray, classes: int) -> np.ndarray:
    """The commonest label of each 3 × 3 window. In a tie, a pixel keeps its own if it can."""
    is_class = (labels == np.arange(classes)[:, None, None]).view(np.uint8)
    votes = ndimage.correlate(is_class, np.ones((1, 3, 3)), mode="constant")
    return (2 * votes + is_class).argmax(axis=0)


def sim1(
    library: Library | None = None,
    *,
    shape: tuple[int, int] = (100, 100),
    materials: int = 5,
    snr_db: float = 20,
    dsm_snr_db: float = 50,
    seed: int = 0,
    filtered: bool = False,
    feedback: Feedback | None = None,
) -> Scene:
    """Potts regions; each class has one random mixture and one height.

    `filtered` removes the lone pixels that Gibbs sampling leaves, and changes nothing else in a seed's scene.
    """
    rng = np.random.default_rng(seed)
    library = draw_spectra(library, materials, rng)
    labels = potts(shape, CLASSES, rng, feedback=feedback)
    for _ in range(_MAJORITY_PASSES if filtered else 0):
        labels = majority_filter(labels, CLASSES)
    abundances = rng.dirichlet(np.ones(materials), CLASSES).T[:, labels]
    height_m = rng.permutation(np.linspace(5, 30, CLASSES))[labels]
    image = noisy(mix(library.spectra, abundances), snr_db, rng)
    return Scene(image, noisy(height_m, dsm_snr_db, rng), library, abundances, beside_steps(labels))


def slope(
    library: Library | None = None,
    *,
    shape: tuple[int, int] = (100, 100),
    materials: int = 5,
    snr_db: float = 20,
    dsm_snr_db: float = 50,
    seed: int = 0,
    feedback: Feedback | None = None,
) -> Scene:
    """As SIM1, but half the classes are flat, mixtures drift, and the ground slopes at 400 m."""
    rng = np.random.default_rng(seed)
    library = draw_spectra(library, materials, rng)
    labels = potts(shape, CLASSES, rng, feedback=feedback)
    abundances = rng.dirichlet(np.ones(materials), CLASSES).T[:, labels]
    abundances *= np.exp([0.25 * texture(shape, 8, rng) for _ in range(materials)])
    abundances /= abundances.sum(axis=0)
    rows, columns = np.indices(shape)
    objects_m = noisy(np.array([0, 0, 0, 4.0, 9.0, 15.0])[labels], dsm_snr_db, rng)
    height_m = 400 + 0.08 * rows + 0.05 * columns + objects_m
    image = noisy(mix(library.spectra, abundances), snr_db, rng)
    return Scene(image, height_m, library, abundances, beside_steps(labels))


def sim2(
    image: np.ndarray,
    dsm: np.ndarray,
    library: Library,
    *,
    snr_db: float = 20,
    seed: int = 0,
    smoothing: float = 0.01,
) -> Scene:
    """Remix a real scene from its w-DSM fractions, shade included, and add noise.

    The paper gives neither the λ (`smoothing`) nor the σ² of those fractions; both are from its grids.
    """
    from ..arrays import unmix
    from ..solvers.mixing import with_shade
    from ..spectra.library import material_means

    library = with_shade(
        replace(library, names=library.materials, spectra=material_means(library), attributes={})
    )
    relative = relative_heights(dsm)
    abundances = unmix(
        image, library.spectra, dsm=relative, scheme="w-DSM", smoothing=smoothing, sigma_height=1e-3
    ).abundances
    remixed = noisy(mix(library.spectra, abundances), snr_db, np.random.default_rng(seed))
    edges = beside_steps(relative, 0.1)
    return Scene(remixed, dsm, library, abundances, edges)


def relative_heights(dsm: np.ndarray) -> np.ndarray:
    """From about 1 to 2, which makes the paper's contrast the same at any datum."""
    low, high = np.nanpercentile(dsm, [1, 99])
    return 1 + (dsm - low) / ((high - low) or 1.0)
