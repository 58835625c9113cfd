"""Height as evidence of which material is there: a cost per material, which only moves the coordinates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...heights.terrain import tents
from ...products import mixed
from ...solvers.fcls import fcls
from ...solvers.mixing import Mixing

_KNOTS = 4
_RAISED = 0.6  # the level past which more height says nothing more: a young tree is a tree too
_ROUNDS = 6
_NEVER = 0.02  # how likely a material still is at a height where it was never seen
_FORBIDDEN = 100.0  # times the largest curvature of the misfit


def with_costs(mixing: Mixing, coordinates: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Coordinates whose misfit, halved, is greater by costs · fractions."""
    return coordinates - mixed(mixing.directions / mixing.gains[:, None], costs)


@dataclass(frozen=True)
class HeightPrior:
    shares: np.ndarray  # (materials, knots), of the cover at each level
    strength: float
    shade: int | None

    def costs(self, level: np.ndarray) -> np.ndarray:
        table = -self.strength * np.log(self.shares / self.shares.max(axis=1, keepdims=True) + _NEVER)
        return _relative(mixed(table, _bins(level)), self.shade)


def stated_costs(
    mixing: Mixing, ranges: dict[int, tuple[float, float]], above_ground: np.ndarray, shade: int | None
) -> np.ndarray:
    """High enough to rule a material out wherever the ranges allow another."""
    costs = np.zeros((mixing.materials, *above_ground.shape))
    above_ground = np.maximum(above_ground, 0)
    for index, (low, high) in ranges.items():
        costs[index] = (above_ground < low) | (above_ground > high)
    return _relative(costs, shade) * _FORBIDDEN * mixing.gains[0] ** 2


def learn_shares(
    mixing: Mixing,
    coordinates: np.ndarray,
    level: np.ndarray,
    shade: int | None,
    sampled: dict[int, np.ndarray],
    strength: float,
    check: Callable[[], None],
) -> np.ndarray:
    """By turns: unmix, then see at which heights each material was found.

    `sampled` holds the levels of the user's samples, which count for as much as the scene.
    """
    bins = _bins(level)
    found = np.ones((mixing.materials, _KNOTS))
    for _ in range(_ROUNDS):
        costs = HeightPrior(found, strength, shade).costs(level)
        found = fcls(mixing, with_costs(mixing, coordinates, costs), check) @ bins.T
        for index, levels in sampled.items():
            found[index] = (found[index] + found[index].sum() * _bins(levels).mean(axis=1)) / 2
        found += 1
        found /= found.sum(axis=0) - (0 if shade is None else found[shade])
    return found


def _bins(level: np.ndarray) -> np.ndarray:
    return tents(level / _RAISED, _KNOTS)


def _relative(costs: np.ndarray, shade: int | None) -> np.ndarray:
    """The likeliest material costs nothing, and nor does shade, which can lie on anything."""
    if shade is not None:
        costs[shade] = np.delete(costs, shade, axis=0).min(axis=0)
    return costs - costs.min(axis=0)
