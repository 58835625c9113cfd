"""Endmembers from an image of any size, in one pass and bounded memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.errors import ImageError
from ..core.extraction.endmembers import extract
from ..core.extraction.reservoir import Candidates
from ..core.extraction.subspace import outliers, principal_axes
from ..core.feedback import Feedback
from ..core.spectra.library import Library
from .images.cube import Cube
from .lidar.heights import Heights
from .sampling import on_all_bands
from .surface import ShadowMask, overlap_of

MAX_BANDS = 2500
_COMPONENTS = 16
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
    check_band_count(cube)
    positions, pixels = _candidates(cube, dsm, seed, feedback.part(0, 0.8, "Reading the image"))
    if dsm is not None and len(pixels) < _FEWEST_CLEAR:
        feedback.warn("Too few pixels are clear of shadows and height edges, so the DSM was not used.")
        positions, pixels = _candidates(cube, None, seed, feedback.part(0.8, 0.8))
    searching = feedback.part(0.8, 1, "Finding the purest pixels")
    found = extract(pixels, count=count, method=method, seed=seed, feedback=searching)
    names = [f"endmember {number}" for number in range(1, len(found.spectra) + 1)]
    rows, columns = np.divmod(positions[found.sources], cube.grid.columns)
    x, y = cube.grid.to_map(rows + 0.5, columns + 0.5)
    top, left = cube.grid.cut_from[1][:2] if cube.grid.cut_from else (0, 0)
    details = (values.tolist() for values in (x, y, rows + top, columns + left, found.averaged))
    return on_all_bands(cube, names, found.spectra), list(map(Source, names, *details))


def check_band_count(cube: Cube) -> None:
    if len(cube.bands) > MAX_BANDS:
        raise ImageError(f"At most {MAX_BANDS} bands can be searched; leave some out with EXCLUDE_BANDS.")


def _candidates(
    cube: Cube, dsm: Heights | None, seed: int, feedback: Feedback
) -> tuple[np.ndarray, np.ndarray]:
    sample = cube.sample()
    _, variances, axes = principal_axes(sample[~outliers(sample)])
    # Halfway to whitening: weak components count, but noise does not count as much.
    weights = (variances + 1e-6 * variances[0] + 1e-30) ** -0.25
    candidates = Candidates((axes * weights)[:, :_COMPONENTS], seed)
    shadows = None
    if dsm is not None:
        survey = overlap_of(cube, dsm, None, feedback.part(0, 0)).survey
        shadows = ShadowMask(cube, survey, feedback, for_extremes=True)
    blocks, seen, used = cube.blocks(), 0, 0
    for done, block in enumerate(blocks):
        feedback.progress(done / len(blocks))
        reflectance, valid = cube.read(block)
        rows, columns = np.nonzero(
            valid & shadows.sunlit(block, reflectance) if shadows and valid.any() else valid
        )
        seen, used = seen + np.count_nonzero(valid), used + rows.size
        positions = (block.row + rows) * cube.grid.columns + block.column + columns
        pixels = reflectance.reshape(len(reflectance), -1).T
        candidates.offer(
            positions, pixels if rows.size == valid.size else pixels[rows * block.columns + columns]
        )
    if 1 - used / seen >= 0.005:
        feedback.note(
            f"{1 - used / seen:.0%} of the pixels are on height edges or in shadow, and are not used."
        )
    return candidates.contents()
