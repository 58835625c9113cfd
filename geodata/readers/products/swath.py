"""Images in the sensor's geometry, placed on a map grid without mixing any spectra."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ....core.feedback import Feedback
from ....core.window import Window, cover
from ...rasters.grid import Grid, epsg_wkt
from ..reader import Reader, check_size
from .arrays import ArrayReader, Part
from .container import Container, Variable

# For a window of the map: the swath's row and column in each pixel, (2, rows, columns), or -1.
Lookup = Callable[[Window], np.ndarray]

_SIDE = 128  # of the squares that are read at once; a long strip of the map would cross the whole swath
_REGULAR = 0.25  # pixels; a swath that an affine grid holds this well is left as it is
_MOST_GROWTH = 100  # in pixels, from swath to map; a long diagonal line needs a tenth of it
_WGS_84 = 4326


class SwathReader:
    def __init__(self, swath: ArrayReader, grid: Grid, lookup: Lookup) -> None:
        check_size(swath.name, *grid.shape, swath.band_count)
        self.name, self.files, self.grid = swath.name, swath.files, grid
        self.band_count, self.dtype, self.block_shape = swath.band_count, swath.dtype, (_SIDE, _SIDE)
        self._swath, self._lookup = swath, lookup

    def read(self, window: Window) -> np.ndarray:
        stored = np.zeros((window.rows, window.columns, self.band_count), self.dtype).transpose(2, 0, 1)
        self._gather(self._swath.read, window, stored)
        return stored

    def read_mask(self, window: Window) -> np.ndarray:
        def kept(box: Window) -> np.ndarray:
            own = self._swath.read_mask(box)
            return np.ones((1, box.rows, box.columns), bool) if own is None else own[None]

        mask = np.zeros((1, window.rows, window.columns), bool)
        self._gather(kept, window, mask)
        return mask[0]

    def close(self) -> None:
        self._swath.close()

    def part_like(self, variable: Variable) -> Part | None:
        return self._swath.part_like(variable)

    def on_same_grid(self, other: ArrayReader) -> Reader:
        return SwathReader(other, self.grid, self._lookup)

    def _gather(self, read: Callable[[Window], np.ndarray], window: Window, out: np.ndarray) -> None:
        places = self._lookup(window)
        for square in cover((window.rows, window.columns), _SIDE, _SIDE):
            part = (slice(None), *square.slices)
            inside = (places[part] >= 0).all(axis=0)
            if inside.any():
                rows, columns = places[part][:, inside]
                box = Window(rows.min(), columns.min(), np.ptp(rows) + 1, np.ptp(columns) + 1)
                out[part][:, inside] = read(box)[:, rows - box.row, columns - box.column]


def located(swath: ArrayReader, longitude: Variable, latitude: Variable, feedback: Feedback) -> Reader:
    """Placed by the longitude and latitude of each pixel, which are (rows, columns)."""
    if not longitude.shape == latitude.shape == swath.grid.shape:
        raise swath.container.refusal("its latitudes and longitudes are not one for each pixel")
    x, y = _degrees(swath.container, longitude, latitude)
    stretch = 1 / np.cos(np.radians(np.nanmean(y))) if np.isfinite(y).any() else 1.0
    steps = [np.hypot(np.diff(x, axis=axis) / stretch, np.diff(y, axis=axis)) for axis in (0, 1)]
    spacing = [float(np.median(step[step > 0])) for step in steps if (step > 0).any()]
    if len(spacing) < 2:
        feedback.warn(
            f"The latitudes and longitudes in '{swath.name}' are empty, so it is not georeferenced."
        )
        return swath
    if grid := _regular_grid(x, y):
        feedback.note("The image is placed by its latitudes and longitudes, which form a regular grid.")
        swath.grid = grid
        return swath
    height, width = min(spacing), min(spacing) * stretch
    west, north = np.nanmin(x) - width / 2, np.nanmax(y) + height / 2
    rows, columns = int((north - np.nanmin(y)) / height) + 1, int((np.nanmax(x) - west) / width) + 1
    if rows * columns > _MOST_GROWTH * x.size:
        raise swath.container.refusal("some of its latitudes and longitudes lie far from the rest")
    grid = Grid(rows, columns, (float(west), width, 0.0, float(north), 0.0, -height), epsg_wkt(_WGS_84))
    feedback.note(
        f"The image is placed on a grid of {columns} × {rows} pixels in WGS 84, each with the spectrum "
        "nearest to it by the file's latitudes and longitudes."
    )
    reach = 0.55 * np.hypot(spacing[0], spacing[1]) / height  # a little beyond a swath pixel's corner
    return SwathReader(swath, grid, _Nearest(swath.container, longitude, latitude, grid, reach))


def _degrees(container: Container, longitude: Variable, latitude: Variable) -> tuple[np.ndarray, np.ndarray]:
    x, y = container.values(longitude), container.values(latitude)
    known = (np.abs(x) <= 360) & (np.abs(y) <= 90) & ((x != 0) | (y != 0))
    x = (np.where(known, x, np.nan) + 180) % 360 - 180
    crosses_date_line = known.any() and np.ptp(x[known]) > 180
    return x % 360 if crosses_date_line else x, np.where(known, y, np.nan)


def _regular_grid(x: np.ndarray, y: np.ndarray) -> Grid | None:
    known = np.isfinite(x)
    rows, columns = (index + 0.5 for index in np.nonzero(known))
    x, y, some = x[known], y[known], slice(None, None, len(rows) // 5000 * 2 + 1)
    terms = np.column_stack([np.ones(len(rows[some])), columns[some], rows[some]])
    fit = np.linalg.lstsq(terms, np.column_stack([x[some], y[some]]), rcond=None)[0]
    fit[1:][np.abs(fit[1:]) * max(known.shape) < 0.01 * np.abs(fit[1:]).max()] = 0  # rounding is no rotation
    if not np.linalg.det(fit[1:]):
        return None
    grid = replace(Grid(*known.shape), transform=tuple(fit.T.ravel().tolist()), crs_wkt=epsg_wkt(_WGS_84))
    return grid if np.abs(np.subtract(grid.to_pixels(x, y), [rows, columns])).max() < _REGULAR else None


class _Nearest:
    def __init__(
        self, container: Container, longitude: Variable, latitude: Variable, grid: Grid, reach: float
    ) -> None:
        self._positions, self._grid, self._reach = (container, longitude, latitude), grid, reach

    def __getstate__(self) -> dict:
        return {key: value for key, value in self.__dict__.items() if key != "_index"}

    @cached_property
    def _index(self) -> tuple[cKDTree, np.ndarray]:
        """A tree of the swath's pixels, and their rows and columns with -1 for a search that fails."""
        x, y = _degrees(*self._positions)
        known = np.isfinite(x)
        tree = cKDTree(np.column_stack(self._grid.to_pixels(x[known], y[known])), balanced_tree=False)
        return tree, np.append(np.nonzero(known), [[-1], [-1]], axis=1)

    def __call__(self, window: Window) -> np.ndarray:
        tree, places = self._index
        centres = np.moveaxis(np.mgrid[window.slices], 0, 2) + 0.5
        return places[:, tree.query(centres, distance_upper_bound=self._reach)[1]]
