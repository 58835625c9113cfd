"""The materials of an image of any size, in one pass and bounded memory."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.errors import ImageError
from ..core.extraction.features import median_height
from ..core.extraction.materials import find_cover
from ..core.extraction.naming import appearance_of, first_names, kind_of
from ..core.extraction.places import clear_places, sketch
from ..core.extraction.reservoir import Reservoir, lottery
from ..core.extraction.subspace import outliers
from ..core.feedback import Feedback
from ..core.heights.open_ground import brightness_of
from ..core.spectra.library import Library
from .extraction import check_band_count
from .images.cube import Cube
from .libraries.material_layer import Material
from .lidar.heights import Heights
from .maps.preview import CubePreview, colour_bands, preview_step
from .sampling import on_all_bands
from .surface import ShadowMask, height_attribute, heights_at, overlap_of, tell_scale

_SAMPLE = 12_000
_PICTURE_SIDE, _SKETCH_SIDE = 1920, 480


class Found(NamedTuple):
    library: Library
    materials: list[Material]  # the commonest first
    picture: CubePreview
    sketch: np.ndarray  # a small map of each pixel's material, and -1 in shadow and nodata
    metres_per_unit: float  # of the heights


def find_materials(
    cube: Cube,
    *,
    count: int | None = None,
    dsm: Heights | None = None,
    dtm: Heights | None = None,
    feedback: Feedback,
) -> Found:
    check_band_count(cube)
    survey = shadows = None
    if dsm is not None:
        studying = feedback.part(0, 0.1, "Studying the scene")
        survey = overlap_of(cube, dsm, dtm, studying, register=True).survey
        shadows = ShadowMask(cube, survey, feedback)
    reading = feedback.part(0.1, 0.7, "Reading the image")
    bands, _ = colour_bands(cube.wavelengths_nm, len(cube.bands))
    picture = CubePreview(cube.grid.shape, bands, preview_step(cube.grid.shape, _PICTURE_SIDE))
    positions, pixels, lit = _sunlit_sample(cube, shadows, picture, reading)

    heights = raised = np.full(len(positions), np.nan)
    if survey is not None:
        measuring = feedback.part(0.7, 0.8, "Measuring heights")
        heights, raised = heights_at(positions, cube.grid.shape, survey, measuring)
        tell_scale(survey, feedback)
        # The move leaves a strip of the border without heights, whose shadows would become a material.
        places = np.column_stack(np.divmod(positions, cube.grid.columns)) + 0.5 - survey.shift
        kept = np.isfinite(heights) | ((places > 0) & (places < cube.grid.shape)).all(axis=1)
        positions, pixels, heights, raised = (values[kept] for values in (positions, pixels, heights, raised))
    covers = find_cover(pixels, raised, count=count, feedback=feedback.part(0.8, 1, "Grouping the pixels"))

    labels = np.full(len(pixels), -1)
    for label, cover in enumerate(covers):
        labels[cover.pixels] = label
    cells = np.column_stack(np.divmod(positions, cube.grid.columns))
    typical = [np.concatenate(cover.groups) for cover in covers]
    means = [pixels[own].mean(axis=0) for own in typical]
    kinds = [kind_of(mean, cube.wavelengths_nm, raised[own]) for mean, own in zip(means, typical)]
    usual_brightness = float(np.median(brightness_of(pixels.T)))
    materials = [
        Material(
            name,
            appearance_of(mean, usual_brightness, kind, raised[own]),
            median_height(heights[own]),
            cover.pixels.size / len(pixels),
            clear_places(cells, labels, own),
        )
        for name, kind, mean, own, cover in zip(first_names(kinds), kinds, means, typical, covers)
    ]
    if cube.wavelengths_nm is None:
        feedback.note("Names are suggested only for an image with wavelengths; give them in WAVELENGTHS.")

    groups = [group for cover in covers for group in cover.groups]
    names = [material.name for material, cover in zip(materials, covers) for _ in cover.groups]
    library = on_all_bands(
        cube, names, np.array([pixels[group].mean(axis=0, dtype=float) for group in groups])
    )
    if dsm is not None:
        library = replace(library, attributes=height_attribute([heights[group] for group in groups]))
    step = preview_step(cube.grid.shape, _SKETCH_SIDE)
    shape = tuple(-(-size // step) for size in cube.grid.shape)
    reach = 0.5 if lit <= _SAMPLE else 1.5 * np.sqrt(lit / _SAMPLE)  # about the spacing of the sample
    metres_per_unit = survey.metres if survey else 1.0
    return Found(library, materials, picture, sketch(cells, labels, shape, step, reach), metres_per_unit)


def _sunlit_sample(
    cube: Cube, shadows: ShadowMask | None, picture: CubePreview, feedback: Feedback
) -> tuple[np.ndarray, np.ndarray, int]:
    """Positions and spectra, the same in any order of blocks, and how many pixels they were drawn from."""
    sample, blocks, seen, lit = Reservoir(_SAMPLE, len(cube.bands)), cube.blocks(), 0, 0
    for done, block in enumerate(blocks):
        feedback.progress(done / len(blocks))
        reflectance, valid = cube.read(block)
        picture.add(block, reflectance, valid)
        rows, columns = np.nonzero(
            valid & shadows.sunlit(block, reflectance) if shadows and valid.any() else valid
        )
        seen, lit = seen + np.count_nonzero(valid), lit + rows.size
        positions = (block.row + rows) * cube.grid.columns + block.column + columns
        keys = lottery(positions, 0)
        drawn = keys > sample.threshold
        sample.offer(keys[drawn], positions[drawn], reflectance[:, rows[drawn], columns[drawn]].T)
    if not lit:
        raise ImageError(
            "The image has no valid pixel in the sun; check EXTENT and MASK, or leave DSM empty."
        )
    if shadows is None:
        feedback.note("Without heights, shadow is not told from dark ground, and may come out as a material.")
    elif 1 - lit / seen >= 0.005:
        feedback.note(f"{1 - lit / seen:.0%} of the pixels lie in shadow, and are not sampled.")
    positions, pixels = sample.contents()
    usual = ~outliers(pixels)
    return positions[usual], pixels[usual], lit
