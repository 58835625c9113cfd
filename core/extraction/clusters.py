"""Groups of points: by k-means, and by halving."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..matmul import product

_ROUNDS = 15


def k_means(
    points: np.ndarray, weights: np.ndarray, count: int, generator: np.random.Generator, starts: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The centres and their weights; fewer than `count` if so few points differ. scipy's takes no weights."""
    tries = [_settled(points, weights, _spread(points, weights, count, generator)) for _ in range(starts)]
    return min(tries, key=lambda found: np.dot(cdist(points, found[0], "sqeuclidean").min(axis=1), weights))


def _spread(
    points: np.ndarray, weights: np.ndarray, count: int, generator: np.random.Generator
) -> np.ndarray:
    """k-means++: each centre is drawn far from the earlier ones."""
    centres: list[np.ndarray] = []
    chances, nearest = weights, np.full(len(points), np.inf)
    while len(centres) < count and chances.sum() > 1e-12:
        centres.append(points[generator.choice(len(points), p=chances / chances.sum())])
        nearest = np.minimum(nearest, ((points - centres[-1]) ** 2).sum(axis=1))
        chances = weights * nearest
    return np.array(centres)


def _settled(points: np.ndarray, weights: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    for _ in range(_ROUNDS):
        labels = cdist(points, centres, "sqeuclidean").argmin(axis=1)
        members = (labels == np.unique(labels)[:, None]) * weights
        centres, before = product(members, points) / members.sum(axis=1)[:, None], centres
        if np.array_equal(centres, before):
            break
    return centres, members.sum(axis=1)


def halved(points: np.ndarray, times: int, fewest: int) -> list[np.ndarray]:
    """Indices of up to 2 ** `times` equal groups of at least `fewest`, each cut across its longest axis."""
    if not times or len(points) < 2 * fewest:
        return [np.arange(len(points))]
    centred = points - points.mean(axis=0)
    axis = np.linalg.eigh(product(centred.T, centred))[1][:, -1]
    axis *= np.sign(axis[np.abs(axis).argmax()])  # LAPACK builds differ in sign
    halves = np.array_split(np.argsort(np.einsum("ij,j->i", centred, axis), kind="stable"), 2)
    return [half[group] for half in halves for group in halved(points[half], times - 1, fewest)]
