"""Total-variation unmixing by an ADMM whose cost does not depend on the number of bands.

The splitting is on the fractions (for a >= 0) and on their unweighted differences, with the weights
in the soft threshold. The linear step is then diagonal in (modes of the mixing model) x (2-D DCT).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from .edges import ENDS
from .fcls import fcls, on_simplex
from .mixing import Mixing
from .options import MAX_ITERATIONS, TOLERANCE
from .products import mixed

_RELAXATION = 1.8
_FIRST_GAP = 6  # iterations between checks; even, as relaxed steps overshoot by turns
_WORST_PIXEL = 14  # times the tolerance
_SLOWEST_MODE = 3000  # iterations; slower modes are those of materials that cannot be told apart

_Split = tuple[np.ndarray, np.ndarray]


class Solution(NamedTuple):
    abundances: np.ndarray
    iterations: int
    converged: bool


class TotalVariation:
    """Minimises ½ misfit + Σ_edges cost |a_i - a_j|₁ over fractions that are >= 0 and sum to one.

    Each `solve` starts where the last one ended, so a small change of the costs is cheap.
    """

    def __init__(self, mixing: Mixing, coordinates: np.ndarray, valid: np.ndarray) -> None:
        self._shape = valid.shape
        # Padding is cut off like nodata, and only there to make the DCT fast.
        self._padding = [(0, fft.next_fast_len(length, real=True) - length) for length in valid.shape]
        self._valid = np.pad(valid, self._padding)
        self.start = fcls(mixing, coordinates)

        # Materials that are hard to tell apart get lower penalties, which evens out convergence.
        variances = np.square(mixing.directions.T / np.maximum(mixing.gains, mixing.gains[0] / 100)).sum(
            axis=1
        )
        share = (np.exp(np.log(variances).mean()) / variances) ** 0.6
        self._share = share.astype(np.float32)[:, None, None]
        self._curvatures, turn = linalg.eigh(
            np.diag(mixing.gains**2), mixing.directions * share @ mixing.directions.T
        )
        self._curvatures = np.maximum(self._curvatures, 1e-10 * self._curvatures[-1])
        modes = mixing.directions.T @ turn
        self._modes, self._to_modes = modes.astype(np.float32), (modes.T * share).astype(np.float32)
        self._pull = mixed((turn.T * mixing.gains).astype(np.float32), self._padded(coordinates * valid))
        rows, columns = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in self._valid.shape)
        self._laplacian = (rows[:, None] + columns).astype(np.float32)

        # Split variable plus scaled multiplier: of the fractions, then of their two differences.
        self._state = np.zeros((3, mixing.materials, *self._valid.shape), np.float32)
        self._state[0] = np.where(self._valid, self._padded(self.start), 1 / mixing.materials)
        self._limits, self._floors, *self._scratch = np.zeros((4, *self._state[1:].shape), np.float32)
        self._penalties = np.zeros(2)

    def solve(
        self,
        costs: np.ndarray,
        *,
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
        check: Callable[[], None] = lambda: None,
    ) -> Solution:
        """`costs` is λ times the weight of every edge.

        Stops when the estimated RMS distance to the optimum (see `_distance`) is below `tolerance`.
        """
        costs = self._padded(costs)[:, None]
        if not self._penalties.any():
            typical = np.sqrt(self._curvatures[0] * self._curvatures[-1])
            cost = max(2 * costs.sum() / (2 * max(self._valid.sum(), 1)), 1e-9 * typical)
            self._penalties[:] = typical / 4, min(np.sqrt(10 * typical * cost), 100 * cost)
        split = self._split()
        self._retune(split, costs)
        earlier, iteration, converged = self.start, 0, False
        while iteration < max_iterations and not converged:
            # The gaps grow, so the penalties settle and rounding stays small beside the change over one.
            gap = min(_FIRST_GAP + 2 * (iteration // 36), max_iterations - iteration)
            for _ in range(gap):
                check()
                fractions = self._iterate()
            converged = (
                iteration > 0 and self._distance((fractions - earlier) / gap, iteration + gap) < tolerance
            )
            earlier, iteration = fractions, iteration + gap
            if not converged:
                split, before = self._split(), split
                self._penalties = self._balanced(split, before)
                self._retune(split, costs)
        rows, columns = self._shape
        return Solution(
            on_simplex(earlier[:, :rows, :columns] + np.float32(1 / len(earlier))), iteration, converged
        )

    def _padded(self, planes: np.ndarray) -> np.ndarray:
        return np.pad(planes.astype(np.float32, copy=False), [(0, 0), *self._padding])

    def _iterate(self) -> np.ndarray:
        """One relaxed Douglas-Rachford step; returns the fractions less their mean, 1 / materials."""
        signs, steps = self._state[0], self._state[1:]
        count, columns = len(signs), signs.shape[-1]
        reflected, split = self._scratch
        np.minimum(steps, self._limits, out=reflected)
        np.maximum(reflected, self._floors, out=reflected)
        np.subtract(steps, reflected, out=split)
        np.subtract(split, reflected, out=reflected)

        # Flattened, a neighbour is a fixed offset away; edges that would wrap around hold 0.
        load = np.abs(signs)
        load -= 1 / count
        load *= float(self._penalties[0] / self._penalties[1])
        for plane, offset in zip(reflected, (columns, 1)):
            load -= plane
            load.ravel()[offset:] += plane.ravel()[:-offset]
        modes = mixed(self._to_modes * float(self._penalties[1]), load)
        modes += self._pull
        modes = fft.dctn(modes, axes=(1, 2), overwrite_x=True)
        modes *= self._inverse
        fractions = mixed(self._modes, fft.idctn(modes, axes=(1, 2), overwrite_x=True))

        np.maximum(signs, 0, out=load)
        load -= fractions
        load -= 1 / count
        load *= _RELAXATION
        signs -= load
        for plane, offset in zip(split, (columns, 1)):
            plane += fractions
            plane.ravel()[:-offset] -= fractions.ravel()[offset:]
        split[0, :, -1] = split[1, :, :, -1] = 0
        split *= _RELAXATION
        steps -= split
        return fractions

    def _split(self) -> _Split:
        """The split variables and their multipliers."""
        multipliers = np.empty_like(self._state)
        np.minimum(self._state[0], 0, out=multipliers[0])
        np.minimum(self._state[1:], self._limits, out=multipliers[1:])
        np.maximum(multipliers[1:], self._floors, out=multipliers[1:])
        variables = self._state - multipliers
        multipliers *= _per_plane(self._penalties)
        return variables, multipliers

    def _balanced(self, split: _Split, before: _Split) -> np.ndarray:
        """Penalties from how far the multipliers have moved over how far the variables have."""
        for now, then in zip(split, before):
            then -= now
        variables, multipliers = (
            np.einsum("kmij,kmij->km", moved, moved) @ self._share.ravel() + 1e-24 for moved in before
        )
        ratios = np.sqrt([multipliers[0] / variables[0], 0.4 * multipliers[1:].sum() / variables[1:].sum()])
        penalties = np.clip(ratios, self._penalties / 25, self._penalties * 25)
        return np.clip(penalties, np.array([0.1, 1e-4]) * self._curvatures[0], 1e4 * self._curvatures[-1])

    def _retune(self, split: _Split, costs: np.ndarray) -> None:
        """Go on from `split` with the present penalties and these costs."""
        signs, steps = (float(penalty) for penalty in self._penalties)
        np.divide(costs, self._share * steps, out=self._limits)
        np.negative(self._limits, out=self._floors)
        np.divide(split[1], _per_plane(self._penalties), out=self._state)
        np.minimum(self._state[1:], self._limits, out=self._state[1:])
        np.maximum(self._state[1:], self._floors, out=self._state[1:])
        self._state += split[0]
        self._inverse = 1 / (
            self._curvatures.astype(np.float32)[:, None, None] + signs + steps * self._laplacian
        )

    def _distance(self, speed: np.ndarray, iterations: int) -> float:
        """How far the fractions, which move by `speed` per iteration, still have to go.

        The larger of two estimates: the rest of a tail that falls like 1 / iterations², and the
        dual residual over the curvature of the misfit, which sees modes that have hardly begun to move.
        """
        residual = speed * float(self._penalties[0] / self._penalties[1])
        for near, far in ENDS:
            step = speed[near] - speed[far]
            residual[near] += step
            residual[far] -= step
        stiffness = self._penalties[0] + 4 * self._penalties[1]
        curvatures = np.maximum(self._curvatures, stiffness / _SLOWEST_MODE) * _RELAXATION
        newton = self._modes * (self._penalties[1] / curvatures) @ self._to_modes
        distances = []
        for left in (speed * (0.6 * iterations + 16), mixed(newton.astype(np.float32), residual)):
            left *= self._valid
            mean_square = np.einsum("mij,mij->", left, left) / (len(left) * max(self._valid.sum(), 1))
            distances += [np.sqrt(mean_square), max(left.max(), -left.min()) / _WORST_PIXEL]
        return float(max(distances))


def _per_plane(penalties: np.ndarray) -> np.ndarray:
    return penalties[[0, 1, 1], None, None, None].astype(np.float32)
