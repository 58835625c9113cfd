"""The library that a first map gives: typical spectra of each cover that is surely there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..extraction.reservoir import Reservoir, lottery
from ..matmul import product
from .first_map import Mapped
from .rules import COVERS, ROOF, TREE, mixing_at

_CANDIDATES, MOST_SPECTRA, _FEWEST_SPECTRA = 3000, 60, 3  # of a cover
_LEAST_AREA_M2, _LEAST_SHARE = 4.0, 1e-4  # of sure pixels; in a large scene some are sure by chance
PUR, KEEP = 1.0, 0.9


class Samples(NamedTuple):
    covers: np.ndarray  # an index into COVERS for each spectrum
    spectra: np.ndarray
    heights: np.ndarray


class Sampler:
    """Takes windows in any order, in bounded memory."""

    def __init__(self, bands: int, pixel_m: float) -> None:
        self._pixel_m, count = pixel_m, len(COVERS)
        self._candidates = [Reservoir(_CANDIDATES, 2 + count + bands) for _ in COVERS]
        self._sure, self._totals = np.zeros((2, count))
        self._gram, self._moments = np.zeros((count, count)), np.zeros((count, bands))

    def add(self, mapped: Mapped, positions: np.ndarray) -> None:
        shares = mapped.shares[:, mapped.valid]
        self._sure += mapped.sure.sum(axis=(1, 2))
        self._totals += shares.sum(axis=1)
        self._gram += product(shares, shares.T)
        self._moments += product(shares, mapped.spectra[:, mapped.valid].T)
        keys = lottery(positions, 0)
        for cover, reservoir in enumerate(self._candidates):
            drawn = (mapped.purity[cover] > 0) & (keys > reservoir.threshold)
            height = mapped.heights[int(cover in (ROOF, TREE)), drawn]
            rows = mapped.purity[cover, drawn], height, mapped.shares[:, drawn], mapped.spectra[:, drawn]
            reservoir.offer(keys[drawn], positions[drawn], np.vstack(rows).T)

    def samples(self) -> Samples:
        """Empty if no pixel could be a sample."""
        least = max(_LEAST_AREA_M2 / self._pixel_m**2, _LEAST_SHARE * self._totals.sum())
        found = [self._purest(reservoir) for reservoir in self._candidates]
        present = self._sure >= least
        present[np.argmax(self._totals * [len(rows) > 0 for rows in found])] = True
        covers = np.repeat(np.arange(len(COVERS)), [len(rows) for rows in found])
        rows = np.vstack(found).astype(float)
        _, heights, shares, spectra = np.split(rows, [1, 2, 2 + len(COVERS)], axis=1)
        spectra = spectra + PUR * mixing_at(self._pixel_m) ** 0.5 * self._impurities(covers, shares, spectra)
        kept = present[covers]
        return Samples(covers[kept], spectra[kept], np.nan_to_num(heights[kept, 0]))

    def _purest(self, reservoir: Reservoir) -> np.ndarray:
        """The larger the pixels, the fewer are pure."""
        positions, rows = reservoir.contents()
        count = max(round(KEEP * len(rows) * (1 - mixing_at(self._pixel_m))), _FEWEST_SPECTRA)
        purest = np.argsort(-rows[:, 0], kind="stable")[:count]
        return rows[purest[np.argsort(lottery(positions[purest], 1))[:MOST_SPECTRA]]]

    def _impurities(self, covers: np.ndarray, shares: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        """What each spectrum would gain if its own cover took the place of the others in its pixel.

        The covers' mean spectra are fitted to the whole scene, by ridge regression toward the samples'.
        """
        own = np.eye(len(COVERS))[covers]
        usual = self._moments.sum(axis=0) / self._totals.sum()
        guess = (own.T @ spectra + 1e-3 * usual) / (own.sum(axis=0)[:, None] + 1e-3)
        means = np.linalg.solve(self._gram + np.eye(len(COVERS)), self._moments + guess)
        return np.maximum((own - shares) @ means, -0.8 * np.abs(spectra))
