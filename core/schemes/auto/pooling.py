"""Borrow strength from like pixels anywhere in the scene, which helps where smoothing cannot reach.

The prior is a Gaussian mixture fitted through the noise (extreme deconvolution, Bovy et al. 2011). It
follows the scene, so mixed pixels stay mixed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...edges import squared_norm
from ...matmul import mixed

_KINDS = 28  # several for each material and its mixtures; the time grows with them
_PIXELS, _PIXELS_EACH = 5000, 50  # to learn from, in all and at least for each kind
_ROUNDS = 15
_LEAST_LEVEL_VARIANCE = 0.003  # a kind on flat ground may not rule out a kerb
_BROAD_SHARE = 0.01  # of the pixels are expected to be like no others
_TIGHTER = 0.7  # a fitted kind is wider than the true one; at 1, the true one would be a point
_CHUNK_VALUES = 800_000


@dataclass(frozen=True)
class Kinds:
    """The first kind is as broad as the scene, for pixels that are like no others."""

    shares: np.ndarray  # (kinds, 1)
    means: np.ndarray  # (kinds, dimensions, 1)
    axes: np.ndarray  # (kinds, dimensions, dimensions), a column each
    spreads: np.ndarray  # (kinds, dimensions, 1), variances along the axes
    levels: np.ndarray  # (2, kinds, 1), the mean and variance of each kind's height

    def pooled(
        self, points: np.ndarray, noise: np.ndarray, level: np.ndarray, check: Callable[[], None]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and variance of `points` (dimensions, pixels) whose variances are `noise`."""
        result, left = points.copy(), noise.copy()
        size = _CHUNK_VALUES // self.means.size + 1
        for start in range(0, len(noise), size):
            check()
            part = np.s_[..., start : start + size]
            belonging, pulls, precisions = self._compare(points[part], noise[part], level[part])
            weighted = pulls * belonging[:, None]
            pull = np.einsum("kij,kjn->in", self.axes, weighted)
            result[part] -= pull * noise[part]
            # Tweedie's formula: less within each kind, and more where kinds disagree.
            bend = np.einsum("kdn,kdn->n", weighted, pulls) - squared_norm(pull)
            bend -= np.einsum("kn,kdn->n", belonging, precisions)
            share = np.maximum(1 + noise[part] * bend / len(points), 0)
            left[part] *= share * np.minimum(share, 1) ** _TIGHTER
        return result, left

    def _compare(self, points: np.ndarray, noise: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each pixel's chance of each kind; along each kind's axes, its offset over the total variance
        and the inverse of that variance."""
        offsets = mixed(np.concatenate(self.axes, axis=1).T, np.ascontiguousarray(points))
        offsets = offsets.reshape(len(self.axes), *points.shape) - self.axes.swapaxes(1, 2) @ self.means
        precisions = 1 / (self.spreads + noise)
        pulls = offsets * precisions
        scores = np.log(precisions).sum(axis=1) - np.einsum("kdn,kdn->kn", offsets, pulls)
        if not np.isnan(level).all():  # Student's t, as heights and spectra do not always agree
            mean, variance = self.levels
            scores -= np.nan_to_num(np.log(variance) + 4 * np.log1p((level - mean) ** 2 / (3 * variance)))
        scores = scores / 2 + np.log(self.shares)
        belonging = np.exp(np.maximum(scores - scores.max(axis=0), -30))
        return belonging / belonging.sum(axis=0), pulls, precisions


def learn_kinds(
    points: np.ndarray, noise: np.ndarray, level: np.ndarray, seeds: np.ndarray, check: Callable[[], None]
) -> Kinds:
    """`seeds` are the same pixels before heights had a say, so their rounding cannot change the start."""
    rng = np.random.default_rng(0)
    picked = rng.permutation(len(noise))[:_PIXELS]
    points, noise, level = points[:, picked], noise[picked], level[picked]
    belonging = np.vstack([np.ones(len(picked)), _clusters(seeds[:, picked], rng)]) + 1e-6
    cleaned, doubt = points[None], np.eye(len(points))[None] * noise.mean()
    for _ in range(_ROUNDS):
        check()
        kinds = _fit(belonging, cleaned, doubt, points, level)
        belonging, pulls, precisions = kinds._compare(points, noise, level)
        cleaned = points - np.einsum("kij,kjn->kin", kinds.axes, pulls) * noise
        left = (
            kinds.spreads
            * (precisions @ (belonging * noise)[..., None])
            / belonging.sum(axis=1)[:, None, None]
        )
        doubt = kinds.axes @ (left * kinds.axes.swapaxes(1, 2))
    return kinds


def _fit(
    belonging: np.ndarray, cleaned: np.ndarray, doubt: np.ndarray, points: np.ndarray, level: np.ndarray
) -> Kinds:
    counts = belonging.sum(axis=1, keepdims=True)
    weights = (belonging / counts).astype(np.float32)
    means = cleaned @ weights[..., None]
    offsets = cleaned - means
    # A kind with few members may not claim to be known exactly.
    covariances = (
        offsets * weights[:, None] @ offsets.swapaxes(1, 2)
        + doubt
        + 2 / counts[..., None] * np.eye(len(points))
    )
    means[0], covariances[0] = points.mean(axis=1, keepdims=True), np.cov(points) + np.eye(len(points))
    weights[0] = 1 / len(level)
    spreads, axes = np.linalg.eigh(covariances)

    weights = weights * np.isfinite(level)
    weights /= weights.sum(axis=1, keepdims=True) + 1e-30
    mean = weights @ np.nan_to_num(level)[:, None]
    variance = (
        np.sum(weights * np.nan_to_num(level - mean) ** 2, axis=1, keepdims=True) + _LEAST_LEVEL_VARIANCE
    )
    counts[0] += _BROAD_SHARE * len(level)
    parts = counts / counts.sum(), means, axes, np.maximum(spreads, 1e-6)[..., None], [mean, variance]
    return Kinds(*(np.array(part, np.float32) for part in parts))


def _clusters(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Memberships (clusters, pixels) around centres drawn as in k-means++."""
    distances = [squared_norm(points - points[:, :1])]
    for _ in range(min(_KINDS, points.shape[1] // _PIXELS_EACH) - 1):
        chances = np.min(distances, axis=0).astype(np.float64) + 1e-9
        distances.append(
            squared_norm(points - points[:, [rng.choice(len(chances), p=chances / chances.sum())]])
        )
    return np.argmin(distances, axis=0) == np.arange(len(distances))[:, None]
