"""Errors of estimated fractions against a reference, summed up a block at a time."""

from __future__ import annotations

import numpy as np

from .matmul import product

SCATTER_BINS = 40
_CONSTANT = 1e-10  # a variance below this is rounding


class Tally:
    """`bands` gives the estimate's row for each material of the reference. Unknown figures are NaN."""

    def __init__(self, bands: np.ndarray, estimated: int) -> None:
        self._bands, self.places = bands, 0
        self._sums = np.zeros((8, len(bands)))
        self.confusion = np.zeros((len(bands), estimated), int)  # of the largest true and estimated fractions
        self.scatter = np.zeros((len(bands), SCATTER_BINS, SCATTER_BINS), int)  # true, then estimated

    def add(self, estimate: np.ndarray, reference: np.ndarray) -> None:
        """Both are (materials, places). The reference is NaN for what was not measured."""
        self.places += reference.shape[1]
        measured = np.isfinite(reference)
        for material, (band, known) in enumerate(zip(self._bands, measured)):
            true, found = reference[material, known], estimate[band, known].astype(float)
            error = found - true
            terms = true, found, true**2, found**2, true * found, error**2, abs(error)
            self._sums[:, material] += true.size, *(term.sum() for term in terms)
            bins = [(values * SCATTER_BINS).clip(0, SCATTER_BINS - 1).astype(int) for values in (true, found)]
            _count(self.scatter[material], *bins)
        # The largest is unknown if it may be among the classes that are not compared.
        whole = reference.max(axis=0) >= 1 - reference.sum(axis=0)
        _count(self.confusion, reference[:, whole].argmax(axis=0), estimate[:, whole].argmax(axis=0))

    def figures(self) -> dict[str, np.ndarray]:
        """For each material. `r2` is 1 less the squared error over the reference's variance."""
        counts = self._sums[0]
        true, found, true_square, found_square, both, squared, absolute = self._sums[1:] / np.where(
            counts > 0, counts, np.nan
        )
        true_variance, found_variance = (
            np.where(variance > _CONSTANT, variance, np.nan)
            for variance in (true_square - true**2, found_square - found**2)
        )
        return {
            "rmse": np.sqrt(squared),
            "bias": found - true,
            "mean_estimate": found,
            "mean_reference": true,
            "mae": absolute,
            "r2": 1 - squared / true_variance,
            "correlation": (both - true * found) / np.sqrt(true_variance * found_variance),
            "count": counts,
        }

    def overall(self) -> tuple[float, float]:
        """RMSE and MAE over all places and materials. The first is the paper's RMSEw, or on edges RMSEe."""
        count, *_, squared, absolute = self._sums.sum(axis=1)
        return float(np.sqrt(squared / count)), float(absolute / count)

    def wrong_dominant(self) -> float:
        """The share of places whose largest fraction belongs to another material than in the reference."""
        right = self.confusion[np.arange(len(self._bands)), self._bands].sum()
        return float(1 - right / self.confusion.sum())


def squared_misfits(reference: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The summed squared difference between each row of the reference and each of the estimate."""
    known, true, found = (
        np.isfinite(reference),
        np.nan_to_num(reference).astype(float),
        estimate.astype(float),
    )
    squares = (true**2).sum(axis=1)[:, None] + product(known.astype(float), (found**2).T)
    return squares - 2 * product(true, found.T)


def _count(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
    table += np.bincount(rows * table.shape[1] + columns, minlength=table.size).reshape(table.shape)
