"""Planes of an image on disk, so that memory does not grow with the image."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator

import numpy as np

from ...core.window import Window, cover

_BAND_PIXELS = 8192


class Scratch:
    """Float32 planes, 0 until written. For one thread. The file goes even if the process is killed."""

    def __init__(self, folder: str, shape: tuple[int, int]) -> None:
        self.shape = shape
        self._planes = 0
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def write(self, window: Window, planes: np.ndarray) -> None:
        self._planes = len(planes)
        for rows, pixels, places in self._bands(window):
            pixels[:] = np.moveaxis(planes[:, rows], 0, -1)
            for place in places:
                self._file.write(place)

    def read(self, window: Window) -> np.ndarray:
        planes = np.empty((self._planes, window.rows, window.columns), np.float32)
        for rows, pixels, places in self._bands(window):
            for place in places:
                self._file.readinto(place)
            planes[:, rows] = np.moveaxis(pixels, -1, 0)
        return planes

    def _bands(self, window: Window) -> Iterator[tuple[slice, np.ndarray, Iterator[memoryview]]]:
        """A few rows at a time, which are turned from planes to pixels within the processor's cache."""
        for band in cover((window.rows, 1), max(_BAND_PIXELS // window.columns, 1), 1):
            pixels = np.zeros((band.rows, window.columns, self._planes), np.float32)
            yield band.slices[0], pixels, self._rows(window._replace(row=window.row + band.row), pixels)

    def _rows(self, window: Window, pixels: np.ndarray) -> Iterator[memoryview]:
        """Each row's bytes, with the file placed at that row."""
        for number, row in enumerate(pixels, window.row):
            self._file.seek((number * self.shape[1] + window.column) * row.strides[0])
            yield row.data.cast("B")
