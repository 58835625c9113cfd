"""A bounded choice of pixels from an image that is read in blocks, in any order."""

from __future__ import annotations

import numpy as np

from ..matmul import product


def lottery(positions: np.ndarray, seed: int) -> np.ndarray:
    """A random-looking number for each position, which depends on nothing else but the seed."""
    mixed = positions.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return (mixed >> np.uint64(11)).astype(float)


class Reservoir:
    """Keeps the `size` pixels with the highest keys."""

    def __init__(self, size: int, bands: int) -> None:
        self.size = size
        self.threshold = -np.inf  # a lower key cannot get in
        self._parts: list[tuple[np.ndarray, ...]] = [
            (np.empty(0), np.empty(0, dtype=np.int64), np.empty((0, bands), dtype=np.float32))
        ]
        self._held = 0

    def offer(self, keys: np.ndarray, positions: np.ndarray, pixels: np.ndarray) -> None:
        wanted = np.flatnonzero(keys > self.threshold)
        if wanted.size > self.size:
            wanted = wanted[np.argpartition(keys[wanted], -self.size)[-self.size :]]
        if wanted.size:
            self._parts.append((keys[wanted], positions[wanted], pixels[wanted]))
            self._held += wanted.size
        if self._held > 1.5 * self.size:
            self._trim()

    def contents(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions, rising, and their pixels."""
        self._trim()
        _, positions, pixels = self._parts[0]
        order = np.argsort(positions)
        return positions[order], pixels[order]

    def _trim(self) -> None:
        keys, positions, pixels = (np.concatenate(column) for column in zip(*self._parts))
        best = np.argsort(-keys)[: self.size]
        self._parts, self._held = [(keys[best], positions[best], pixels[best])], best.size
        if best.size == self.size:
            self.threshold = keys[best[-1]]


class Candidates:
    """A random sample of pixels, and the extremes along random directions, so that rare materials stay."""

    _SAMPLE, _DIRECTIONS, _PER_DIRECTION = 20_000, 96, 24

    def __init__(self, axes: np.ndarray, seed: int) -> None:
        """`axes` (bands, components) are those along which the scene varies."""
        bands, components = axes.shape
        self._seed = seed
        mixtures = np.random.default_rng(seed).standard_normal((self._DIRECTIONS, components))
        self._axes, self._mixtures = axes.astype(np.float32), mixtures.astype(np.float32)
        self._sample = Reservoir(self._SAMPLE, bands)
        self._extremes = [Reservoir(self._PER_DIRECTION, bands) for _ in mixtures]

    def offer(self, positions: np.ndarray, pixels: np.ndarray) -> None:
        self._sample.offer(lottery(positions, self._seed), positions, pixels)
        for reservoir, keys in zip(self._extremes, product(self._mixtures, product(pixels, self._axes).T)):
            reservoir.offer(keys, positions, pixels)

    def contents(self) -> tuple[np.ndarray, np.ndarray]:
        parts = [reservoir.contents() for reservoir in (self._sample, *self._extremes)]
        positions, pixels = (np.concatenate(column) for column in zip(*parts))
        positions, first = np.unique(positions, return_index=True)
        return positions, pixels[first]
