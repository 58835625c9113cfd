"""The share of each cover in a pixel, from how green, wet and raised it is."""

from __future__ import annotations

import numpy as np
from scipy import optimize
from scipy.special import expit, logit

COVERS = ("roof", "paved or bare", "tree", "low vegetation", "water")
ROOF, PAVED, TREE, LOW_VEGETATION, WATER = range(len(COVERS))

USUALLY_GREEN = np.array([0.5, 0.3, 0.8])  # of ground, smooth and rough, until the scene says otherwise
PATCH_M = 10.0  # the usual width of a roof, a crown or a road
_HALVINGS = 12
_FLOOR = 0.02  # so that neither map alone can rule a cover out


def mixing_at(pixel_m: float) -> float:
    """Roughly the chance that a pixel holds several covers."""
    return pixel_m**2 / (pixel_m**2 + PATCH_M**2)


def fit_green_rates(green: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """How much of each stratum is vegetation in this scene; from (pixels,) and (3, pixels)."""
    design, wanted = np.vstack([strata.T, np.eye(3)]), np.append(green, USUALLY_GREEN)
    return optimize.lsq_linear(design, wanted, bounds=(0.02, 0.98)).x


def cover_shares(green: np.ndarray, water: np.ndarray, strata: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """(covers, ...). A pixel's vegetation goes to its strata by the odds of `rates`."""
    water = np.minimum(water, strata[0])
    strata = np.array([strata[0] - water, *strata[1:]])
    odds = logit(rates).reshape(-1, *[1] * green.ndim).astype(np.float32)
    offset = np.zeros_like(green)
    for halving in range(_HALVINGS):  # bisection
        offset += np.sign(green - (strata * expit(odds + offset)).sum(axis=0)) * 8 / 2**halving
    leaves = strata * expit(odds + offset)
    rest = strata - leaves
    return np.array([rest[1] + rest[2], rest[0], leaves[1] + leaves[2], leaves[0], water])


def combined(by_rules: np.ndarray, unmixed: np.ndarray, present: list[int], pixel_m: float) -> np.ndarray:
    """A weighted geometric mean. `unmixed` has the covers that are `present`; the others get 0.

    Large pixels give impure samples, but many heights each, so there the rules count for more.
    """
    weight = mixing_at(pixel_m) ** 2
    shares = np.zeros_like(by_rules)
    mean = (by_rules[present] + _FLOOR) ** weight * (unmixed + _FLOOR) ** (1 - weight)
    shares[present] = np.maximum(mean - _FLOOR, 1e-6)
    if len(present) > 1:
        shares[WATER] *= by_rules[WATER] > 0  # by its spectrum alone, shadow may be water
    return shares / shares.sum(axis=0)
