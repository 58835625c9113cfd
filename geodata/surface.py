"""What a DSM says about an image's pixels: which are in the sun, and how high they stand."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.extraction.dark_ground import learn_dark_ground
from ..core.extraction.traits import median_height, raised
from ..core.feedback import Feedback
from ..core.heights.open_ground import MARGIN, brightness_of, learn_relief
from ..core.heights.survey import Survey, per_pixel
from ..core.window import Window, cover
from .images.cube import Cube
from .lidar.detail import survey_of
from .lidar.heights import Heights
from .rasters.grid import Grid
from .readers.blocks import spread_order

_PATCH_SIDE, _PATCH_PIXELS, _PATCH_TRIES = 128, 60_000, 40
_MOST_PATCHES = 8  # each is held with all its bands
_TILE_CELLS, _CALIBRATION_TILES = 512, 9
TALL_M = 18.0  # what tall trees and buildings are taken for, where the heights have no unit


class Sunlight:
    """Which pixels of a block are in the sun. Thin blocks share a taller window, as margins are costly."""

    def __init__(self, cube: Cube, dsm: Heights, feedback: Feedback, *, for_extremes: bool = False) -> None:
        patches = _patches(cube, dsm, feedback)
        self.relief = learn_relief([(heights, brightness_of(values)) for heights, values in patches])
        self._dark_ground = learn_dark_ground(patches, self.relief)
        if self.relief.sun_azimuth is None:
            feedback.note("The image shows no shadows that the DSM explains.")
        else:
            degrees = np.degrees(self.relief.sun_azimuth)
            feedback.note(f"Shadows put the sun {degrees:.0f}° clockwise from the image's top.")
        self._dsm, self._shape, self._for_extremes = dsm, cube.grid.shape, for_extremes
        self._window = Window(0, 0, 0, 0)
        self._least: np.ndarray = np.empty((0, 0))

    def __call__(self, block: Window, reflectance: np.ndarray) -> np.ndarray:
        inner, held = block.within(self._window), self._window
        if inner.column or block.columns != held.columns or not 0 <= inner.row <= held.rows - block.rows:
            self._window = block._replace(rows=max(block.rows, 2 * MARGIN)).grown(0, self._shape)
            outer = self._window.grown(MARGIN, self._shape)
            least = self.relief.least_lit(self._dsm.read(outer), for_extremes=self._for_extremes)
            self._least = least[self._window.within(outer).slices]
        least = self._least[block.within(self._window).slices]
        lit = brightness_of(reflectance) >= least
        dark = ~lit & np.isfinite(least)
        lit[dark] = self._dark_ground.holds(reflectance[:, dark].T)
        return lit


def _patches(cube: Cube, dsm: Heights, feedback: Feedback) -> list[tuple[np.ndarray, np.ndarray]]:
    """Heights and reflectance from all over the image."""
    windows = cover(cube.grid.shape, _PATCH_SIDE, _PATCH_SIDE)
    patches, known = [], 0
    for index in list(spread_order(len(windows)))[:_PATCH_TRIES]:
        feedback.check()
        heights = dsm.read(windows[index])
        if np.isfinite(heights).any():
            reflectance, valid = cube.read(windows[index])
            if usable := np.count_nonzero(np.isfinite(heights) & valid):
                patches.append((heights, reflectance))
                known += usable
        if known >= _PATCH_PIXELS or len(patches) == _MOST_PATCHES:
            break
    return patches


def measure_ground(
    cube: Cube, dsm: Heights, dtm: Heights | None, feedback: Feedback
) -> tuple[Survey, float, list[Window]]:
    if dtm is None:
        feedback.note("With no DTM, heights are measured from ground estimated in the DSM.")
    survey = survey_of(dsm, dtm, cube.grid, feedback)
    side = min(_TILE_CELLS // survey.cells, _PATCH_SIDE)
    tiles, windows = cover(cube.grid.shape, side, side), []
    for index in spread_order(len(tiles)):
        feedback.check()
        if np.isfinite(dsm.read(tiles[index])).any() and cube.read(tiles[index])[1].any():
            windows.append(tiles[index])
        if len(windows) == _CALIBRATION_TILES:
            break
    survey = survey.calibrated(windows := windows or tiles[:1])
    return survey, 1.0 if dsm.in_metres else TALL_M / (survey.top or 1.0), windows


class Stature(NamedTuple):
    """Of some pixels; NaN in voids."""

    heights: np.ndarray  # the mean above ground, in metres if the DSM's unit is known
    raised: np.ndarray  # the share that stands well above the ground
    metres_per_unit: float  # 1, or a guess from the tall objects


def stature_at(
    positions: np.ndarray, grid: Grid, dsm: Heights, dtm: Heights | None, feedback: Feedback
) -> Stature:
    """From all the heights in each pixel. A position counts pixels in reading order."""
    if dtm is None:
        feedback.note("With no DTM, heights are measured from ground estimated in the DSM.")
    pixels = np.column_stack(np.divmod(positions, grid.columns))
    survey = survey_of(dsm, dtm, grid, feedback)
    side = _TILE_CELLS // survey.cells
    corners, tile_of = np.unique(pixels // side * side, axis=0, return_inverse=True)
    tiles = [Window(row, column, side, side).grown(0, grid.shape) for row, column in corners.tolist()]
    survey = survey.calibrated([tiles[index] for index in spread_order(len(tiles))[:_CALIBRATION_TILES]])
    metres = 1.0 if dsm.in_metres else TALL_M / (survey.top or 1.0)
    result = Stature(np.empty(len(positions)), np.empty(len(positions)), metres)
    for number, tile in enumerate(tiles):
        feedback.progress(number / len(tiles))
        above, inside = survey.read(tile)[1], tile_of.ravel() == number
        for column, values in zip(result[:2], (above, raised(metres * above))):
            column[inside] = per_pixel(values, survey.cells)[tuple((pixels[inside] - tile[:2]).T)]
    return result


def height_attribute(groups: list[np.ndarray]) -> dict[str, tuple[str, ...]]:
    """`height_m` for a library that has a spectrum for each group of heights."""
    medians = map(median_height, groups)
    return {"height_m": tuple("" if np.isnan(height) else f"{height:.4g}" for height in medians)}
