"""Zones' shares with the map's bias taken out: the regression estimator of survey sampling.

At the reference's places, each material's error is regressed on all the mapped fractions. That is a confusion
matrix for fractions: where grass is often mapped as tree, a zone gains grass by how much tree it has.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..matmul import product
from .intervals import Estimate, left_by_averaging

FEWEST_PLACES = 5
_GROUPS_A_SIDE = 4  # more would be too small to err independently
_RIDGE = 0.5  # with few places, only the mean error is taken out; about ten weigh as much as this
_UNSEEN_SLOPE = 0.5  # how large a slope may be where the reference has no range to show it


class Sample(NamedTuple):
    """The last axis is the places."""

    rows: np.ndarray
    columns: np.ndarray
    estimate: np.ndarray
    truth: np.ndarray  # of the same materials; NaN for what was not measured


def corrected(shares: np.ndarray, pixels: np.ndarray, map_pixels: int, sample: Sample) -> Estimate:
    """`shares` is (materials, zones). A material with fewer than `FEWEST_PLACES` gets NaN."""
    values, margins = np.full((2, *shares.shape), np.nan)
    # The residuals of the whole map have no mean, so a zone's own shrink as it comes to fill the map.
    local = left_by_averaging(pixels) * (1 - pixels / map_pixels).clip(0)
    for material, truth in enumerate(sample.truth):
        known = np.isfinite(truth)
        if known.sum() >= FEWEST_PLACES:
            places = Sample(*(each[..., known] for each in sample))
            change, margins[material] = _predicted_error(places, material, shares, local)
            values[material] = (shares[material] + change).clip(0, 1)
    if len(values) > 1 and abs(sample.truth.sum(axis=0) - 1).mean() < 0.05:
        values /= values.sum(axis=0)  # they added up to 1 until they were clipped
    return Estimate.around(values, margins)


def _predicted_error(
    sample: Sample, material: int, shares: np.ndarray, local: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What to add to a material's share in each zone, and the 95% margin of the sum."""
    design, zones = (np.vstack([np.ones(each.shape[1]), each]) for each in (sample.estimate, shares))
    errors = sample.truth[material].astype(float) - sample.estimate[material]
    groups = _neighbourhoods(sample.rows, sample.columns)
    grams = np.array([product(design[:, group], design[:, group].T) for group in groups])
    moments = np.array([(design[:, group] * errors[group]).sum(axis=1) for group in groups])
    ridge = np.diag([0, *[_RIDGE] * len(shares)])
    gram, moment = grams.sum(axis=0) + ridge, moments.sum(axis=0)
    weights = np.linalg.solve(gram, moment)

    # Leaving out a neighbourhood at a time allows for places near each other sharing their errors.
    without = np.linalg.solve(gram - grams, (moment - moments)[..., None])[..., 0]
    of_the_fit = (len(groups) - 1) * product(without, zones).var(axis=0)
    unseen = _UNSEEN_SLOPE**2 * (product(np.linalg.solve(gram, ridge).T, zones) ** 2).sum(axis=0)
    held_out = [errors[group] - np.einsum("i,ij", w, design[:, group]) for w, group in zip(without, groups)]
    of_the_zone = np.mean(np.concatenate(held_out) ** 2) * local
    margins = stdtrit(len(groups) - 1, 0.975) * np.sqrt(of_the_fit + unseen + of_the_zone)
    return np.einsum("i,ij", weights, zones), margins


def _neighbourhoods(rows: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
    """The indices of compact groups of about equal size."""
    strips = np.array_split(np.lexsort((columns, rows)), _GROUPS_A_SIDE)
    across = (strip[np.argsort(columns[strip], kind="stable")] for strip in strips)
    return [group for strip in across for group in np.array_split(strip, _GROUPS_A_SIDE) if group.size]
