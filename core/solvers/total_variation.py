"""Total-variation unmixing by an ADMM whose cost does not depend on the number of bands.

The splitting is on the fractions (for a >= 0) and on their unweighted differences, with the weights in the
limits of the multipliers. The linear step then falls apart into one Poisson problem for each of the `Modes`.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..options import MAX_ITERATIONS, TOLERANCE
from .distance import Distance, distance_left
from .fcls import on_simplex
from .linear_step import LinearStep
from .mixing import Mixing
from .modes import Modes
from .penalties import Penalties, balanced, continuation, first_penalties
from .strip import Strip, cut_into_strips
from .superpixels import superpixel_start
from .thread_pool import StripPool

# Iterations between checks are even, as relaxed steps overshoot by turns. The gaps grow, so the penalties
# settle and rounding stays small beside the change over one.
_FIRST_GAP, _LONGER_GAP_EVERY = 6, 36
_STAGE_GAP = 4
# A continuation undoes some of the work on wide regions, so the first waits for this many iterations, and
# each later one until the count has grown by this factor.
_FIRST_CONTINUATION, _CONTINUATION_SPACING = 30, 2


class Solution(NamedTuple):
    abundances: np.ndarray
    iterations: int
    converged: bool


class TotalVariation:
    """Minimises ½ misfit + Σ_edges cost |a_i - a_j|₁ over fractions that are >= 0 and sum to one.

    Each `solve` starts where the last one ended, so a small change of the costs is cheap. It uses as many
    threads as `scipy.fft.set_workers` allows, with the same result for any number.
    """

    def __init__(self, mixing: Mixing, coordinates: np.ndarray, valid: np.ndarray) -> None:
        self._modes, self._pixels = Modes.of(mixing), max(int(valid.sum()), 1)
        self._turned = valid.shape[0] > valid.shape[1]  # the linear step loops over rows
        self._columns = max(valid.shape)
        self._valid = valid = self._laid_out(valid[None])[0]
        self._linear = LinearStep(self._modes.curvatures, valid.shape)
        self._strips = cut_into_strips(self._modes, self._linear, self._laid_out(coordinates), valid)
        self._penalties: Penalties | None = None

    def solve(
        self,
        costs: np.ndarray,
        *,
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
        check: Callable[[], None] = lambda: None,
    ) -> Solution:
        """`costs` is λ times the weight of every edge.

        Stops when the estimated RMS distance to the optimum (see `distance_left`) is below `tolerance`.
        """
        curvatures, costs = self._modes.curvatures, self._laid_out(costs[::-1] if self._turned else costs)
        if self._penalties is None:
            self._warm_start(costs, tolerance, check)
        penalties = self._penalties or first_penalties(curvatures, costs.sum() / self._pixels)
        iteration, next_continuation, distance = 0, _FIRST_CONTINUATION, Distance(np.inf, np.inf)
        with closing(StripPool(self._strips, fft.get_workers())) as pool:

            def advance(penalties: Penalties, steps: int) -> int:
                self._retune(pool, penalties)
                steps = min(steps, max_iterations - iteration)
                for step in range(steps):
                    check()
                    pool.each(Strip.iterate, step > 0)
                    self._linear.solve()
                if steps:
                    pool.each(Strip.arrive)
                return steps

            self._retune(pool, penalties, costs)
            while iteration < max_iterations:
                gap = advance(penalties, _FIRST_GAP + 2 * (iteration // _LONGER_GAP_EVERY))
                iteration += gap
                movements = np.sum(pool.each(Strip.movements), axis=0)
                if iteration > gap:  # the first steps tell of the start, not of the optimum
                    left = distance_left(pool, curvatures, penalties, movements, gap, iteration)
                    distance = left.over(tolerance)
                if distance.is_small:
                    break
                penalties = balanced(penalties, movements, curvatures)
                if iteration >= next_continuation and distance.few_pixels_lag:
                    next_continuation = _CONTINUATION_SPACING * iteration
                    for stage in continuation(penalties, curvatures):
                        iteration += advance(stage, _STAGE_GAP)
                    pool.each(Strip.movements)
        return Solution(self._fractions(), iteration, distance.is_small)

    def _warm_start(self, costs: np.ndarray, tolerance: float, check: Callable[[], None]) -> None:
        pull = np.concatenate([strip.pull for strip in self._strips], axis=1)
        if start := superpixel_start(self._modes, pull, costs, self._valid, tolerance, check):
            for strip in self._strips:
                strip.start_from(*start)

    def _retune(self, pool: StripPool, penalties: Penalties, costs: np.ndarray | None = None) -> None:
        if penalties != self._penalties or costs is not None:
            self._linear.factorise(penalties)
            pool.each(Strip.retune, self._penalties or penalties, costs)
            self._penalties = penalties

    def _laid_out(self, planes: np.ndarray) -> np.ndarray:
        """Wider than high, and padded to a width that the DCT likes. Padding is cut off like nodata."""
        planes = planes.swapaxes(1, 2) if self._turned else planes
        padding = fft.next_fast_len(self._columns, real=True) - self._columns
        return np.pad(planes, [(0, 0), (0, 0), (0, padding)]) if padding else planes

    def _fractions(self) -> np.ndarray:
        parts = [on_simplex(strip.fractions())[..., : self._columns] for strip in self._strips]
        fractions = np.concatenate(parts, axis=1)
        return np.ascontiguousarray(fractions.swapaxes(1, 2) if self._turned else fractions)
