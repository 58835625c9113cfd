"""Errors of estimated fractions against a reference, summed up a block at a time."""

from __future__ import annotations

import numpy as np


class Tally:
    """Keeps the moments of every pair of bands, so that materials can be paired up afterwards."""

    def __init__(self, estimated: int, reference: int) -> None:
        self.pixels = 0
        self._split = estimated
        self._sums = np.zeros(estimated + reference)
        self._products = np.zeros((estimated + reference,) * 2)
        self._confusion = np.zeros((estimated, reference), int)

    def add(self, estimate: np.ndarray, reference: np.ndarray) -> None:
        """Both are (materials, pixels), with no gaps."""
        both = np.vstack([estimate, reference]).astype(np.float64)
        self.pixels += both.shape[1]
        self._sums += both.sum(axis=1)
        self._products += both @ both.T
        pairs = np.ravel_multi_index(
            (estimate.argmax(axis=0), reference.argmax(axis=0)), self._confusion.shape
        )
        self._confusion += np.bincount(pairs, minlength=self._confusion.size).reshape(self._confusion.shape)

    @property
    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean fraction in each estimated band, and in each reference band."""
        means = self._sums / self.pixels
        return means[: self._split], means[self._split :]

    @property
    def squared_errors(self) -> np.ndarray:
        """The mean squared difference between each estimated band and each reference band."""
        squares, split = self._products.diagonal(), self._split
        sums = squares[:split, None] + squares[split:] - 2 * self._products[:split, split:]
        return np.maximum(sums, 0) / self.pixels

    def rmse(self, paired: np.ndarray) -> np.ndarray:
        """The error in each reference band, whose estimated band `paired` gives."""
        return np.sqrt(self.squared_errors[paired, np.arange(len(paired))])

    def overall_rmse(self, paired: np.ndarray) -> float:
        """Over all pixels and materials: the paper's RMSEw, or its RMSEe if only edges were added."""
        return float(np.sqrt(np.mean(self.rmse(paired) ** 2)))

    def wrong_dominant(self, paired: np.ndarray) -> float:
        """The share of pixels whose largest fraction belongs to another material than in the reference."""
        return 1 - int(self._confusion[paired, np.arange(len(paired))].sum()) / self.pixels
