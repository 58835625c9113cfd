"""The chance that two neighbours are alike, from their spectra and from the step in height."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ....bins import tents
from ....edges import across, squared_norm
from ....heights.survey import high_value

_EDGE_VARIANCES = (6.0, 60.0)  # of weak and of strong edges, in units of the noise
_HIDDEN = 8.0  # an edge that noise could hide is as large as that noise
_KNOTS = 10
_FIRST_ODDS, _SUREST_ODDS, _ROUNDS = -2.0, 7, 8  # log odds: most neighbours are alike, and none surely
_CLIFF_PERCENTILE = 99.5
_FINEST_STEP = 200  # a cliff over the smallest step in height that can be told from none
EDGE_SLACK = 16.0  # where an edge is as likely as not


def _image_steps(points: np.ndarray) -> np.ndarray:
    """The squared difference along every edge, in units of its noise."""
    return across(points, lambda near, far: squared_norm(near - far) / 2)


def _height_steps(surface: np.ndarray) -> np.ndarray:
    return np.abs(across(surface, np.subtract))


@dataclass(frozen=True)
class EdgeOdds:
    """The log odds of an edge before looking at the spectra."""

    usual: float
    by_height: np.ndarray | None = None  # at each knot of `_position`
    cliff: float = 1.0

    def slack(self, points: np.ndarray, surface: np.ndarray | None) -> np.ndarray:
        """The variance that the chance of an edge adds to each step. It is huge where one is certain."""
        odds = _evidence(_image_steps(points), len(points))
        if surface is None or self.by_height is None:
            odds += self.usual
        else:
            position = _position(_height_steps(surface), self.cliff)
            odds += np.nan_to_num(
                np.interp(position, np.linspace(0, 1, _KNOTS), self.by_height), nan=self.usual
            )
        odds = np.exp(np.minimum(odds, 10))  # surer than that changes nothing, and overflows
        return _HIDDEN * odds * (1 + odds)


def learn_odds(points: np.ndarray, links: np.ndarray, surface: np.ndarray | None) -> EdgeOdds:
    """By expectation-maximisation, so heights count for as much as they predict the image's edges."""
    evidence = _evidence(_image_steps(points)[links], len(points))

    def fitted(bins: np.ndarray) -> np.ndarray:
        odds = np.full(len(bins), _FIRST_ODDS, np.float32)
        for _ in range(_ROUNDS):
            chances = special.expit(odds @ bins + evidence)
            odds = special.logit((bins @ chances + chances.mean()) / (bins.sum(axis=1) + 1))
            odds = odds.clip(-_SUREST_ODDS, _SUREST_ODDS)
        return odds

    usual = float(fitted(np.ones((1, len(evidence)), np.float32))[0])
    if surface is None:
        return EdgeOdds(usual)
    rises = _height_steps(surface)[links]
    cliff = high_value(rises, _CLIFF_PERCENTILE)
    return EdgeOdds(usual, fitted(tents(_position(rises, cliff), _KNOTS)), cliff)


def _position(rises: np.ndarray, cliff: float) -> np.ndarray:
    return np.log1p(rises * (_FINEST_STEP / cliff)) / np.log1p(_FINEST_STEP)


def _evidence(steps: np.ndarray, dimensions: int) -> np.ndarray:
    """The log likelihood ratio of an edge against noise alone."""
    weak, strong = (
        steps * (0.5 - 0.5 / variance) - float(dimensions / 2 * np.log(variance) + np.log(2))
        for variance in _EDGE_VARIANCES
    )
    return np.logaddexp(weak, strong)
