"""The mixing model in the coordinates in which the solver's linear step falls apart, mode by mode."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .mixing import Mixing

# A material's penalty falls with its variance under least squares, to this power. At 0 alike materials
# crawl and at 1 unlike ones do; this took the fewest iterations on simulated and real libraries.
_SHARE_POWER = 0.6
_WEAKEST_GAIN = 0.01  # of the strongest, in that variance: duplicates must not lose their penalty altogether
_FLATTEST = 1e-10  # of the largest curvature; rounding can leave a duplicate's below 0


@dataclass(frozen=True)
class Modes:
    """Fractions are 1 / materials + `shapes` @ q, and the misfit is Σ ½ `curvatures` q² - (`pulls` @ x) q."""

    shares: np.ndarray  # (materials,), each one's factor on the penalties
    shapes: np.ndarray  # (materials, modes), orthonormal when weighted by the shares
    curvatures: np.ndarray  # (modes,), rising
    pulls: np.ndarray  # (modes, coordinates)

    @classmethod
    def of(cls, mixing: Mixing) -> Modes:
        gains, directions = mixing.gains, mixing.directions
        variances = np.square(directions.T / np.maximum(gains, _WEAKEST_GAIN * gains[0])).sum(axis=1)
        shares = variances**-_SHARE_POWER
        shares /= np.exp(np.log(shares).mean())
        curvatures, turn = linalg.eigh(np.diag(gains**2), directions * shares @ directions.T)
        curvatures = np.maximum(curvatures, _FLATTEST * curvatures[-1])
        return cls(shares, directions.T @ turn, curvatures, turn.T * gains)
