"""Heights as evidence: in which strata each material is found, and what a pixel's strata then say."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...heights.strata import LEVELS, TEXTURES
from ...matmul import mixed, product

_LEARNING_ROUNDS = 60
_ANYWHERE = 0.002  # of the scene, counted for every material as if it lay at any height
_SHARPENING = 5.0  # the most that is added to a material's log odds of being raised, or of not being
_STRAY = 0.25  # of a material is put at any height, where a pixel has one: that one may miss it
_UPDATES = 3
# Heights count for at most this many looks at the pixel, times a power of the cells across it: a slip of
# half a pixel spoils a single height, but hardly moves the shares among hundreds.
_LOOKS, _LOOKS_POWER = 0.9, 1.7
_OVERLOOKED = 0.1  # the chance, at full doubt, of a material that the spectrum did not show at all


@dataclass(frozen=True)
class Stature:
    table: np.ndarray  # (materials, strata): how each material is spread over the strata
    usual: np.ndarray  # (materials,): the scene's mean fractions
    looks: float  # how many independent looks at a pixel its heights are worth

    @property
    def raised(self) -> np.ndarray:
        """The share of each material that is off the ground."""
        return self.table[:, TEXTURES:].sum(axis=1)

    def updated(
        self, fractions: np.ndarray, doubt: np.ndarray, darkness: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Hands each stratum's share of the pixel to the materials, by Bayes' rule.

        The spectrum's fractions are a Dirichlet prior whose variance is `doubt` (0..1) times the most
        possible, so they give way to heights only as far as they are unsure. Also returns how far that is.
        A material is doubted by at least its `darkness` (0..1), as what looks like it may be shadow.
        """
        overlooked = _OVERLOOKED * doubt**2
        prior = fractions + overlooked * (self.usual[:, None, None] - fractions)
        weights, unseen = self._say(np.maximum(doubt, darkness[:, None, None])), 1 - shares.sum(axis=0)
        found = prior
        for _ in range(_UPDATES):
            handed = found * (mixed(self.table, shares / mixed(self.table.T, found)) + unseen)
            found = prior + weights * (handed - prior)
            found /= found.sum(axis=0)
        return np.where(shares.any(axis=0), found, fractions), self._say(doubt) * (1 - unseen)

    def _say(self, doubt: np.ndarray) -> np.ndarray:
        return self.looks * doubt / (self.looks * doubt + (1 - doubt))


def learn_stature(
    fractions: np.ndarray,
    variance: np.ndarray,
    shares: np.ndarray,
    sampled: dict[int, np.ndarray],
    cells: int,
) -> Stature:
    """The table that makes the strata likeliest, by expectation-maximisation over (..., pixels).

    `sampled` holds the user's samples as (levels, samples), which count for as much as the scene. `variance`
    is that of the fractions.
    """
    anywhere = _ANYWHERE * shares.sum(axis=1) + 1e-6
    table = np.tile(anywhere, (len(fractions), 1))
    for _ in range(_LEARNING_ROUNDS):
        table *= product(fractions, (shares / mixed(table.T, fractions)).T)
        table += anywhere
        table /= table.sum(axis=1, keepdims=True)
        for index, levels in sampled.items():
            by_level = table[index].reshape(LEVELS, TEXTURES)
            by_level *= (1 + (levels.mean(axis=1) / by_level.sum(axis=1))[:, None]) / 2
    # Errors in mixed fractions blur every row towards the scene's own mix, so push the rows apart again.
    leaning = np.log(_odds_raised(table) / _odds_raised(anywhere))
    table[:, TEXTURES:] *= np.exp(leaning.clip(-1, 1) * _SHARPENING * (1 - cells**-0.5))[:, None]
    table /= table.sum(axis=1, keepdims=True)
    table += _STRAY * cells**-0.5 * (anywhere / anywhere.sum() - table)
    usual = np.average(fractions, axis=1, weights=shares.sum(axis=0))
    looks = min(_LOOKS * cells**_LOOKS_POWER, _looks_seen(table, fractions, variance, shares))
    return Stature(table.astype(np.float32), usual.astype(np.float32), looks)


def _looks_seen(table: np.ndarray, fractions: np.ndarray, variance: np.ndarray, shares: np.ndarray) -> float:
    """From how far the raised share strays from the table's, beyond what errors in the fractions explain.

    It strays far under a material such as "vegetation", which is wood here and lawn there.
    """
    weights, raised = shares.sum(axis=0) + 1e-9, table[:, TEXTURES:].sum(axis=1)[:, None]
    expected = np.sum(raised * fractions, axis=0)
    misfit = (shares[TEXTURES:].sum(axis=0) / weights - expected) ** 2
    middle = np.sum(raised * variance, axis=0) / (variance.sum(axis=0) + 1e-12)
    explained = np.sum(variance * (raised - middle) ** 2, axis=0)
    return float(
        np.sum(weights * expected * (1 - expected)) / max(np.sum(weights * (misfit - explained)), 1e-6)
    )


def _odds_raised(shares: np.ndarray) -> np.ndarray:
    return shares[..., TEXTURES:].sum(axis=-1) / shares[..., :TEXTURES].sum(axis=-1)
