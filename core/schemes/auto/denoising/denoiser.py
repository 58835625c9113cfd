"""Smooths the linear fit's coordinates between neighbours that differ by noise alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....edges import linked, switched_off
from ....feedback import Feedback
from ....matmul import mixed
from ....options import Options
from .edge_odds import EDGE_SLACK, EdgeOdds, learn_odds
from .smoothing import learn_strengths, refitted, smooth, support, tied
from .whitening import noise_whitening


class Denoised(NamedTuple):
    coordinates: np.ndarray
    noise: np.ndarray  # the share of its variance that is left
    edges: np.ndarray
    iterations: int


@dataclass(frozen=True)
class Denoiser:
    whitening: np.ndarray
    odds: EdgeOdds
    strengths: np.ndarray  # of the smoothing, for each whitened axis
    refits: np.ndarray  # likewise
    max_iterations: int

    @property
    def strength(self) -> float:
        return _geometric_mean(self.strengths)

    @property
    def noise(self) -> np.ndarray:
        """The covariance of the coordinates before smoothing."""
        return np.linalg.inv(self.whitening.T @ self.whitening)

    def apply(
        self,
        coordinates: np.ndarray,
        valid: np.ndarray,
        surface: np.ndarray | None,
        check: Callable[[], None],
    ) -> Denoised:
        points, links, iterations = mixed(self.whitening, coordinates), linked(valid), []
        slack = np.where(links, self.odds.slack(points, surface), np.inf)
        for plane, strength, refit in zip(points, self.strengths, self.refits):
            ties = tied(slack, strength)
            once, first = smooth(plane, ties, self.max_iterations, check)
            twice, second = smooth(once, ties, self.max_iterations, check) if refit else (once, 0)
            plane[:] = refitted(once, twice, refit)
            iterations += [first, second]
        left, edges = (
            1 / support(tied(slack, self.strength)),
            switched_off(1 / (1 + slack / EDGE_SLACK), links),
        )
        return Denoised(mixed(np.linalg.inv(self.whitening), points), left, edges, max(iterations))


def learn_denoiser(
    coordinates: np.ndarray,
    valid: np.ndarray,
    surface: np.ndarray | None,
    noise: np.ndarray,
    variability: np.ndarray,
    options: Options,
    feedback: Feedback,
) -> Denoiser:
    """`noise` and `variability` are covariances of the coordinates."""
    whitening, links = noise_whitening(coordinates, valid, noise, variability), linked(valid)
    points = mixed(whitening, coordinates)
    odds = learn_odds(points, links, surface)
    slack = np.where(links, odds.slack(points, surface), np.inf)
    strengths, refits = learn_strengths(points, slack, valid, feedback.check)
    if options.smoothing is not None:
        strengths = strengths * options.smoothing / _geometric_mean(strengths)
    return Denoiser(whitening, odds, strengths, refits, options.max_iterations)


def _geometric_mean(values: np.ndarray) -> float:
    return float(np.exp(np.log(values).mean()))
