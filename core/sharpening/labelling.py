"""Fine cells grouped by k-means, so that one small label stands for all that is known of a cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..extraction.clusters import k_means
from ..matmul import mixed, product
from .features import HEIGHT_FEATURES

VOID = 0  # the label of a cell without a height

_HEIGHT_CLUSTERS = 32
_GUIDED_PER_MATERIAL, _GUIDED_LIMITS = 6, (24, 64)
_HEIGHT_WEIGHTS = (1.5, 0.7, 1.0)  # of height, roughness and relief
_BRIGHTNESS_WEIGHT, _HUE_WEIGHT = 1.3, 1.0
_LEAST_SPREAD = 0.01  # a feature that varies less is not stretched to match the others
_EDGE_LOG_HEIGHT, _EDGE_COLOUR = 0.5, 1.3  # differences between neighbours that begin to count as an edge
_MOST_POINTS = 12_000
_CELLS_AT_ONCE = 8192  # their scores stay in the processor's cache


@dataclass(frozen=True)
class Clusters:
    mean: np.ndarray  # of the features
    scaling: np.ndarray  # from features less their mean to the space of the centres
    centres: np.ndarray  # (clusters, dimensions)

    @classmethod
    def fit(cls, features: np.ndarray, count: int) -> Clusters:
        """`features` is (features, cells)."""
        points = features[:, :: -(-features.shape[1] // _MOST_POINTS)].astype(float)
        mean = points.mean(axis=1)
        scaling = _scaling(points - mean[:, None])
        scaled = mixed(scaling, points - mean[:, None]).T
        return cls(mean, scaling, k_means(scaled, np.ones(len(scaled)), count, np.random.default_rng(0))[0])

    def predict(self, features: np.ndarray) -> np.ndarray:
        """The nearest centre to each cell."""
        weights = product(self.centres, self.scaling)
        offsets = -(weights * self.mean).sum(axis=1) - (self.centres**2).sum(axis=1) / 2
        matrix = np.vstack([weights.T, offsets]).astype(np.float32)
        points = np.vstack([features[: len(self.mean)], np.ones(features.shape[1], np.float32)])
        nearest = np.empty(features.shape[1], np.uint8)
        for start in range(0, len(nearest), _CELLS_AT_ONCE):
            part = slice(start, start + _CELLS_AT_ONCE)
            nearest[part] = product(points[:, part].T, matrix).argmax(axis=1)
        return nearest

    @property
    def log_heights(self) -> np.ndarray:
        return self.centres[:, 0] / self.scaling[0, 0] + self.mean[0]


@dataclass(frozen=True)
class Labeller:
    """Labels run: `VOID`, the clusters by height, then those of the cells that a guide covers."""

    by_height: Clusters
    guided: Clusters | None = None
    overlap: np.ndarray | None = None  # the share of each guided cluster (column) in each cluster by height

    @classmethod
    def fit(cls, features: np.ndarray, materials: int) -> Labeller:
        """`features` is (features, cells), of cells that have a height."""
        by_height = Clusters.fit(features[:HEIGHT_FEATURES], _HEIGHT_CLUSTERS)
        features = features[:, np.isfinite(features).all(axis=0)]
        if len(features) == HEIGHT_FEATURES or not features.size:
            return cls(by_height)
        guided = Clusters.fit(features, int(np.clip(_GUIDED_PER_MATERIAL * materials, *_GUIDED_LIMITS)))
        overlap = np.zeros((len(by_height.centres), len(guided.centres)))
        np.add.at(overlap, (by_height.predict(features), guided.predict(features)), 1)
        return cls(by_height, guided, overlap / overlap.sum(axis=0).clip(1))

    @property
    def first_guided(self) -> int:
        return 1 + len(self.by_height.centres)

    @property
    def count(self) -> int:
        return self.first_guided + (len(self.guided.centres) if self.guided else 0)

    def predict(self, features: np.ndarray) -> np.ndarray:
        flat = features.reshape(len(features), -1)
        labels, left = np.full(flat.shape[1], VOID, np.uint8), np.isfinite(flat[0])
        for first, clusters in ((self.first_guided, self.guided), (1, self.by_height)):
            if clusters:
                known = left & np.isfinite(flat[len(clusters.mean) - 1])
                labels[known] = first + clusters.predict(flat if known.all() else flat[:, known])
                left &= ~known
        return labels.reshape(features.shape[1:])

    def counts_by_height(self, counts: np.ndarray) -> np.ndarray:
        """From counts of every label, those of the clusters by height as if there were no guide."""
        own = counts[1 : self.first_guided]
        return own if self.overlap is None else own + mixed(self.overlap, counts[self.first_guided :])

    def affinities(self) -> np.ndarray:
        """For every two labels, from 1 if their cells are alike to 0 if an edge lies between them."""
        heights = np.concatenate([[0], *(each.log_heights for each in (self.by_height, self.guided) if each)])
        squares = (np.subtract.outer(heights, heights) / _EDGE_LOG_HEIGHT) ** 2
        if self.guided:
            colours = self.guided.centres[:, HEIGHT_FEATURES:] / _EDGE_COLOUR
            squares[self.first_guided :, self.first_guided :] += cdist(colours, colours, "sqeuclidean")
        squares[VOID] = squares[:, VOID] = np.inf
        return np.exp(-squares / 2).astype(np.float32)


def _scaling(centred: np.ndarray) -> np.ndarray:
    """Standardises and weighs the features. Band ratios are whitened, as a photograph's hues are close."""
    plain, spreads = HEIGHT_FEATURES + 1, centred.std(axis=1).clip(_LEAST_SPREAD)
    spreads[2] = spreads[0]  # relief is in the unit of height
    scaling = np.zeros((len(centred),) * 2)
    scaling[:plain, :plain] = np.diag(
        [*_HEIGHT_WEIGHTS, _BRIGHTNESS_WEIGHT][: len(centred)] / spreads[:plain]
    )
    if len(ratios := centred[plain:]):
        variances, axes = np.linalg.eigh(product(ratios, ratios.T) / ratios.shape[1])
        scaling[plain:, plain:] = _HUE_WEIGHT * (axes / np.sqrt(variances.clip(_LEAST_SPREAD**2))).T
    return scaling
