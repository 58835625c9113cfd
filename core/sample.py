"""Patches of a scene, on which global choices are made."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .window import Window


@dataclass(frozen=True)
class Sample:
    """Patches of a scene, stacked into one image with a row of nodata below each."""

    windows: list[Window]
    spectra: np.ndarray
    valid: np.ndarray

    def stack(self, read: Callable[[Window], np.ndarray]) -> np.ndarray:
        """Another layer of the scene in the same arrangement."""
        return stacked([read(window) for window in self.windows], np.nan)

    def patches(self) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
        """Each window with its spectra and its valid pixels."""
        for window, top in zip(self.windows, self._tops):
            part = np.s_[..., top : top + window.rows, : window.columns]
            yield window, self.spectra[part], self.valid[part]

    def locate(self, row: float, column: float) -> tuple[float, float]:
        """The row and column in the scene of a place in the sample."""
        index = int(np.searchsorted(self._tops, row, "right")) - 1
        return self.windows[index].row + row - self._tops[index], self.windows[index].column + column

    @property
    def _tops(self) -> np.ndarray:
        return np.cumsum([0] + [window.rows + 1 for window in self.windows])


def stacked(patches: list[np.ndarray], fill: float) -> np.ndarray:
    if len(patches) == 1:
        return patches[0]
    tops = np.cumsum([0] + [patch.shape[-2] + 1 for patch in patches])
    width = max(patch.shape[-1] for patch in patches)
    stack = np.full((*patches[0].shape[:-2], tops[-1], width), fill, patches[0].dtype)
    for top, patch in zip(tops, patches):
        stack[..., top : top + patch.shape[-2], : patch.shape[-1]] = patch
    return stack
