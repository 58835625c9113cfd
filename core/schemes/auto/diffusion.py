"""Edge-preserving smoothing of the fractions, by anisotropic diffusion."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...edges import across, linked, squared_norm

GUIDE_AXES = 3
_BLUR = 0.7  # pixels; steps in fractions are judged after it, or a lone speck would shield itself
_BLUR_REACH = 3
_FLOW = 0.2  # of a step, in each round; over 0.25 it would overshoot
_AREA_M2 = 12  # over a pixel's area, the number of rounds: the cover of one place says little of 3 m away
_MOST_ROUNDS = 16
_TOLERANCE = 2.0  # times the expected error of a fraction
_IMAGE_STEP = 1.6  # times the mean squared step between neighbours


@dataclass(frozen=True)
class Diffusion:
    rounds: int
    tolerance: float  # the step in fractions that is taken for error
    image_step: float  # the squared step in the guide that is taken for an edge

    @classmethod
    def of(
        cls, guide: np.ndarray, valid: np.ndarray, error: float, pixel_m: float, strength: float | None
    ) -> Diffusion | None:
        """From a sample of the guide. `error` is a fraction's expected RMS error, and `strength` is λ."""
        rounds, links = round(_AREA_M2 / pixel_m**2), linked(valid)
        if strength is not None:  # the user wants smoothing, however wide the pixels are
            rounds, error = max(rounds, math.ceil(strength)), error * strength**0.5
        if not (rounds and error and links.any()):
            return None
        image_step = _IMAGE_STEP * float(_steps(guide)[links].mean()) + 1e-12
        return cls(min(rounds, _MOST_ROUNDS), _TOLERANCE * error, image_step)

    @property
    def reach(self) -> int:
        """In pixels."""
        return self.rounds + _BLUR_REACH + 1

    def apply(
        self, fractions: np.ndarray, guide: np.ndarray, valid: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fractions, and each edge's conductance from 0 to 1. Each material's total stays the same."""
        weighted = np.concatenate([fractions * valid, valid[None]], dtype=np.float32)
        blurred = ndimage.gaussian_filter(weighted, (0, _BLUR, _BLUR), mode="constant")
        steps = _steps(blurred[:-1] / (blurred[-1] + 1e-9)) * np.float32(0.5 / self.tolerance**2)
        steps += _steps(guide) * np.float32(1 / self.image_step)
        conductance = np.exp(-np.minimum(steps, 20)) * linked(valid)
        # Flattened, a neighbour is a fixed offset away, and each plane stays in the processor's cache.
        offsets, result = (valid.shape[1], 1), weighted[:-1].reshape(len(fractions), -1)
        rates = [_FLOW * plane.ravel()[:-offset] for plane, offset in zip(conductance, offsets)]
        for plane in result[:-1]:
            for _ in range(self.rounds):
                flows = [rate * (plane[offset:] - plane[:-offset]) for rate, offset in zip(rates, offsets)]
                for flow, offset in zip(flows, offsets):
                    plane[:-offset] += flow
                    plane[offset:] -= flow
        result[-1] = 1 - result[:-1].sum(axis=0)
        return np.where(valid, result.reshape(fractions.shape), fractions), conductance


def _steps(planes: np.ndarray) -> np.ndarray:
    return across(planes, lambda near, far: squared_norm(near - far))
