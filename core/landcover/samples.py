"""The library that a first map gives: typical spectra of each cover that is surely there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..extraction.reservoir import Reservoir, lottery
from .first_map import Mapped
from .rules import COVERS, ROOF, TREE, WATER, mixing_at

_CANDIDATES, _MOST_SPECTRA, _FEWEST_SPECTRA = 3000, 60, 3  # of a cover
_LEAST_AREA_M2, _LEAST_SHARE = 4.0, 1e-4  # of sure pixels; in a large scene some are sure by chance


class Samples(NamedTuple):
    covers: np.ndarray  # an index into COVERS for each spectrum
    spectra: np.ndarray
    heights: np.ndarray


class Sampler:
    """Takes windows in any order, in bounded memory."""

    def __init__(self, bands: int, pixel_m: float) -> None:
        self._pixel_m = pixel_m
        self._candidates = [Reservoir(_CANDIDATES, 2 + bands) for _ in COVERS]  # purity, height, spectrum
        self._sure, self._totals = np.zeros((2, len(COVERS)))

    def add(self, mapped: Mapped, positions: np.ndarray) -> None:
        self._sure += mapped.sure.sum(axis=(1, 2))
        self._totals += mapped.shares[:, mapped.valid].sum(axis=1)
        keys = lottery(positions, 0)
        for cover, reservoir in enumerate(self._candidates):
            drawn = (mapped.purity[cover] > 0) & (keys > reservoir.threshold)
            height = mapped.heights[int(cover in (ROOF, TREE)), drawn]
            rows = np.vstack([mapped.purity[cover, drawn], height, mapped.spectra[:, drawn]])
            reservoir.offer(keys[drawn], positions[drawn], rows.T)

    def samples(self) -> Samples:
        """Empty if no pixel could be a sample."""
        found = [self._purest(reservoir) for reservoir in self._candidates]
        present = self._sure >= max(_LEAST_AREA_M2 / self._pixel_m**2, _LEAST_SHARE * self._totals.sum())
        present[WATER] &= self._sure[WATER] > 1  # one pixel may be a blue roof or a court
        present[np.argmax(self._totals * [len(rows) > 0 for rows in found])] = True
        covers = np.repeat(np.arange(len(COVERS)), [len(rows) for rows in found])
        rows = np.vstack(found)[present[covers]].astype(float)
        return Samples(covers[present[covers]], rows[:, 2:], np.nan_to_num(rows[:, 1]).clip(0))

    def _purest(self, reservoir: Reservoir) -> np.ndarray:
        """The larger the pixels, the fewer are pure."""
        positions, rows = reservoir.contents()
        count = max(round(len(rows) * (1 - mixing_at(self._pixel_m))), _FEWEST_SPECTRA)
        purest = np.argsort(-rows[:, 0], kind="stable")[:count]
        return rows[purest[np.argsort(lottery(positions[purest], 1))[:_MOST_SPECTRA]]]
