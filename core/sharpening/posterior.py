"""Bayes' rule at each fine cell, with priors chosen so that the cells add up to the coarse fractions."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..matmul import mixed

ROUNDS = 2  # more would suit exact fractions, but copy the errors of real ones
REACH = ROUNDS + 1  # pixels from which the map bears on a cell
SMOOTHING_REACH = 4  # cells
_SLACK = 0.1  # softens the pull of small fractions, which are mostly noise
_BALANCED = 5e-4  # of the whole map
_MEAN_OF_BILINEAR = np.outer([1, 6, 1], [1, 6, 1])[None] / 64  # over a pixel
_TINY = np.float32(1e-20)


def fitted_priors(fractions: np.ndarray, counts: np.ndarray, ratios: np.ndarray, rounds: int) -> np.ndarray:
    """Iterative proportional fitting. `counts` is (labels, rows, columns): each pixel's cells by label."""
    priors, known = fractions, counts.any(axis=0)
    for _ in range(rounds):
        around = normalised(ndimage.convolve(priors, _MEAN_OF_BILINEAR, mode="nearest"))
        found = normalised(around * mixed(ratios, counts / (mixed(ratios.T, around) + _TINY)))
        priors = priors * np.where(known, (fractions + _SLACK) / (found + _SLACK), 1)
    return priors


def balancing_factors(posterior: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """A factor for each material that brings the sums of (materials, cells) to `totals`."""
    factors, enough = np.ones(len(posterior)), _BALANCED * totals.sum()
    for _ in range(200):
        found = normalised(posterior * factors[:, None]).sum(axis=1)
        if np.abs(found - totals).max() <= enough:
            break
        factors *= (totals + enough) / (found + enough)  # a rare material's sample is too small to chase
    return factors.astype(np.float32)


def interpolated(planes: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Bilinear, at positions in pixels that broadcast against each other."""
    (top, bottom, down), (left, right, across) = map(_between, (row, column), planes.shape[1:])
    if row.ndim == 2 and row.shape[1] == column.shape[0] == 1:  # parallel grids: several times quicker
        lines = _mix(planes.take(left[0], axis=2), planes.take(right[0], axis=2), across)
        return _mix(lines.take(top[:, 0], axis=1), lines.take(bottom[:, 0], axis=1), down)
    flat, width = planes.reshape(len(planes), -1), planes.shape[2]
    upper, lower = (
        _mix(flat.take(start + left, axis=1), flat.take(start + right, axis=1), across)
        for start in (top * width, bottom * width)
    )
    return _mix(upper, lower, down)


def smooth(posterior: np.ndarray, labels: np.ndarray, affinities: np.ndarray) -> None:
    """Anisotropic diffusion, in place: cover passes between neighbours that are alike, and none is lost."""
    # In a flat array both neighbours lie at a fixed distance, which is quicker than slices of rows.
    width, flat = labels.shape[1], labels.ravel().astype(np.intp)
    rates = {step: affinities.take(flat[step:] * len(affinities) + flat[:-step]) / 4 for step in (width, 1)}
    rates[1][width - 1 :: width] = 0
    for plane in posterior.reshape(len(posterior), -1):
        for step, rate in SMOOTHING_REACH * list(rates.items()):
            flow = plane[step:] - plane[:-step]
            flow *= rate
            plane[:-step] += flow
            plane[step:] -= flow


def normalised(planes: np.ndarray) -> np.ndarray:
    return planes / np.maximum(planes.sum(axis=0), _TINY)


def _between(position: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    centre = np.nan_to_num(position - 0.5).clip(0, size - 1)
    before = centre.astype(np.intp)
    return before, np.minimum(before + 1, size - 1), (centre - before).astype(np.float32)


def _mix(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
    first *= 1 - share
    second *= share
    first += second
    return first
