"""Keeps a difference between materials only as far as it holds on pixels that it was not learnt from.

With few pixels, some clusters go with a material by chance. On a large map, some go with it only from one
district to the next. Neither says where in a pixel the material lies. So the test is local: the clusters must
predict how a pixel that was left out differs from its neighbours.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..matmul import product
from .likelihood import FOLDS, Pixels, likelihood_ratios

_FLOOR = 0.05  # no cluster rules a material out, so cover that the map shows always finds a place
_CHANCE, _CERTAIN = 1.0, 3.0  # t statistics
_FULL_SLOPE = 0.3  # of observed on predicted differences; a sensor's blur alone lowers it to about 0.6
_DISTINCT = 0.3  # total variation distance between materials that count as told apart
_FEWEST_PIXELS = 2 * FOLDS


class Separation(NamedTuple):
    ratios: np.ndarray  # as `likelihood_ratios`
    groups: list[list[int]]  # of materials that are hardly told apart; absent ones are in none


def separation(pixels: Pixels) -> Separation:
    """Materials are joined into a tree, likest first, and the ratios are shrunk at each fork."""
    totals = pixels.fractions.sum(axis=1)
    branches = [[int(material)] for material in np.flatnonzero(totals)]
    shrunk = np.ones((len(totals), len(pixels.shares)))
    if len(pixels.folds) < _FEWEST_PIXELS:
        return Separation(shrunk, [[material for (material,) in branches]])
    ratios, usual, differences = likelihood_ratios(pixels), pixels.shares.mean(axis=1), _differences(pixels)
    group_of = np.arange(len(totals))

    def pooled(branch: list[int]) -> np.ndarray:
        return np.average(ratios[branch], axis=0, weights=totals[branch])

    while len(branches) > 1:
        roots = [np.sqrt(pooled(branch) * usual) for branch in branches]
        pair = min(
            combinations(range(len(roots)), 2), key=lambda at: ((roots[at[0]] - roots[at[1]]) ** 2).sum()
        )
        first, second = (branches[index] for index in pair)
        kept = _reliability(differences[:, first].sum(axis=1), differences[:, second].sum(axis=1))
        for branch in (first, second):
            shrunk[branch] += kept * (pooled(branch) - pooled(first + second))
        if kept * (usual * np.abs(pooled(first) - pooled(second))).sum() / 2 < _DISTINCT:
            group_of[first + second] = min(first + second)
        branches = [branch for branch in branches if branch not in (first, second)] + [first + second]
    groups = [np.flatnonzero(group_of == group).tolist() for group in np.unique(group_of[totals > 0])]
    return Separation(shrunk.clip(0) + _FLOOR, groups)


def _differences(pixels: Pixels) -> np.ndarray:
    """(3, materials, pixels): the neighbours' fractions; the predicted and the observed step from them."""
    priors = 0.9 * pixels.nearby_fractions + 0.1 * pixels.fractions.mean(axis=1, keepdims=True)
    predicted = np.zeros_like(priors)
    for left_out in (pixels.folds == fold for fold in np.unique(pixels.folds)):
        ratios, prior = likelihood_ratios(pixels.where(~left_out)) + _FLOOR, priors[:, left_out]
        change = (pixels.shares - pixels.nearby_shares)[:, left_out]
        predicted[:, left_out] = prior * product(ratios, change / product(ratios.T, prior))
    return np.stack([priors, predicted, pixels.fractions - pixels.nearby_fractions])


def _reliability(first: np.ndarray, second: np.ndarray) -> float:
    """From 0 to 1: how surely and how fully the cover that passes between two branches is predicted."""
    predicted, observed = (first[1:] * second[0] - second[1:] * first[0]) / (first[0] + second[0])
    power = (predicted**2).sum()
    if power < 1e-12:
        return 0.0
    slope = (predicted * observed).sum() / power
    error = np.sqrt(((predicted * (observed - slope * predicted)) ** 2).sum()) / power  # White's estimate
    sureness = (slope / (error + 1e-12) - _CHANCE) / (_CERTAIN - _CHANCE)
    return float(np.clip(sureness, 0, 1) * np.clip(slope / _FULL_SLOPE, 0, 1))
