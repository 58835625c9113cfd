"""How far the solver still is from the optimum, estimated from how fast it moves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .penalties import Penalties
from .strip import RELAXATION, Strip
from .thread_pool import StripPool

# These three were set on 120 simulated and real problems with known optima, so that the worst of them ends
# at 0.7 tolerances. The way left is the present speed for this share of the iterations so far, plus a few.
_TAIL_SHARE, _TAIL_ITERATIONS = 0.25, 28
_PLATEAU_PIXELS = 30  # over which a slope that should not be there adds up
_WORST_PIXEL = 40  # how many tolerances the estimates may put it off; they overstate that about fourfold
_SLOWEST_MODE = 3000  # iterations; slower modes are those of materials that cannot be told apart
# A few pixels lag when the image is within this many tolerances and they are further off than it.
_NEARLY_THERE, _LAGGING = 5, 2


class Distance(NamedTuple):
    overall: float  # the RMS distance
    worst: float  # the worst pixel's, over its allowance

    def over(self, tolerance: float) -> Distance:
        return Distance(self.overall / tolerance, self.worst / tolerance)

    @property
    def is_small(self) -> bool:
        return max(self) <= 1

    @property
    def few_pixels_lag(self) -> bool:
        return self.overall < _NEARLY_THERE and self.worst > max(self.overall, _LAGGING)


def distance_left(
    pool: StripPool,
    curvatures: np.ndarray,
    penalties: Penalties,
    movements: np.ndarray,
    gap: int,
    iterations: int,
) -> Distance:
    """The largest of three estimates, each of which sees what the others can miss.

    The first extrapolates the modes' speed over the last `gap` iterations. The second is the dual residual
    over the misfit's curvature: modes that have hardly begun to move. The third is the primal residual on
    the edges: wide plateaus that are not yet level.
    """
    tail = np.full(len(curvatures), _TAIL_SHARE * iterations + _TAIL_ITERATIONS)
    lone_pixel = penalties.sign + 4 * penalties.edge
    residual = penalties.edge / (RELAXATION * np.maximum(curvatures, lone_pixel / _SLOWEST_MODE))
    squares, counts, largest = np.transpose(pool.each(Strip.sizes, tail / gap, residual / gap))
    sums = [*squares.sum(axis=1), _PLATEAU_PIXELS**2 * movements[2, 1:].sum()]
    return Distance(float(np.sqrt(max(sums) / max(counts[0].sum(), 1))), float(largest.max() / _WORST_PIXEL))
