"""Total-variation unmixing by an ADMM whose cost does not depend on the number of bands.

The splitting is on the fractions (for a >= 0) and on their unweighted differences, with the weights
in the soft threshold. The linear step is then diagonal in (modes of the mixing model) x (2-D DCT).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from ..edges import ENDS
from ..options import MAX_ITERATIONS, TOLERANCE
from ..products import mixed
from .fcls import fcls, on_simplex
from .mixing import Mixing

_RELAXATION = 1.8
_FIRST_GAP = 6  # iterations between checks; even, as relaxed steps overshoot by turns
_SLOWEST_MODE = 3000  # iterations; slower modes are those of materials that cannot be told apart
_RUNG = 2.2  # from one penalty of a ladder to the next
_FIRST_LADDER = 30  # iterations before one may start
# How many times the tolerance the worst pixel may be off, by the two estimates of `_distances`.
_WORST_PIXEL = (40, 14)


class Solution(NamedTuple):
    abundances: np.ndarray
    iterations: int
    converged: bool


class TotalVariation:
    """Minimises ½ misfit + Σ_edges cost |a_i - a_j|₁ over fractions that are >= 0 and sum to one.

    Each `solve` starts where the last one ended, so a small change of the costs is cheap. Arrays are
    allocated once and worked on a material at a time, which keeps them in the processor's cache.
    """

    def __init__(self, mixing: Mixing, coordinates: np.ndarray, valid: np.ndarray) -> None:
        self.start = fcls(mixing, coordinates)
        # Padding is cut off like nodata, and only there to make the DCT fast.
        self._padding = [(0, fft.next_fast_len(length, real=True) - length) for length in valid.shape]
        self._valid = np.pad(valid, self._padding)
        count, shape = mixing.materials, self._valid.shape

        # Materials that are hard to tell apart get lower penalties, which evens out convergence. The
        # variables are fractions times this share, so that one threshold serves every material.
        variances = np.square(mixing.directions.T / np.maximum(mixing.gains, mixing.gains[0] / 100))
        share = variances.sum(axis=1) ** -0.6
        self._share = share / np.exp(np.log(share).mean())
        curvatures, turn = linalg.eigh(
            np.diag(mixing.gains**2), mixing.directions * self._share @ mixing.directions.T
        )
        self._curvatures = np.maximum(curvatures, 1e-10 * curvatures[-1])
        self._modes = mixing.directions.T @ turn
        self._pull = mixed(turn.T * mixing.gains, self._padded(coordinates * valid))
        rows, columns = (2 - 2 * np.cos(np.pi * np.arange(length) / length) for length in shape)
        self._laplacian = (rows[:, None] + columns).astype(np.float32)

        # Split variable plus scaled multiplier: of the fraction, then of its two differences.
        self._state = np.zeros((count, 3, *shape), np.float32)
        self._state[:, 0] = np.where(self._valid, self._padded(self.start), 1 / count)
        self._state[:, 0] *= self._share[:, None, None]
        self._variables, self._multipliers = np.zeros((2, *self._state.shape), np.float32)
        self._bounds = np.zeros((2, 3, *shape), np.float32)  # of the scaled multipliers
        self._bounds[0, 0] = -np.inf
        self._scratch = np.empty((2, 3, *shape), np.float32)
        self._load = np.empty((count, *shape), np.float32)
        self._solved, self._inverse = np.empty((2, count - 1, *shape), np.float32)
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

        Stops when the estimated RMS distance to the optimum (see `_distances`) is below `tolerance`.
        """
        costs = self._padded(costs)
        if not self._penalties.any():
            typical = np.sqrt(self._curvatures[0] * self._curvatures[-1])
            cost = max(costs.sum() / max(self._valid.sum(), 1), 1e-9 * typical)
            self._penalties[:] = typical / 4, min(np.sqrt(10 * typical * cost), 100 * cost)
        self._split()
        iteration, next_ladder, converged = 0, _FIRST_LADDER, False

        def advance(steps: int) -> int:
            steps = min(steps, max_iterations - iteration)
            self._join(costs)
            for _ in range(steps):
                check()
                self._iterate()
            return steps

        while iteration < max_iterations:
            earlier = self._solved.copy() if iteration else None
            # The gaps grow, so the penalties settle and rounding stays small beside the change over one.
            gap = advance(_FIRST_GAP + 2 * (iteration // 36))
            iteration += gap
            overall, worst = self._distances(earlier, gap, iteration) / tolerance
            if converged := bool(max(overall, worst) <= 1):
                break
            self._penalties = balanced = self._balanced(self._split())
            if iteration >= next_ladder and overall < 2 and worst > 2.5:  # only a few pixels lag
                next_ladder = 3 * iteration
                for rung in self._ladder():
                    self._penalties = rung
                    iteration += advance(_FIRST_GAP)
                    self._split()
                self._penalties = balanced
        count, rows, columns = self.start.shape
        fractions = mixed(self._modes, self._solved)[:, :rows, :columns] + np.float32(1 / count)
        return Solution(on_simplex(fractions), iteration, converged)

    def _padded(self, planes: np.ndarray) -> np.ndarray:
        return np.pad(planes.astype(np.float32, copy=False), [(0, 0), *self._padding])

    def _ladder(self) -> list[np.ndarray]:
        """Penalties that climb back to these: low ones settle lone pixels, and high ones wide regions."""
        low, high = np.minimum(self._penalties, self._curvatures[0]), self._penalties
        rungs = min(round(np.log(high[1] / low[1]) / np.log(_RUNG)), 6)
        return list(np.geomspace(low, high, rungs + 1)[:-1]) if rungs > 1 else []

    def _iterate(self) -> None:
        """One relaxed Douglas-Rachford step. Flattened, a neighbour is a fixed offset away."""
        count, offsets = len(self._state), (self._valid.shape[1], 1)
        for_signs, for_steps = (float(penalty) for penalty in self._penalties)
        for states, load, share in zip(self._state, self._load, self._share):
            multiplier, reflected = self._scratch[:, 0]
            for state, low, high, offset in zip(states, *self._bounds, (0, *offsets)):
                np.minimum(state, high, out=multiplier)
                if offset:
                    np.maximum(multiplier, low, out=multiplier)
                state -= multiplier
                np.subtract(state, multiplier, out=reflected)
                state *= 1 - _RELAXATION
                state += multiplier
                if offset:
                    load -= reflected
                    load.ravel()[offset:] += reflected.ravel()[:-offset]
                else:
                    reflected -= float(share / count)
                    np.multiply(reflected, for_signs / for_steps, out=load)
                    state += float(_RELAXATION * share / count)

        modes = mixed(self._modes.T * for_steps, self._load, out=self._solved)
        modes += self._pull
        modes = fft.dctn(modes, axes=(1, 2), overwrite_x=True)
        modes *= self._inverse
        self._solved = fft.idctn(modes, axes=(1, 2), overwrite_x=True)

        moves = mixed(_RELAXATION * self._share[:, None] * self._modes, self._solved, out=self._load)
        for states, move in zip(self._state, moves):
            states[0] += move
            for state, offset in zip(states[1:], offsets):
                state -= move
                state.ravel()[:-offset] += move.ravel()[offset:]
            states[1, -1] = states[2, :, -1] = 0  # edges that would wrap around

    def _split(self) -> np.ndarray:
        """Update the variables and multipliers, and return the squares of how far each plane's have moved."""
        moved = np.zeros((2, 3))
        for state, *kept, share in zip(self._state, self._variables, self._multipliers, self._share):
            variables, multipliers = self._scratch
            np.maximum(np.minimum(state, self._bounds[1], out=multipliers), self._bounds[0], out=multipliers)
            np.subtract(state, multipliers, out=variables)
            multipliers *= self._per_plane()
            for total, old, new in zip(moved, kept, self._scratch):
                old -= new
                total += np.einsum("kij,kij->k", old, old) / share
                old[:] = new
        return moved + 1e-24

    def _balanced(self, moved: np.ndarray) -> np.ndarray:
        """Penalties from how far the multipliers have moved over how far the variables have."""
        ratios = np.sqrt([moved[1, 0] / moved[0, 0], 0.4 * moved[1, 1:].sum() / moved[0, 1:].sum()])
        penalties = np.clip(ratios, self._penalties / 25, self._penalties * 25)
        return np.clip(penalties, np.array([0.1, 1e-4]) * self._curvatures[0], 1e4 * self._curvatures[-1])

    def _join(self, costs: np.ndarray) -> None:
        """Go on from the variables and multipliers with the present penalties and these costs."""
        for_signs, for_steps = (float(penalty) for penalty in self._penalties)
        np.negative(np.divide(costs, for_steps, out=self._bounds[1, 1:]), out=self._bounds[0, 1:])
        for state, variables, multipliers in zip(self._state, self._variables, self._multipliers):
            np.multiply(multipliers, 1 / self._per_plane(), out=state)
            np.maximum(np.minimum(state, self._bounds[1], out=state), self._bounds[0], out=state)
            state += variables
        for inverse, curvature in zip(self._inverse, self._curvatures):
            np.divide(1, float(curvature + for_signs) + for_steps * self._laplacian, out=inverse)

    def _per_plane(self) -> np.ndarray:
        return self._penalties[[0, 1, 1], None, None].astype(np.float32)

    def _distances(self, earlier: np.ndarray | None, gap: int, iterations: int) -> np.ndarray:
        """From the optimum: the RMS distance, and the worst pixel's over its allowance.

        Each is the larger of two estimates from the modes' speed since `earlier`: the rest of a tail that
        falls about like 1 / iterations², and the dual residual over the curvature of the misfit, which sees
        modes that have hardly begun to move.
        """
        if earlier is None:
            return np.full(2, np.inf)
        speed, (for_signs, for_steps) = (self._solved - earlier) / gap, self._penalties
        residual = speed * float(for_signs / for_steps)
        for near, far in ENDS:
            step = speed[near] - speed[far]
            residual[near] += step
            residual[far] -= step
        curvatures = np.maximum(self._curvatures, (for_signs + 4 * for_steps) / _SLOWEST_MODE)
        return np.maximum(
            self._sizes(speed, np.full(len(speed), iterations / 2 + 28), _WORST_PIXEL[0]),
            self._sizes(residual, for_steps / (_RELAXATION * curvatures), _WORST_PIXEL[1]),
        )

    def _sizes(self, modes: np.ndarray, factors: np.ndarray, worst_pixel: float) -> tuple[float, float]:
        left = mixed(self._modes * factors, modes, out=self._load)
        left *= self._valid
        mean_square = np.einsum("mij,mij->", left, left) / (len(left) * max(self._valid.sum(), 1))
        return np.sqrt(mean_square), max(left.max(), -left.min()) / worst_pixel
