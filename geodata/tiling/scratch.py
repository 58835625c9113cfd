"""Planes of an image on disk, so that memory does not grow with the image."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator

import numpy as np

from ...core.window import Window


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
        for row in self._rows(window, np.ascontiguousarray(np.moveaxis(planes, 0, -1), np.float32)):
            self._file.write(row)

    def read(self, window: Window) -> np.ndarray:
        pixels = np.zeros((window.rows, window.columns, self._planes), np.float32)
        for row in self._rows(window, pixels):
            self._file.readinto(row)
        return np.ascontiguousarray(np.moveaxis(pixels, -1, 0))

    def _rows(self, window: Window, pixels: np.ndarray) -> Iterator[memoryview]:
        """Each row's bytes, with the file placed at that row."""
        for number, row in enumerate(pixels, window.row):
            self._file.seek((number * self.shape[1] + window.column) * row.strides[0])
            yield row.data.cast("B")
