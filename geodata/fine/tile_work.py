"""What a worker does with one window of the fine grid, in each of the passes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.sharpening.labelling import VOID, Labeller
from ...core.sharpening.model import Model
from ...core.sharpening.posterior import SMOOTHING_REACH, interpolated, normalised, smooth
from ...core.solvers.fcls import on_simplex
from ...core.window import Window
from ..tiling.workers import Check
from .layers import FineLayers
from .patches import Patch

_BITS = 14  # of a fraction, which nearly halves the file
_INNER = (..., slice(SMOOTHING_REACH, -SMOOTHING_REACH), slice(SMOOTHING_REACH, -SMOOTHING_REACH))


class Labelled(NamedTuple):
    patch: Patch
    labels: np.ndarray  # of the tile's cells, with a margin of `SMOOTHING_REACH`
    counts: np.ndarray  # of each label, in each of the patch's pixels


def examples(layers: FineLayers, most: int, window: Window, check: Check) -> np.ndarray:
    """The features of some of the window's cells that have a height, in random order."""
    features = layers.features(window).reshape(-1, window.rows * window.columns)
    known = np.flatnonzero(np.isfinite(features[0]))
    return features[:, np.random.default_rng(window[:2]).permutation(known)[:most]]


def label(
    layers: FineLayers, labeller: Labeller, patch: Patch, check: Check
) -> tuple[Window, np.ndarray, Window, np.ndarray]:
    """The tile and its labels; the map's window, and how many of the tile's cells there have each label."""
    labels, positions = labeller.predict(layers.features(patch.tile)), patch.positions()
    pixel = patch.pixels(*patch.shifted(*positions))
    labels[pixel < 0] = VOID
    if any(patch.shift):
        labels[patch.pixels(*positions) < 0] = VOID
    known, size = labels != VOID, patch.fractions[0].size
    counts = np.bincount(labels[known].astype(np.intp) * size + pixel[known], minlength=labeller.count * size)
    return patch.tile, labels, patch.box, counts.astype(np.float32).reshape(-1, *patch.box[2:])


def sample(model: Model, share: float, job: Labelled, check: Check) -> np.ndarray:
    """At a random `share` of the cells that have a height: the posterior, and the map's fractions."""
    patch, labels = job.patch, job.labels[_INNER]
    drawn = (np.random.default_rng(patch.tile[:2]).random(labels.shape, np.float32) < share) & (
        labels != VOID
    )
    row, column = (at[drawn] for at in np.broadcast_arrays(*patch.positions()))
    priors = interpolated(model.priors(patch.fractions, job.counts), *patch.shifted(row, column))
    mapped = normalised(interpolated(patch.fractions, row, column))  # as the voids get, so that all adds up
    return np.stack([normalised(priors * model.ratios[:, labels[drawn]]), mapped])


def sharpen(model: Model, factors: np.ndarray, job: Labelled, check: Check) -> np.ndarray:
    """The tile's fractions, NaN where the map has none."""
    patch = job.patch
    priors = model.priors(patch.fractions, job.counts) * factors[:, None, None]
    posterior = interpolated(priors, *patch.shifted(*patch.positions(SMOOTHING_REACH)))
    posterior *= model.ratios.take(job.labels, axis=1)
    posterior = np.ascontiguousarray(normalised(posterior))
    smooth(posterior, job.labels, model.affinities)
    result = posterior[_INNER]
    if (void := job.labels[_INNER] == VOID).any():
        row, column = patch.positions()
        np.copyto(result, normalised(interpolated(patch.fractions, row, column)), where=void)
        result[:, patch.pixels(row, column) < 0] = np.nan
    return on_simplex(result, _BITS)
