"""Coordinates in which noise is white and a shadow changes nothing but the noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...edges import ENDS, squared_norm
from ...matmul import mixed
from .metric import inverse_root

_DARKEST = 0.1  # the least brightness that a pixel is divided by
_LIT_PERCENTILE = 75  # of the distance from shade: a typical pixel in the sun
_LEAST_VARIANCE = 0.01  # of the noise's, along any axis
_LEAST_WITH_SHADE = 0.5  # this leaves out the direction that dividing by brightness has flattened
_TRIMMING_ROUNDS = 5


@dataclass(frozen=True)
class Frame:
    origin: np.ndarray  # the shade's coordinates, if there is shade
    transform: np.ndarray
    # With shade, pixels are divided by their distance from it, relative to this typical one.
    gauge: np.ndarray | None = None

    def enter(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points, and each one's brightness: its noise is 1 / brightness."""
        offsets = coordinates - self.origin
        brightness = np.ones(coordinates.shape[1:], np.float32)
        if self.gauge is not None:
            brightness = np.maximum(np.sqrt(squared_norm(mixed(self.gauge, offsets))), _DARKEST)
        return mixed(self.transform, offsets / brightness), brightness

    def leave(self, points: np.ndarray, brightness: np.ndarray) -> np.ndarray:
        return mixed(np.linalg.inv(self.transform), points) * brightness + self.origin


def learn_frame(
    coordinates: np.ndarray,
    valid: np.ndarray,
    noise: np.ndarray,
    variability: np.ndarray,
    shade: np.ndarray | None,
) -> Frame:
    """`noise` and `variability` are covariances of the coordinates."""
    whiten = inverse_root(noise)
    frame = Frame(np.zeros((len(noise), 1, 1), np.float32), whiten)
    if shade is not None:
        origin = shade.astype(np.float32)[:, None, None]
        typical = np.sqrt(
            np.percentile(squared_norm(mixed(whiten, coordinates - origin))[valid], _LIT_PERCENTILE)
        )
        frame = Frame(origin, whiten, whiten / max(typical, 1))
    points, brightness = frame.enter(coordinates)

    # What differs between neighbours is noise as far as variability explains it, and signal beyond that.
    variances, directions = np.linalg.eigh(_scatter_of_neighbours(points, brightness, valid))
    excess = directions * np.maximum(variances - 1, 0) @ directions.T
    allowed = whiten @ variability @ whiten
    both = excess @ np.linalg.pinv(excess + allowed, hermitian=True) @ allowed
    base = (
        directions
        * np.clip(variances, _LEAST_VARIANCE if shade is None else _LEAST_WITH_SHADE, 1)
        @ directions.T
    )
    rescale = inverse_root(base + (both + both.T) / 2)

    # Along the principal axes, each can be smoothed as much as its own signal allows.
    axes = np.linalg.eigh(np.atleast_2d(np.cov(rescale @ points[:, valid])))[1][:, ::-1]
    return replace(frame, transform=axes.T @ rescale @ whiten)


def _scatter_of_neighbours(points: np.ndarray, brightness: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The covariance of steps between neighbours, per pixel, unmoved by the half that are largest."""
    steps = np.hstack(
        [
            ((points[near] - points[far]) / np.hypot(1 / brightness[near], 1 / brightness[far]))[
                :, valid[near] & valid[far]
            ]
            for near, far in ENDS
        ]
    ).astype(np.float64)
    count = len(steps)
    # The share of a Gaussian's variance that is left in its inner half.
    left = 2 * special.chdtr(count + 2, special.chdtri(count, 0.5))
    scatter = np.eye(count)
    for _ in range(_TRIMMING_ROUNDS):
        sizes = squared_norm(inverse_root(scatter) @ steps)
        inner = steps[:, sizes <= np.median(sizes)]
        scatter = inner @ inner.T / (inner.shape[1] * left) + 1e-3 * np.eye(count)
    return scatter
