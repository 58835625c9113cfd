"""Evens out fractions between neighbours that differ by no more than they may be wrong."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...edges import ENDS, across, linked, squared_norm

_GUIDE_PIXELS = 0.7  # steps are judged after a blur this wide, or a lone speck would shield itself
_ROUNDS = 4
_FLOW = 0.2  # of a step, in each round; over 0.25 it would overshoot
REACH = _ROUNDS + 4  # pixels, with the blur's


def evened(
    fractions: np.ndarray, weights: np.ndarray, tolerance: float, valid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The fractions, and how far each edge was open. A pixel of low weight follows its neighbours.

    An edge is open where its step is within about `tolerance`.
    """
    weights = (weights * valid).astype(np.float32)
    weighted = np.concatenate([fractions * weights, weights[None]])
    blurred = ndimage.gaussian_filter(weighted, (0, _GUIDE_PIXELS, _GUIDE_PIXELS), mode="constant")
    steps = across(blurred[:-1] / (blurred[-1] + 1e-9), lambda near, far: squared_norm(near - far))
    opening = np.exp(-np.minimum(steps * np.float32(0.5 / tolerance**2), 20)) * linked(valid)
    for _ in range(_ROUNDS):
        flows = [
            _FLOW * part[near] * (weighted[far] - weighted[near]) for part, (near, far) in zip(opening, ENDS)
        ]
        for flow, (near, far) in zip(flows, ENDS):
            weighted[near] += flow
            weighted[far] -= flow
    return np.where(valid, weighted[:-1] / (weighted[-1] + 1e-30), fractions), opening
