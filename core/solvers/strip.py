"""A few rows of the solver's state: small enough for the processor's cache, and one thread's at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..matmul import mixed
from .linear_step import LinearStep
from .modes import Modes
from .penalties import Penalties

RELAXATION = 1.9  # 1 is plain ADMM and takes nearly twice the iterations; 2 need not converge
_FRACTIONS = 160_000  # in a strip: fewer make threads wait for Python's lock, and more leave the cache
_FEWEST_ROWS = 24  # as two more are worked on
# In an image of over so many pixels, every fifth row tells enough of how the state moves.
_SMALL_IMAGE, _WATCHED_EVERY = 5000, 5
_SCRATCH_PLANES = 4
_WRAPPED = {1: np.s_[:, -1], 2: np.s_[:, :, -1]}  # the edges that join nothing


class Strip:
    """Holds the row above and the row below its own as well, and repeats its neighbours' arithmetic on them.

    So strips share nothing but the linear step. Flattened, a neighbour is a fixed offset away; the edges
    that then wrap around cost 0, which keeps their multipliers at 0.
    """

    def __init__(
        self, modes: Modes, linear: LinearStep, rows: slice, coordinates: np.ndarray, valid: np.ndarray
    ) -> None:
        self._modes, self._linear, self._rows = modes, linear, rows
        self._held = slice(max(rows.start - 1, 0), min(rows.stop + 1, len(valid)))
        self._own = np.s_[:, rows.start - self._held.start : rows.stop - self._held.start]
        self._every = _WATCHED_EVERY if valid.size > _SMALL_IMAGE else 1
        self._sample = np.s_[..., self._own[1].start : self._own[1].stop : self._every, :]
        self._valid = valid[rows]
        held = np.ascontiguousarray(coordinates[:, self._held] * valid[self._held], np.float32)
        self._pull = mixed(modes.pulls, held)
        self._curvatures = modes.curvatures.astype(np.float32)[:, None, None]
        self._position = np.zeros_like(self._pull)  # relaxed, so it overshoots
        self._estimate = np.zeros_like(self._pull)  # the modes as of the last `arrive`
        self._moved = np.zeros_like(self._pull)  # and since the one before
        # Relaxed multipliers: of a >= 0, of the edges downward, and of those to the right.
        self._duals = np.zeros((3, len(modes.shares), *self._pull.shape[1:]), np.float32)
        self._offsets = (0, valid.shape[1], 1)
        # Their upper limits, then the edges' lower ones. A plane of 0 is five times quicker than a 0.
        self._limits = np.zeros((5, *self._pull.shape[1:]), np.float32)
        self._watched = np.zeros((3, 2, *self._duals[0][self._sample].shape), np.float32)

    @property
    def scratch_size(self) -> int:
        return _SCRATCH_PLANES * self._duals[0].size

    @property
    def pull(self) -> np.ndarray:
        return self._pull[self._own]

    def planes_of(self, scratch: np.ndarray) -> np.ndarray:
        """A flat array as the `scratch` that the methods below work in."""
        return scratch[: self.scratch_size].reshape(_SCRATCH_PLANES, *self._duals.shape[1:])

    def fractions(self) -> np.ndarray:
        return mixed(self._modes.shapes, self._estimate[self._own]) + np.float32(1 / len(self._modes.shares))

    def start_from(self, position: np.ndarray, multipliers: np.ndarray) -> None:
        """Both are given for the whole image."""
        self._position[:] = self._estimate[:] = position[:, self._held]
        self._duals[:] = multipliers[:, :, self._held]
        self._duals[1][_WRAPPED[1]] = 0

    def retune(self, scratch: np.ndarray, old: Penalties, costs: np.ndarray | None) -> None:
        """Go from `old` penalties to the linear step's, and to new costs, with the same split variables."""
        new = self._linear.penalties
        limits = self._limits
        if costs is not None:
            limits = np.zeros_like(limits)
            limits[1:3] = costs[:, self._held]
            limits[1, -1] = 0
            limits[3:] = -limits[1:3]
        for plane, dual, unclipped in self._unclipped(scratch, old):
            multiplier = _clipped(plane, unclipped, self._limits, unclipped)
            dual -= multiplier
            dual *= new.per_plane[plane] / old.per_plane[plane]
            dual += multiplier if costs is None else _clipped(plane, multiplier, limits, multiplier)
        self._limits = limits

    def iterate(self, scratch: np.ndarray, receive: bool) -> None:
        """Take the last linear step if asked to, update the multipliers, and send the next residual."""
        change, load = scratch[2:]
        if receive:
            self._position += self._linear.receive(self._held, RELAXATION, change[1:])
        for plane, dual, unclipped in self._unclipped(scratch, self._linear.penalties):
            multiplier = _clipped(plane, unclipped, self._limits, unclipped)
            np.subtract(multiplier, dual, out=change)
            if offset := self._offsets[plane]:
                reflected = np.add(multiplier, change, out=multiplier)
                load -= reflected
                load.ravel()[offset:] += reflected.ravel()[:-offset]
            else:
                np.add(multiplier, change, out=load)
            change *= RELAXATION
            dual += change
        residual = mixed(-self._modes.shapes.T, load, out=scratch[0, 1:])
        residual += self._pull
        residual -= np.multiply(self._position, self._curvatures, out=change[1:])
        self._linear.send(self._rows, residual[self._own])

    def arrive(self, scratch: np.ndarray) -> None:
        """Take the last linear step, and make its end the estimate."""
        step = self._linear.receive(self._held, 1, scratch[0, 1:])
        self._moved, self._estimate = self._estimate, np.add(self._position, step, out=self._moved)
        np.subtract(self._estimate, self._moved, out=self._moved)
        step *= RELAXATION
        self._position += step

    def sizes(self, scratch: np.ndarray, of_move: np.ndarray, of_force: np.ndarray) -> np.ndarray:
        """Of the last move and of the force behind it, each as fractions after a factor on every mode:

        the sum of squares, the number of terms, and the largest size.
        """
        sizes, count = [], np.count_nonzero(self._valid)
        for factors, modes in ((of_move, self._moved), (of_force, self._linear.stiffness(self._moved))):
            left = mixed(self._modes.shapes * factors, modes, out=scratch[0])[self._own]
            if count < self._valid.size:
                left *= self._valid
            sizes.append(
                (np.einsum("mij,mij->", left, left), count * len(left), max(left.max(), -left.min()))
            )
        return np.array(sizes)

    def movements(self, scratch: np.ndarray) -> np.ndarray:
        """Sums of squares, for each of the three planes of multipliers.

        Of how far the split variables have moved since the last call; the same of the multipliers; and of
        how far the fractions are from the split variables.
        """
        penalties, sample, shares = self._linear.penalties, self._sample, self._modes.shares
        sums = np.empty((3, 3))
        for plane, dual, unclipped in self._unclipped(scratch, penalties):
            penalty = penalties.per_plane[plane]
            multiplier = _clipped(plane, unclipped[sample], self._limits[sample], None)
            now = np.stack([(unclipped[sample] - multiplier) / penalty, multiplier])
            change, apart = now - self._watched[plane], (multiplier - dual[sample]) / penalty
            sums[:2, plane] = (np.einsum("kmij,kmij->km", change, change) / shares).sum(axis=1)
            sums[2, plane] = (np.einsum("mij,mij->m", apart, apart) / shares**2).sum()
            self._watched[plane] = now
        return sums * self._every

    def _unclipped(
        self, scratch: np.ndarray, penalties: Penalties
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each plane's multipliers, and those plus penalty times fractions, or times their differences."""
        scaled, unclipped = scratch[:2]
        shares = self._modes.shares
        mixed(penalties.edge * shares[:, None] * self._modes.shapes, self._position, out=scaled)
        for plane, (dual, offset) in enumerate(zip(self._duals, self._offsets)):
            if offset:
                np.subtract(
                    scaled.ravel()[offset:], scaled.ravel()[:-offset], out=unclipped.ravel()[:-offset]
                )
                unclipped[_WRAPPED[plane]] = 0
            else:
                np.multiply(scaled, penalties.sign / penalties.edge, out=unclipped)
                unclipped += (penalties.sign * shares / len(shares)).astype(np.float32)[:, None, None]
            unclipped += dual
            yield plane, dual, unclipped


def cut_into_strips(
    modes: Modes, linear: LinearStep, coordinates: np.ndarray, valid: np.ndarray
) -> list[Strip]:
    """An even number or one, whatever the number of threads."""
    pairs = min(round(valid.size * len(modes.shares) / _FRACTIONS / 2), len(valid) // _FEWEST_ROWS // 2)
    cuts = np.linspace(0, len(valid), max(2 * pairs, 1) + 1).astype(int).tolist()
    return [Strip(modes, linear, slice(*ends), coordinates, valid) for ends in zip(cuts, cuts[1:])]


def _clipped(plane: int, unclipped: np.ndarray, limits: np.ndarray, out: np.ndarray | None) -> np.ndarray:
    """`np.clip` takes twenty times as long."""
    out = np.minimum(unclipped, limits[plane], out=out)
    return np.maximum(out, limits[plane + 2], out=out) if plane else out
