"""Heights as evidence: in which strata each material is found, and what a pixel's strata then say."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...bins import tents
from ...heights.strata import LEVELS, TEXTURES
from ...products import mixed, product

_LEARNING_ROUNDS = 60
_ANYWHERE = 0.002  # of the scene, counted for every material as if it lay at any height
_SHARPENING = 1.5  # the most that is added to the power of a material's odds of being raised
_STRAY = 0.1  # of a material is put at any height, where a pixel has one: that one may miss it
_UPDATES = 3
# Heights count for this many looks at the pixel, times a power of the cells across it: a slip of half a
# pixel spoils a single height, but hardly moves the shares among hundreds.
_LOOKS, _LOOKS_POWER = 1.2, 1.6
_OVERLOOKED = 0.1  # the chance, at full doubt, of a material that the spectrum did not show at all


@dataclass(frozen=True)
class Stature:
    table: np.ndarray  # (materials, strata): how each material is spread over the strata
    usual: np.ndarray  # (materials,): the scene's mean fractions
    cells: int

    @property
    def raised(self) -> np.ndarray:
        """The share of each material that is off the ground."""
        return self.table[:, TEXTURES:].sum(axis=1)

    def updated(
        self, fractions: np.ndarray, doubt: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Hands each stratum's share of the pixel to the materials, by Bayes' rule.

        The spectrum's fractions are a Dirichlet prior whose variance is `doubt` (0..1) times the most
        possible, so they give way to heights only as far as they are unsure. Also returns how far that is.
        """
        overlooked = _OVERLOOKED * doubt**2
        prior = fractions + overlooked * (self.usual[:, None, None] - fractions)
        looks = _LOOKS * self.cells**_LOOKS_POWER * doubt
        weight, unseen = looks / (looks + 1 - doubt), 1 - shares.sum(axis=0)
        found = prior
        for _ in range(_UPDATES):
            handed = found * (mixed(self.table, shares / mixed(self.table.T, found)) + unseen)
            found = prior + weight * (handed - prior)
        return np.where(shares.any(axis=0), found, fractions), weight * (1 - unseen)


def learn_stature(
    fractions: np.ndarray, shares: np.ndarray, sampled: dict[int, np.ndarray], cells: int
) -> Stature:
    """The table that makes the strata likeliest, by expectation-maximisation over (..., pixels).

    `sampled` holds the levels of the user's samples, which count for as much as the scene.
    """
    anywhere = _ANYWHERE * shares.sum(axis=1) + 1e-6
    table = np.tile(anywhere, (len(fractions), 1))
    for _ in range(_LEARNING_ROUNDS):
        table *= product(fractions, (shares / mixed(table.T, fractions)).T)
        table += anywhere
        table /= table.sum(axis=1, keepdims=True)
        for index, levels in sampled.items():
            by_level = table[index].reshape(LEVELS, TEXTURES)
            by_level *= (1 + (tents(levels, LEVELS).mean(axis=1) / by_level.sum(axis=1))[:, None]) / 2
    # Errors in mixed fractions blur every row towards the scene's own mix, so push the rows apart again.
    lift = _odds_raised(table) / _odds_raised(anywhere)
    table[:, TEXTURES:] *= lift[:, None] ** (_SHARPENING * (1 - cells**-0.5))
    table /= table.sum(axis=1, keepdims=True)
    table += _STRAY * cells**-0.5 * (anywhere / anywhere.sum() - table)
    usual = np.average(fractions, axis=1, weights=shares.sum(axis=0))
    return Stature(table.astype(np.float32), usual.astype(np.float32), cells)


def _odds_raised(shares: np.ndarray) -> np.ndarray:
    return shares[..., TEXTURES:].sum(axis=-1) / shares[..., :TEXTURES].sum(axis=-1)
