"""The kinds of land cover in a sample of sunlit pixels, each with its typical spectra."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..errors import ImageError
from ..feedback import Feedback
from .clusters import halved, k_means
from .features import RAISED_DISTANCE, spectral_features

_MICRO_CLUSTERS = 48  # which stand in for the pixels
_STARTS = 30
_FUZZY_CLUSTERS = 6
_SPARE = 2  # clusters beyond the count, since some are only mixtures of others
_MOST_CHOSEN = 10
# With no count given, a material is this far from mixtures of the others, weighted by its size. That errs
# toward too many, as two materials are easily merged and one cannot be split.
_DISTINCT = 0.028**2
_TWIN_WEIGHT = 0.1  # of two clusters that both lie between others, the one with a close twin goes first
_TYPICAL_SHARE = 0.7  # of a material's pixels; the rest are those most like another material
_HALVINGS, _FEWEST_AVERAGED = 4, 3  # up to 16 spectra a material
_FEWEST_HEIGHTS = 300
_NOVEL = 0.15  # a spectrum this far from all that have a height is of a surface that the LiDAR missed


class Cover(NamedTuple):
    """One material, as indices of pixels."""

    pixels: np.ndarray  # all that are more like it than like another
    groups: list[np.ndarray]  # typical pixels; the mean of each group is one of its spectra


def find_cover(
    spectra: np.ndarray, raised: np.ndarray, *, count: int | None, feedback: Feedback
) -> list[Cover]:
    """Of (pixels, bands) and the share of each that is raised, or NaN. The commonest is first."""
    generator = np.random.default_rng(0)
    features = spectral_features(spectra)
    used = _comparable(features, np.isfinite(raised), generator)
    points = np.column_stack([features, RAISED_DISTANCE * np.nan_to_num(raised)])
    feedback.progress(0.3)
    micro, sizes = k_means(
        points[used], np.ones(used.sum()), max(_MICRO_CLUSTERS, 3 * (count or 0)), generator
    )
    if count and len(micro) < count:
        raise ImageError(
            f"The image's usable pixels can tell at most {len(micro)} materials apart, not {count}; "
            "give a lower COUNT, or a more varied image."
        )
    feedback.progress(0.6)
    weights = np.sqrt(sizes / sizes.sum())  # so that a common material is not split before a rare one is seen
    weights /= weights.sum()
    if count is None:
        count = len(_thinned(*k_means(micro, weights, _MOST_CHOSEN + _SPARE, generator, _STARTS), None))
        feedback.note(f"The image is divided into {count} materials; set COUNT for more or fewer.")
    centres = _thinned(*k_means(micro, weights, count + _SPARE, generator, _STARTS), count)

    distances = cdist(points, centres)
    distances[~used] = cdist(features[~used], centres[:, :-1])
    labels = distances.argmin(axis=1)
    covers = [_cover(labels == label, used, points, distances) for label in np.unique(labels[used])]
    return sorted(covers, key=lambda cover: -cover.pixels.size)


def memberships(spectra: np.ndarray) -> np.ndarray:
    """Fuzzy shares of (bands, rows, columns) in a few clusters, which stand in for fractions."""
    features = spectral_features(spectra.reshape(len(spectra), -1).T)
    few = features[:: len(features) // 2000 + 1]
    centres, _ = k_means(few, np.ones(len(few)), _FUZZY_CLUSTERS, np.random.default_rng(0))
    nearness = 1 / (cdist(centres, features, "sqeuclidean") + 1e-6)
    return (nearness / nearness.sum(axis=0)).reshape(-1, *spectra.shape[1:]).astype(np.float32)


def _comparable(features: np.ndarray, has_height: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Which pixels to cluster. One with no height counts as low, which suits water and not a tree."""
    if has_height.all() or has_height.sum() < min(_FEWEST_HEIGHTS, has_height.size / 2):
        return np.ones_like(has_height)
    measured, _ = k_means(features[has_height], np.ones(has_height.sum()), _MICRO_CLUSTERS, generator)
    return has_height | (cdist(features, measured).min(axis=1) > _NOVEL)


def _thinned(centres: np.ndarray, weights: np.ndarray, count: int | None) -> np.ndarray:
    """Drop the least distinct centre until `count` are left or, with no count, until all are distinct."""
    while len(centres) > (count or 2):
        to_mixture, to_nearest, nearest = _gaps(centres)
        losses = weights * (to_mixture + _TWIN_WEIGHT * to_nearest)
        least = losses.argmin()
        if count is None and len(centres) <= _MOST_CHOSEN and losses[least] > _DISTINCT:
            break
        if to_mixture[least] > to_nearest[least] / 2:  # a variant joins its twin; a mixture belongs to none
            pair = [least, nearest[least]]
            centres[pair[1]] = np.average(centres[pair], axis=0, weights=weights[pair])
            weights[pair[1]] += weights[least]
        centres, weights = np.delete(centres, least, axis=0), np.delete(weights, least)
    return centres


def _gaps(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Squared distances to the nearest mixture of two other centres and to the nearest one, and its index."""
    apart = cdist(centres, centres, "sqeuclidean")
    others = np.where(np.eye(len(centres), dtype=bool), np.inf, apart)
    # By the law of cosines, for the centre c and the segment from a to b, indexed [c, a, b].
    along = (apart[:, :, None] + apart - apart[:, None]) / 2
    share = (along / np.maximum(apart, 1e-30)).clip(0, 1)
    to_segment = apart[:, :, None] - 2 * share * along + share**2 * apart
    to_segment[np.isinf(others[:, :, None] + others[:, None])] = np.inf
    return to_segment.min(axis=(1, 2)), others.min(axis=1), others.argmin(axis=1)


def _cover(own: np.ndarray, used: np.ndarray, points: np.ndarray, distances: np.ndarray) -> Cover:
    pixels = np.flatnonzero(own & used)
    to_others = np.sort(distances[pixels], axis=1)[:, :2][:, -1]
    order = np.argsort(-to_others if distances.shape[1] > 1 else to_others, kind="stable")
    typical = pixels[order[: int(np.ceil(_TYPICAL_SHARE * pixels.size))]]
    groups = [typical[group] for group in halved(points[typical], _HALVINGS, _FEWEST_AVERAGED)]
    return Cover(np.flatnonzero(own), groups)
