"""Spectra from an image at labelled points and polygons."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.errors import ParameterError
from ..core.extraction.reservoir import Reservoir, lottery
from ..core.feedback import Feedback
from ..core.spectra.library import Library, with_known_wavelengths
from ..core.spectra.selection import listing
from ..core.window import Window
from .images.cube import Cube
from .lidar.heights import Heights
from .rasters.shapes import DISPUTED, Sample, Shapes
from .surface import height_attribute, heights_at, overlap_of


class Sampled(NamedTuple):
    library: Library
    singles: Library  # a spectrum for each pixel that was kept; the `library` itself, unless that has means
    feature_ids: list[int]  # for each of `singles`
    pixels: int  # how many were labelled
    metres_per_unit: float  # of the heights


def sample_library(
    cube: Cube,
    samples: Sequence[Sample],
    *,
    dsm: Heights | None = None,
    dtm: Heights | None = None,
    max_spectra: int = 200,
    mean: bool = False,
    feedback: Feedback,
) -> Sampled:
    shapes = Shapes(samples, cube.grid, feedback)
    kept = [Reservoir(max_spectra, len(cube.bands)) for _ in shapes.materials]
    sums, counts = np.zeros((len(kept), len(cube.bands))), np.zeros(len(kept), dtype=int)
    reading = feedback.part(0, 0.8, "Reading the image")
    for material, positions, pixels in _labelled_pixels(cube, shapes, reading):
        kept[material].offer(lottery(positions, 0), positions, pixels)
        sums[material] += pixels.sum(axis=0, dtype=float)
        counts[material] += len(pixels)
    _report(dict(zip(shapes.materials, counts)), np.inf if mean else max_spectra, feedback)

    present = np.flatnonzero(counts)
    places, spectra = zip(*(kept[material].contents() for material in present))
    labels, positions = np.repeat(present, list(map(len, places))), np.concatenate(places)
    singles = on_all_bands(cube, (shapes.materials[label] for label in labels), np.concatenate(spectra))
    means = on_all_bands(cube, singles.materials, sums[present] / counts[present, None])
    metres_per_unit = 1.0
    if dsm is not None:
        survey = overlap_of(cube, dsm, dtm, feedback.part(0.8, 0.9, "Measuring heights")).survey
        heights, _ = heights_at(positions, cube.grid.shape, survey, feedback.part(0.9, 1))
        metres_per_unit = survey.metres
        if np.isnan(heights).any():
            feedback.warn(
                f"{np.isnan(heights).sum()} sampled pixels have no height; their spectra were kept."
            )
        singles = replace(singles, attributes=height_attribute(list(heights[:, None])))
        means = replace(means, attributes=height_attribute([heights[labels == label] for label in present]))
    rows, columns = np.divmod(positions, cube.grid.columns)
    feature_ids = list(map(shapes.feature_at, rows.tolist(), columns.tolist(), labels))
    return Sampled(means if mean else singles, singles, feature_ids, int(counts.sum()), metres_per_unit)


def on_all_bands(cube: Cube, names: Iterable[str], spectra: np.ndarray) -> Library:
    """A library with a gap for each band that is not in use, so that it also matches the image by order."""
    full = np.full((len(spectra), cube.band_count), np.nan)
    full[:, cube.bands] = spectra
    axis = cube.all_wavelengths_nm, cube.all_fwhm_nm
    return with_known_wavelengths(Library(tuple(names), full, *axis, scale=1, band_names=cube.all_band_names))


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
