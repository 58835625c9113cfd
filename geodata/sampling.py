"""Spectra from an image at labelled points and polygons."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..core.errors import ParameterError
from ..core.extraction.reservoir import Reservoir, lottery
from ..core.feedback import Feedback
from ..core.heights.ground import REACH, height_above_ground
from ..core.spectra.library import Library
from ..core.spectra.selection import listing
from ..core.window import Window
from .images.cube import Cube
from .lidar.heights import Heights
from .rasters.grid import Grid
from .rasters.shapes import DISPUTED, Shapes

_HEIGHT_TILE = 256


def sample_library(
    cube: Cube,
    samples: Iterable[tuple[str, bytes]],
    *,
    dsm: Heights | None = None,
    dtm: Heights | None = None,
    max_spectra: int = 200,
    mean: bool = False,
    feedback: Feedback,
) -> tuple[Library, int]:
    """A library, and how many pixels were labelled, from (material, WKB in the image's CRS) pairs."""
    shapes = Shapes(samples, cube.grid, feedback)
    kept = [Reservoir(max_spectra, len(cube.bands)) for _ in shapes.materials]
    sums, counts = np.zeros((len(kept), len(cube.bands))), np.zeros(len(kept), dtype=int)
    for material, positions, pixels in _labelled_pixels(cube, shapes, feedback.part(0, 0.9)):
        kept[material].offer(lottery(positions, 0), positions, pixels)
        sums[material] += pixels.sum(axis=0, dtype=float)
        counts[material] += len(pixels)
    _report(dict(zip(shapes.materials, counts)), np.inf if mean else max_spectra, feedback)

    names, spectra, places = [], [], []
    for material in np.flatnonzero(counts):
        positions, pixels = kept[material].contents()
        spectra.append(sums[material, None] / counts[material] if mean else pixels)
        names += [shapes.materials[material]] * len(spectra[-1])
        places.append(positions)
    library = on_all_bands(cube, names, np.concatenate(spectra))
    if dsm is None:
        return library, int(counts.sum())
    measured = _heights_m(np.concatenate(places), cube.grid, dsm, dtm, feedback)
    if mean:
        groups = np.split(measured, np.cumsum([len(group) for group in places])[:-1])
        measured = np.array([np.nanmedian(group) if np.isfinite(group).any() else np.nan for group in groups])
    cells = tuple("" if np.isnan(height) else f"{height:.4g}" for height in measured)
    return replace(library, attributes={"height_m": cells}), int(counts.sum())


def on_all_bands(cube: Cube, names: Iterable[str], spectra: np.ndarray) -> Library:
    """A library with a gap for each band that is not in use, so that it also matches the image by order."""
    full = np.full((len(spectra), cube.band_count), np.nan)
    full[:, cube.bands] = spectra
    return Library(tuple(names), full, cube.all_wavelengths_nm, cube.all_fwhm_nm, scale=1)


def _labelled_pixels(
    cube: Cube, shapes: Shapes, feedback: Feedback
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Reads only the parts of blocks that have labels."""
    blocks, disputed = cube.blocks(), 0
    for done, block in enumerate(blocks):
        feedback.progress(done / len(blocks))
        labels = shapes.labels(block)
        disputed += np.count_nonzero(labels == DISPUTED)
        rows, columns = np.nonzero(labels >= 0)
        if rows.size:
            top, left = int(rows.min()), int(columns.min())
            size = int(rows.max()) - top + 1, int(columns.max()) - left + 1
            reflectance, valid = cube.read(Window(block.row + top, block.column + left, *size))
            materials = np.where(valid[rows - top, columns - left], labels[rows, columns], -1)
            for material in np.unique(materials[materials >= 0]):
                row, column = rows[materials == material], columns[materials == material]
                positions = (block.row + row) * cube.grid.columns + block.column + column
                yield material, positions, reflectance[:, row - top, column - left].T
    if disputed:
        feedback.warn(f"{disputed} pixels that are labelled as two materials were left out.")


def _report(counts: dict[str, int], most: float, feedback: Feedback) -> None:
    empty = [material for material, count in counts.items() if not count]
    if len(empty) == len(counts):
        raise ParameterError(
            "No sample covers a valid pixel of its own; move the samples off nodata and apart."
        )
    if empty:
        feedback.warn(
            f"These materials have no valid pixel in the image and were left out: {listing(empty)}."
        )
    sizes = (f"{material} ({count})" for material, count in counts.items() if count)
    feedback.note(f"Pixels per material: {listing(sizes, most=40)}.")
    if max(counts.values()) > most:
        feedback.note(f"Of a material with more than {most} pixels, a random {most} were kept (MAX_SPECTRA).")


def _heights_m(
    positions: np.ndarray, grid: Grid, dsm: Heights, dtm: Heights | None, feedback: Feedback
) -> np.ndarray:
    """Height above ground at each position."""
    if dtm is None:
        feedback.note("With no DTM, heights are measured from ground estimated in the DSM.")
    pixels = np.column_stack(np.divmod(positions, grid.columns))
    tiles = pixels // _HEIGHT_TILE * _HEIGHT_TILE
    result = np.empty(len(positions))
    for tile in np.unique(tiles, axis=0):
        feedback.check()
        window = Window(int(tile[0]), int(tile[1]), _HEIGHT_TILE, _HEIGHT_TILE).grown(REACH, grid.shape)
        surface = dsm.read(window)
        above = height_above_ground(surface) if dtm is None else surface - dtm.read(window)
        inside = (tiles == tile).all(axis=1)
        result[inside] = above[tuple((pixels[inside] - window[:2]).T)]
    if np.isnan(result).any():
        feedback.warn(f"{np.isnan(result).sum()} sampled pixels have no height; their spectra were kept.")
    return result
