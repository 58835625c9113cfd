"""How hard the solver's two splittings are enforced. The optimum does not depend on it; the speed does."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# All of these are the values that took the fewest iterations over the scenes of the speed benchmark.
_FIRST_SIGN = 0.25  # of the typical curvature
_FIRST_EDGE = 10  # times typical curvature and cost, under the root
_MOST_FIRST_EDGE = 100  # times the cost
_EDGE_BIAS = 0.63  # an edge's penalty also holds back the pixels on a step, so it is best below the balance
_LARGEST_CHANGE = 25  # at one check, so that a plane that has hardly moved cannot throw its penalty off
_LOWEST = (0.1, 1e-4)  # times the smallest curvature; lower ones gain nothing
_HIGHEST = 1e4  # times the largest curvature; under higher ones float32 loses the misfit
_GROWTH = 2.2  # from one penalty of a continuation to the next
_MOST_STAGES = 6
_FIRST_STAGE = 1.5  # times the smallest curvature; under this penalty, a lone pixel settles in a few steps


class Penalties(NamedTuple):
    sign: float  # on a >= 0
    edge: float  # on the differences between neighbours

    @property
    def per_plane(self) -> tuple[float, float, float]:
        return self.sign, self.edge, self.edge


def first_penalties(curvatures: np.ndarray, cost_per_pixel: float) -> Penalties:
    typical = np.sqrt(curvatures[0] * curvatures[-1])
    cost = max(cost_per_pixel, 1e-9 * typical)
    edge = min(np.sqrt(_FIRST_EDGE * typical * cost), _MOST_FIRST_EDGE * cost)
    return Penalties(float(_FIRST_SIGN * typical), float(edge))


def balanced(penalties: Penalties, movements: np.ndarray, curvatures: np.ndarray) -> Penalties:
    """How far the multipliers have moved over how far the split variables have; see `Strip.movements`."""
    variables, multipliers = np.add.reduceat(movements[:2], [0, 1], axis=1) + 1e-24  # signs, then edges
    wanted, now = np.sqrt(multipliers / variables) * (1, _EDGE_BIAS), np.array(penalties)
    wanted = np.clip(wanted, now / _LARGEST_CHANGE, now * _LARGEST_CHANGE)
    return Penalties(
        *np.clip(wanted, np.multiply(_LOWEST, curvatures[0]), _HIGHEST * curvatures[-1]).tolist()
    )


def continuation(penalties: Penalties, curvatures: np.ndarray) -> list[Penalties]:
    """Penalties that climb back to these: low ones settle lone pixels, and high ones wide regions."""
    low = np.minimum(penalties, _FIRST_STAGE * curvatures[0])
    stages = min(round(np.log(penalties.edge / low[1]) / np.log(_GROWTH)), _MOST_STAGES)
    steps = np.geomspace(low, penalties, stages + 1)[:-1].tolist() if stages > 1 else []
    return [Penalties(*step) for step in steps[:1] + steps]  # twice as long at the lowest, where it counts
