"""Which materials each kind of cell goes with, learnt from the coarse fractions alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..extraction.clusters import k_means
from ..matmul import mixed, product

_CLUSTERS = 32
_MOST_POINTS = 10_000
_ROUNDS = 30
_FLOOR = 0.01


@dataclass(frozen=True)
class Clusters:
    """Cells grouped by their features."""

    weights: np.ndarray  # (clusters, features)
    offsets: np.ndarray

    @classmethod
    def fit(cls, features: np.ndarray) -> Clusters:
        points = features[:, :: -(-features.shape[1] // _MOST_POINTS)].astype(float)
        mean, spread = points.mean(axis=1), points.std(axis=1) + 1e-3
        scale = np.diag(np.r_[[1.5 / spread[0], 0.7 / spread[1], 1 / spread[0]], 0.7 / spread[3:]])
        points = mixed(scale, points - mean[:, None]).T
        centres, _ = k_means(points, np.ones(len(points)), _CLUSTERS, np.random.default_rng(0))
        weights = product(centres, scale)
        return cls(weights, -(weights * mean).sum(axis=1) - (centres**2).sum(axis=1) / 2)

    def predict(self, features: np.ndarray) -> np.ndarray:
        scores = product(features.T, self.weights.T.astype(np.float32))
        scores += self.offsets.astype(np.float32)
        return scores.argmax(axis=1)


def likelihood_ratios(labels: np.ndarray, priors: np.ndarray, count: int) -> np.ndarray:
    """(materials, clusters): how much commoner a cluster is on a material than on the whole map."""
    usual = (np.bincount(labels, minlength=count) + 1e-6) / len(labels)
    table = np.tile(usual, (len(priors), 1))
    for _ in range(_ROUNDS):
        posterior = (priors + 1e-3) * table[:, labels]
        posterior /= posterior.sum(axis=0)
        table = np.array([np.bincount(labels, row, count) for row in posterior]) + usual
        table /= table.sum(axis=1, keepdims=True)
    return (table / usual + _FLOOR).astype(np.float32)


@dataclass(frozen=True)
class CellModel:
    """Label 0 is a cell without a height. Cells that the guide covers have clusters of their own."""

    clusters: tuple[Clusters, ...]
    ratios: np.ndarray  # (materials, labels)

    @classmethod
    def fit(cls, features: np.ndarray, priors: np.ndarray) -> CellModel:
        clusters, ratios = [], [np.ones((len(priors), 1), np.float32)]
        for count in sorted({3, len(features)}):
            known = np.isfinite(features[:count]).all(axis=0)
            if known.any():
                clusters.append(found := Clusters.fit(features[:count, known]))
                labels = found.predict(features[:count, known])
                ratios.append(likelihood_ratios(labels, priors[:, known], len(found.offsets)))
        return cls(tuple(clusters), np.concatenate(ratios, axis=1))

    def predict(self, features: np.ndarray) -> np.ndarray:
        labels, end = np.zeros(features.shape[1:], np.uint8), self.ratios.shape[1]
        for clusters in reversed(self.clusters):
            count, used = clusters.weights.shape
            end -= count
            wanted = np.isfinite(features[:used]).all(axis=0) & (labels == 0)
            labels[wanted] = end + clusters.predict(features[:used, wanted])
        return labels
