"""The corners of a cloud of points whose last coordinate is constant."""

from __future__ import annotations

import numpy as np

_STARTS = 8


def find_corners(points: np.ndarray, method: str, generator: np.random.Generator) -> np.ndarray:
    """The largest simplex that "VCA" or "N-FINDR" finds from several starts."""
    tries = [vca(points, generator) for _ in range(_STARTS)]
    if method == "N-FINDR":
        tries = [nfindr(points, corners) for corners in tries]
    return max(tries, key=lambda corners: round(np.linalg.slogdet(points[corners])[1], 9))


def lifted(scores: np.ndarray) -> np.ndarray:
    """Scores with a constant coordinate of their own size, so that mixtures that sum to one are linear."""
    return np.column_stack([scores, np.full(len(scores), np.linalg.norm(scores, axis=1).max() or 1)])


def vca(points: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Vertex component analysis (Nascimento and Bioucas-Dias 2005).

    Each corner is the extreme along a random direction at right angles to those already found.
    """
    size = points.shape[1]
    corners: list[int] = []
    for _ in range(size):
        spanned = np.linalg.qr(points[corners].T if corners else np.eye(size)[:, -1:])[0]
        direction = generator.standard_normal(size)
        direction -= spanned @ (spanned.T @ direction)
        corners.append(int(np.argmax(np.abs(points @ direction))))
    return np.array(corners)


def nfindr(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """N-FINDR (Winter 1999): swap corners while the simplex grows.

    By Cramer's rule a swap multiplies the volume by the new point's share of the corner it replaces.
    """
    corners, grown = corners.copy(), True
    while grown:
        grown = False
        for index in range(len(corners)):
            gains = np.abs(points @ np.linalg.inv(points[corners])[:, index])
            if gains.max() > 1 + 1e-6:
                corners[index], grown = np.argmax(gains), True
    return corners
