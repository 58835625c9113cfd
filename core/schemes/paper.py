"""The paper's schemes: guides, weights and the reweighting loop."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..edges import across, linked, switched_off
from ..matmul import gram, mixed
from ..options import Options, image_guide, needs_dsm
from ..solvers.fcls import fcls
from ..solvers.mixing import Mixing
from ..solvers.total_variation import Solution, TotalVariation
from ..source import Source
from ..window import Window
from .method import Estimate
from .weights import contrast, paper_weights

MAX_ROUNDS = 60
# Some pixels flip between two sets of weights for ever, so later rounds take ever smaller steps.
_FULL_ROUNDS, _DAMPING = 4, 0.7
# The full rounds decide which way such pixels tip, so their errors must be smaller than the last one's.
_STRICTER = 5
_SETTLED_RMS, _SETTLED_PIXEL = 0.5, 4  # the largest change in a last round, in tolerances


@dataclass(frozen=True)
class PaperScheme:
    mixing: Mixing
    options: Options  # with λ and every σ² in use filled in
    first_component: np.ndarray | None = None  # for the PC1 guide
    typical_height: float | None = None  # if set, stands for each height in the contrast's denominator
    rounds: int = MAX_ROUNDS
    halo = 64  # plateaus of alike materials are often this wide
    may_leave_seams = True

    @property
    def guide(self) -> str | None:
        return image_guide(self.options.scheme)

    @property
    def sees_neighbours(self) -> bool:
        return self.guide in ("HI", "PC1")

    @property
    def settings(self) -> dict[str, object]:
        return {
            "lambda": self.options.smoothing,
            "sigma_image": self.options.sigma_image if self.guide else None,
            "sigma_height": self.options.sigma_height if needs_dsm(self.options.scheme) else None,
            "typical_height": self.typical_height,
        }

    def features(self, spectra: np.ndarray, window: Window | None = None) -> np.ndarray:
        coordinates = self.mixing.coordinates(spectra)
        if not self.sees_neighbours:
            return coordinates
        guide = spectra if self.first_component is None else mixed(self.first_component[None], spectra)
        return np.concatenate([coordinates, contrast(guide)])

    def solve(
        self,
        features: np.ndarray,
        valid: np.ndarray,
        source: Source,
        window: Window,
        check: Callable[[], None],
    ) -> Estimate:
        return self.estimate(features, valid, source.dsm(window) if source.dsm else None, check)

    def height_contrast(self, heights: np.ndarray) -> np.ndarray:
        if self.typical_height is None:
            return contrast(heights[None])
        return np.nan_to_num(across(heights, np.subtract) / (2 * self.typical_height)) ** 2

    def estimate(
        self, features: np.ndarray, valid: np.ndarray, heights: np.ndarray | None, check: Callable[[], None]
    ) -> Estimate:
        options, dimensions = self.options, self.mixing.materials - 1
        solver = TotalVariation(self.mixing, features[:dimensions], valid)
        fixed = [] if heights is None else [(self.height_contrast(heights), options.sigma_height or 1.0)]
        if self.sees_neighbours:
            fixed.append((features[dimensions:], options.sigma_image or 1.0))

        def solved(weights: np.ndarray, stricter: float = 1) -> Solution:
            return solver.solve(
                weights * (options.smoothing or 0.0),
                tolerance=options.tolerance / stricter,
                max_iterations=options.max_iterations,
                check=check,
            )

        if self.guide == "A":
            start = fcls(self.mixing, features[:dimensions], check)
            weights, solution = self._reweighted(solved, start, fixed, valid)
        else:
            weights = paper_weights(fixed, valid)
            solution = solved(weights)
        # Among four equal neighbours an edge weighs 1/4 from either end.
        edges = switched_off(2 * weights, linked(valid))
        return Estimate(solution.abundances, edges, solution.iterations, solution.converged)

    def _reweighted(
        self,
        solved: Callable[[np.ndarray, float], Solution],
        abundances: np.ndarray,
        fixed: list[tuple[np.ndarray, float]],
        valid: np.ndarray,
    ) -> tuple[np.ndarray, Solution]:
        """Weights from the fractions and fractions from the weights, until they settle."""
        weights, iterations = np.zeros((2, *valid.shape), np.float32), 0
        for done in range(self.rounds):
            moving = contrast(abundances), self.options.sigma_image or 1.0
            step = _DAMPING ** max(done - _FULL_ROUNDS, 0)
            weights = (1 - step) * weights + step * paper_weights([*fixed, moving], valid)
            solution = solved(weights, _STRICTER if step == 1 and self.rounds > _FULL_ROUNDS else 1)
            settled = _is_small((solution.abundances - abundances)[:, valid], self.options.tolerance)
            abundances, iterations = solution.abundances, iterations + solution.iterations
            if settled or not solution.converged:
                break
        return weights, Solution(abundances, iterations, settled and solution.converged)


def _is_small(change: np.ndarray, tolerance: float) -> bool:
    rms, largest = np.sqrt(np.mean(change**2)), np.abs(change).max()
    return bool(rms < _SETTLED_RMS * tolerance and largest < _SETTLED_PIXEL * tolerance)


def moments(source: Source, window: Window) -> np.ndarray:
    """The sums of products of the bands and of 1, over the valid pixels of a window."""
    spectra, valid = source.read(window)
    pixels = np.vstack([spectra[:, valid], np.ones(valid.sum())])
    return gram(pixels)


def first_component(parts: Iterable[np.ndarray]) -> np.ndarray:
    """The first eigenvector of the covariance, from the `moments` of windows that cover the scene."""
    total = np.asarray(sum(parts))
    sums = total[-1, :-1]
    return np.linalg.eigh(total[:-1, :-1] - np.outer(sums, sums) / max(total[-1, -1], 1))[1][:, -1]
