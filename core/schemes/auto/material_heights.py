"""How high each of the library's spectra stands, and whether the DSM bears that out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...heights.features import RAISED, ROUGH, of_heights
from ...matmul import gram, product
from .mixtures import Simulator
from .regression import Projection, Regression
from .scene import Scene

_RIDGE = 1e-3  # draws a material that the scene hardly holds toward the scene's mean
_STRETCH = 2.5  # errors in the fractions do so too (regression dilution), and this undoes it
_NOISE = 0.13  # of the raised share of a pixel with one height, which a slip of half a pixel spoils
_NOISE_POWER = 0.35  # of the cells across a pixel, by which that falls
_EXCESS = 0.5  # of the variance that the scene has beyond the mixtures', is put down to the heights
_FEW_RAISED = 0.3


def spectrum_heights(scene: Scene, fractions: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The height features (spectra, 3): from `height_m`, else from the scene within `HEIGHT_RANGES`.

    `fractions` and `features` are (..., pixels) of a sample.
    """
    mean = features.mean(axis=1)
    learnt = mean + _STRETCH * (per_material(fractions, features) - mean)
    # What would be more than raised is just raised, and no taller for it.
    learnt = np.maximum(learnt, 0) / np.maximum(learnt[:, :1], 1)
    roughness = np.minimum(learnt[:, ROUGH] / np.maximum(learnt[:, RAISED], _FEW_RAISED), 1)
    heights = learnt[:, :ROUGH] * (learnt[:, :1] > 0)
    for index, (low, high) in scene.cover_ranges.items():
        # A material's mean lies well inside a range that is open at one end.
        limits = (2 * low, high) if high == np.inf else (low, high / 2) if low <= 0 else (low, high)
        heights[index] = heights[index].clip(*of_heights(np.array(limits)).T)
    labels, sampled = scene.labels, of_heights(scene.sampled_heights_m).T
    heights = np.where(np.isnan(sampled), heights[labels], sampled)
    return np.column_stack([heights, heights[:, RAISED] * roughness[labels]])


def height_noise(
    simulator: Simulator,
    projection: Projection,
    regression: Regression,
    fractions: np.ndarray,
    features: np.ndarray,
    cells: int,
) -> float:
    """How far to trust the raised share: less where the scene's strays further from what its spectra suggest
    than that of simulated mixtures does, as with blurred heights, or a material that is both wood and lawn.

    `fractions` are those of `regression`, from the spectra alone.
    """
    least = _NOISE * cells**-_NOISE_POWER
    drawn = replace(simulator, height_noise=least).draw(2000, projection.axes, np.random.default_rng(2))
    simulated = regression.predict(drawn.spectra - projection.centre)[:-1]
    in_scene, expected = (
        np.var(heights[RAISED] - per_material(found, heights)[:, RAISED] @ found)
        for found, heights in ((fractions, features), (simulated, drawn.heights))
    )
    return float(np.sqrt(least**2 + _EXCESS * max(in_scene - expected, 0)))


def per_material(fractions: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Each material's features (materials, 3), by least squares."""
    mean, (count, pixels) = features.mean(axis=1), fractions.shape
    system = gram(fractions.astype(np.float64)) + _RIDGE * pixels / count * np.eye(count)
    return mean + np.linalg.solve(system, product(fractions, features.T - mean))
