"""Endmembers from an image of any size, in one pass and bounded memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.errors import ImageError
from ..core.extraction.endmembers import extract
from ..core.extraction.reservoir import Candidates
from ..core.extraction.subspace import outliers, principal_axes
from ..core.feedback import Feedback
from ..core.heights.open_ground import REACH, Relief, learn_relief
from ..core.spectra.library import Library
from ..core.window import Window, cover
from .images.blocks import spread_order
from .images.cube import Cube
from .lidar.heights import Heights
from .sampling import on_all_bands

MAX_BANDS = 2500
_COMPONENTS = 16
_PATCH_SIDE, _PATCH_PIXELS, _PATCH_TRIES = 128, 60_000, 40
_FEWEST_CLEAR = 50


class Source(NamedTuple):
    """The pixel most like an endmember."""

    name: str
    x: float
    y: float
    row: int  # in the whole image, from 0
    column: int
    averaged: int  # how many pixels the endmember is the mean of


def extract_library(
    cube: Cube,
    *,
    count: int | None = None,
    method: str = "N-FINDR",
    seed: int = 0,
    dsm: Heights | None = None,
    feedback: Feedback,
) -> tuple[Library, list[Source]]:
    if len(cube.bands) > MAX_BANDS:
        raise ImageError(f"Extraction takes at most {MAX_BANDS} bands; leave some out with EXCLUDE_BANDS.")
    positions, pixels = _candidates(cube, dsm, seed, feedback.part(0, 0.8))
    if dsm is not None and len(pixels) < _FEWEST_CLEAR:
        feedback.warn("Too few pixels are clear of shadows and height edges, so the DSM was not used.")
        positions, pixels = _candidates(cube, None, seed, feedback.part(0.8, 0.8))
    found = extract(pixels, count=count, method=method, seed=seed, feedback=feedback.part(0.8, 1))
    names = [f"endmember {number}" for number in range(1, len(found.spectra) + 1)]
    rows, columns = np.divmod(positions[found.sources], cube.grid.columns)
    x, y = cube.grid.to_map(rows + 0.5, columns + 0.5)
    top, left = cube.grid.cut_from[1][:2] if cube.grid.cut_from else (0, 0)
    details = (values.tolist() for values in (x, y, rows + top, columns + left, found.averaged))
    return on_all_bands(cube, names, found.spectra), list(map(Source, names, *details))


def _candidates(
    cube: Cube, dsm: Heights | None, seed: int, feedback: Feedback
) -> tuple[np.ndarray, np.ndarray]:
    sample = cube.sample()
    _, variances, axes = principal_axes(sample[~outliers(sample)])
    # Halfway to whitening: weak components get a say, but noise does not get an equal one.
    weights = (variances + 1e-6 * variances[0] + 1e-30) ** -0.25
    candidates = Candidates((axes * weights)[:, :_COMPONENTS], seed)
    clear = None if dsm is None else _Clearance(cube, dsm, feedback)
    blocks, seen, used = cube.blocks(), 0, 0
    for done, block in enumerate(blocks):
        feedback.progress(done / len(blocks))
        reflectance, valid = cube.read(block)
        rows, columns = np.nonzero(valid & clear(block) if clear and valid.any() else valid)
        seen, used = seen + np.count_nonzero(valid), used + rows.size
        positions = (block.row + rows) * cube.grid.columns + block.column + columns
        pixels = reflectance.reshape(len(reflectance), -1).T
        candidates.offer(
            positions, pixels if rows.size == valid.size else pixels[rows * block.columns + columns]
        )
    if clear:
        avoided = "height edges" if clear.relief.sun_azimuth is None else "height edges or in shadows"
        feedback.note(f"{1 - used / seen:.0%} of the pixels lie on {avoided} and were passed over.")
    return candidates.contents()


class _Clearance:
    """Which pixels of a block are clear. Thin blocks share one taller window, as its margin is costly."""

    def __init__(self, cube: Cube, dsm: Heights, feedback: Feedback) -> None:
        self.relief = _learn(cube, dsm, feedback)
        self._dsm, self._shape = dsm, cube.grid.shape
        self._window = Window(0, 0, 0, 0)
        self._clear: np.ndarray = np.empty((0, 0), dtype=bool)

    def __call__(self, block: Window) -> np.ndarray:
        inner, held = block.within(self._window), self._window
        if inner.column or block.columns != held.columns or not 0 <= inner.row <= held.rows - block.rows:
            self._window = block._replace(rows=max(block.rows, 2 * REACH)).grown(0, self._shape)
            outer = self._window.grown(REACH + 1, self._shape)
            self._clear = self.relief.clear(self._dsm.read(outer))[self._window.within(outer).slices]
        return self._clear[block.within(self._window).slices]


def _learn(cube: Cube, dsm: Heights, feedback: Feedback) -> Relief:
    windows = cover(cube.grid.shape, _PATCH_SIDE, _PATCH_SIDE)
    patches, known = [], 0
    for index in list(spread_order(len(windows)))[:_PATCH_TRIES]:
        feedback.check()
        heights = dsm.read(windows[index])
        if np.isfinite(heights).any():
            brightness = cube.read(windows[index])[0].mean(axis=0)
            patches.append((heights, brightness))
            known += np.count_nonzero(np.isfinite(heights) & (brightness > 0))
        if known >= _PATCH_PIXELS:
            break
    relief = learn_relief(patches)
    if relief.sun_azimuth is None:
        feedback.note("The image shows no shadows that the DSM explains.")
    else:
        feedback.note(
            f"Shadows put the sun {np.degrees(relief.sun_azimuth):.0f}° clockwise from the image's top."
        )
    return relief
