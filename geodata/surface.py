"""What a DSM says about an image's pixels: which are in the sun, and how high they stand."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from ..core.extraction.dark_ground import learn_dark_ground
from ..core.extraction.features import median_height, raised
from ..core.extraction.materials import memberships
from ..core.feedback import Feedback
from ..core.heights.open_ground import MARGIN, brightness_of, learn_relief
from ..core.heights.survey import Survey, medians, per_pixel
from ..core.overlap import Overlap, find_overlap
from ..core.window import Window, cover
from .images.cube import Cube
from .lidar.heights import Heights
from .readers.blocks import spread_order
from .source import source_of

_PATCH_SIDE, _PATCH_PIXELS, _PATCH_TRIES = 128, 60_000, 40
_MOST_PATCHES = 8  # each is held with all its bands
_TILE_CELLS = 512


def overlap_of(
    cube: Cube, dsm: Heights, dtm: Heights | None, feedback: Feedback, *, register: bool = False
) -> Overlap:
    """With `register`, the heights are moved onto the image as in Unmix."""
    source = source_of(cube, dsm, dtm, feedback)
    survey = cast(Survey, source.survey)
    return find_overlap(source, survey, feedback, cover=memberships, movable=register)


def tell_ground(survey: Survey, feedback: Feedback) -> None:
    if survey.terrain is None and survey.floor is None:
        feedback.note("With no DTM, heights are measured from ground estimated in the DSM.")


def tell_scale(survey: Survey, feedback: Feedback) -> None:
    if not survey.in_metres:
        feedback.note(
            "The heights' unit is not certain, so tall objects are taken to be "
            f"{survey.top * survey.metres:.0f} m high; set HEIGHT_UNIT if you know it."
        )


class ShadowMask:
    """Tells the sunlit pixels of a block. Thin blocks share a taller window, as margins are costly."""

    def __init__(self, cube: Cube, survey: Survey, feedback: Feedback, *, for_extremes: bool = False) -> None:
        self._survey, self._shape, self._for_extremes = survey, cube.grid.shape, for_extremes
        patches = self._patches(cube, feedback)
        self.relief = learn_relief([(heights, brightness_of(values)) for heights, values in patches])
        self._dark_ground = learn_dark_ground(patches, self.relief)
        if self.relief.sun_azimuth is None:
            feedback.note("The sun could not be found, so dark pixels beside anything high count as shadow.")
        else:
            degrees = np.degrees(self.relief.sun_azimuth)
            feedback.note(
                f"Judging by the shadows, the sun is {degrees:.0f}° clockwise from the image's top."
            )
        self._window = Window(0, 0, 0, 0)
        self._least: np.ndarray = np.empty((0, 0))

    def sunlit(self, block: Window, reflectance: np.ndarray) -> np.ndarray:
        inner, held = block.within(self._window), self._window
        if inner.column or block.columns != held.columns or not 0 <= inner.row <= held.rows - block.rows:
            self._window = block._replace(rows=max(block.rows, 2 * MARGIN)).grown(0, self._shape)
            outer = self._window.grown(MARGIN, self._shape)
            least = self.relief.least_lit(self._heights(outer), for_extremes=self._for_extremes)
            self._least = least[self._window.within(outer).slices]
        least = self._least[block.within(self._window).slices]
        lit = brightness_of(reflectance) >= least
        dark = ~lit & np.isfinite(least)
        lit[dark] = self._dark_ground.holds(reflectance[:, dark].T)
        return lit

    def _heights(self, window: Window) -> np.ndarray:
        """One for each pixel."""
        survey, heights = self._survey, np.empty((window.rows, window.columns))
        for part in survey.parts(window):
            heights[part.within(window).slices] = medians(
                lambda rows, columns: survey.surface(rows - survey.shift[0], columns - survey.shift[1]),
                survey.fineness,
                part,
            )
        return heights

    def _patches(self, cube: Cube, feedback: Feedback) -> list[tuple[np.ndarray, np.ndarray]]:
        """Heights and reflectance from all over the image."""
        windows = cover(cube.grid.shape, _PATCH_SIDE, _PATCH_SIDE)
        patches, known = [], 0
        for index in list(spread_order(len(windows)))[:_PATCH_TRIES]:
            feedback.check()
            heights = self._heights(windows[index])
            if np.isfinite(heights).any():
                reflectance, valid = cube.read(windows[index])
                if usable := np.count_nonzero(np.isfinite(heights) & valid):
                    patches.append((heights, reflectance))
                    known += usable
            if known >= _PATCH_PIXELS or len(patches) == _MOST_PATCHES:
                break
        return patches


class PixelHeights(NamedTuple):
    """Of some pixels; NaN in voids."""

    heights: np.ndarray  # the mean above ground, in metres if the DSM's unit is known
    raised: np.ndarray  # the share that stands well above the ground


def heights_at(
    positions: np.ndarray, shape: tuple[int, int], survey: Survey, feedback: Feedback
) -> PixelHeights:
    """From all the heights in each pixel. A position counts pixels in reading order."""
    tell_ground(survey, feedback)
    pixels, side = np.column_stack(np.divmod(positions, shape[1])), _TILE_CELLS // survey.cells
    corners, tile_of = np.unique(pixels // side * side, axis=0, return_inverse=True)
    result = PixelHeights(np.empty(len(positions)), np.empty(len(positions)))
    for number, (row, column) in enumerate(corners.tolist()):
        feedback.progress(number / len(corners))
        above, inside = (
            survey.read(Window(row, column, side, side).grown(0, shape))[1],
            tile_of.ravel() == number,
        )
        for found, values in zip(result, (above, raised(survey.metres * above))):
            found[inside] = per_pixel(values, survey.cells)[tuple((pixels[inside] - (row, column)).T)]
    return result


def height_attribute(groups: list[np.ndarray]) -> dict[str, tuple[str, ...]]:
    """`height_m` for a library that has a spectrum for each group of heights."""
    heights = map(median_height, groups)
    return {"height_m": tuple("" if np.isnan(height) else f"{height:.4g}" for height in heights)}
