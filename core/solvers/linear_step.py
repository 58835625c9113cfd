"""The solver's linear step: divide each mode by its curvature plus the penalties' stiffness."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..edges import ENDS
from .penalties import Penalties

_LAPLACIAN_NORM = 8  # of the 4-neighbour grid
# A mode that is stiffer than this many edge penalties hardly reaches the next pixel. The Laplacian's norm
# then stands in for the Laplacian, which costs no iterations and spares the transforms.
_LOCAL = 4


class LinearStep:
    """Solves (curvature + sign penalty + edge penalty × Laplacian) step = residual.

    Rows go through a DCT, and what is left is a tridiagonal system down each column. Only that part needs
    the whole image, so strips call `send` and `receive` in their own threads, with `solve` in between.
    """

    def __init__(self, curvatures: np.ndarray, shape: tuple[int, int]) -> None:
        self._curvatures = curvatures
        rows, columns = shape
        self._sent, self._solved, self._pivots = np.empty((3, rows, len(curvatures), columns), np.float32)
        self._along_rows = 2 - 2 * np.cos(np.pi * np.arange(columns) / columns)

    def factorise(self, penalties: Penalties) -> None:
        self.penalties = penalties
        own = (self._curvatures + penalties.sign) / penalties.edge
        self._far = far = int(np.searchsorted(own, _LOCAL))  # the modes before this one reach far
        self._local = (1 / (own[far:, None, None] + _LAPLACIAN_NORM)).astype(np.float32)
        # A pivot is 1 + excess. Carrying the excess keeps its digits when the penalty dwarfs the curvature.
        diagonal = own[:far, None] + self._along_rows
        excess = diagonal.copy()
        for inverse in self._pivots[:-1, :far]:
            inverse[:] = exact = 1 / (1 + excess)
            excess *= exact
            excess += diagonal
        self._pivots[-1, :far] = 1 / excess
        self._rows = tuple(
            list(part[:, :far].reshape(len(part), -1)) for part in (self._sent, self._solved, self._pivots)
        )

    def send(self, rows: slice, residual: np.ndarray) -> None:
        """`residual` is (modes, rows, columns), and is spoiled."""
        far, sent = self._far, self._sent[rows].swapaxes(0, 1)
        if far:
            sent[:far] = fft.dct(residual[:far], overwrite_x=True, workers=1)
        np.multiply(residual[far:], self._local, out=sent[far:])

    def solve(self) -> None:
        self._sent, self._solved = self._solved, self._sent
        _, rows, pivots = self._rows = self._rows[1], self._rows[0], self._rows[2]
        if not self._far:
            return
        rows[0] *= pivots[0]
        for above, row, pivot in zip(rows, rows[1:], pivots[1:]):
            row += above
            row *= pivot
        carried = np.empty_like(rows[0])
        for below, row, pivot in zip(rows[::-1], rows[-2::-1], pivots[-2::-1]):
            row += np.multiply(below, pivot, carried)

    def receive(self, rows: slice, factor: float, out: np.ndarray) -> np.ndarray:
        """`factor` times the step of these rows."""
        np.multiply(self._solved[rows].swapaxes(0, 1), factor / self.penalties.edge, out=out)
        if far := self._far:
            out[:far] = fft.idct(out[:far], overwrite_x=True, workers=1)
        return out

    def stiffness(self, step: np.ndarray) -> np.ndarray:
        """The penalties' part of the matrix times `step`, over the edge penalty."""
        far = self._far
        result = step * float(self.penalties.sign / self.penalties.edge)
        result[far:] += _LAPLACIAN_NORM * step[far:]
        for near, other in ENDS:
            difference = step[:far][near] - step[:far][other]
            result[:far][near] += difference
            result[:far][other] -= difference
        return result
