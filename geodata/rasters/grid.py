"""Where a raster's pixels lie."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from osgeo import gdal, osr

from ...core.errors import ParameterError
from ...core.window import Window

Transform = tuple[float, float, float, float, float, float]
Extent = tuple[float, float, float, float]  # xmin, ymin, xmax, ymax

_UNREFERENCED: Transform = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)  # where QGIS draws a raster with no transform
_ROUNDING = 1e-6  # pixels


@dataclass(frozen=True)
class Grid:
    rows: int
    columns: int
    transform: Transform | None = None  # GDAL's geotransform
    crs_wkt: str = ""
    cut_from: tuple[Grid, Window] | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, dataset: gdal.Dataset) -> Grid:
        transform = dataset.GetGeoTransform(can_return_null=True)
        if transform is not None:
            area = transform[1] * transform[5] - transform[2] * transform[4]
            if tuple(transform) == (0, 1, 0, 0, 0, 1) or not area or not np.isfinite(transform).all():
                transform = None
        return cls(dataset.RasterYSize, dataset.RasterXSize, transform, dataset.GetProjection() or "")

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def drawn_transform(self) -> Transform:
        return self.transform or _UNREFERENCED

    @property
    def extent(self) -> Extent:
        x, y = self.to_map(np.array([0, 0, self.rows, self.rows]), np.array([0, self.columns] * 2))
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    def to_map(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map x and y of positions in pixels; the first pixel's centre is at 0.5, 0.5."""
        x0, x_column, x_row, y0, y_column, y_row = self.drawn_transform
        return x0 + column * x_column + row * x_row, y0 + column * y_column + row * y_row

    def to_pixels(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `to_map`: row and column."""
        x0, x_column, x_row, y0, y_column, y_row = self.drawn_transform
        area = x_column * y_row - x_row * y_column
        x, y = x - x0, y - y0
        return (y * x_column - x * y_column) / area, (x * y_row - y * x_row) / area

    def window_of(self, extent: Extent) -> Window:
        """The smallest window that holds this grid's part of `extent`."""
        xmin, ymin, xmax, ymax = extent
        if np.isfinite(extent).all():
            row, column = self.to_pixels(np.array([xmin, xmin, xmax, xmax]), np.array([ymin, ymax] * 2))
            (top, bottom), (left, right) = _span(row, self.rows), _span(column, self.columns)
            if top < bottom and left < right:
                return Window(top, left, bottom - top, right - left)
        raise ParameterError(
            f"EXTENT ({describe(extent)}) does not overlap the image ({describe(self.extent)}); "
            "check its CRS, or leave it empty."
        )

    def cropped(self, window: Window) -> Grid:
        if (window.rows, window.columns) == self.shape:
            return self
        x, y = self.to_map(np.array(window.row), np.array(window.column))
        _, x_column, x_row, _, y_column, y_row = self.drawn_transform
        transform = (float(x), x_column, x_row, float(y), y_column, y_row)
        return Grid(window.rows, window.columns, transform, self.crs_wkt, cut_from=(self, window))


def _span(positions: np.ndarray, size: int) -> tuple[int, int]:
    return max(math.floor(positions.min() + _ROUNDING), 0), min(math.ceil(positions.max() - _ROUNDING), size)


def describe(extent: Extent) -> str:
    return "x {0:.9g} to {2:.9g}, y {1:.9g} to {3:.9g}".format(*extent)


def epsg_wkt(code: int) -> str:
    """Empty for a code that is not known."""
    crs = osr.SpatialReference()
    with suppress(RuntimeError):
        if crs.ImportFromEPSG(code) == 0:
            return crs.ExportToWkt()
    return ""


def horizontal_crs(wkt: str) -> osr.SpatialReference | None:
    """The CRS with x before y, or None where `wkt` does not tie coordinates to the Earth."""
    if not wkt:
        return None
    # Some writers put "unknown" or "user-defined" as the code, which GDAL 3.10 then fails to look up.
    crs = osr.SpatialReference(re.sub(r',\s*(ID|AUTHORITY)\["EPSG",\s*"?(0|32767)"?\]', "", wkt))
    if not (crs.IsProjected() or crs.IsGeographic()):
        return None
    if crs.IsCompound():
        crs.DemoteTo2D()
    crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return crs


def needs_reprojection(from_wkt: str, to_wkt: str) -> bool:
    """Whether both CRSs are known and they differ."""
    source, target = horizontal_crs(from_wkt), horizontal_crs(to_wkt)
    return source is not None and target is not None and not source.IsSame(target)


class Reprojection:
    """Moves arrays of points to another CRS; NaN where it cannot. For one thread."""

    def __init__(self, from_wkt: str, to_wkt: str) -> None:
        self._transformation = osr.CoordinateTransformation(horizontal_crs(from_wkt), horizontal_crs(to_wkt))

    def __call__(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = np.column_stack([x.ravel(), y.ravel()]).tolist()
        try:
            moved = np.array(self._transformation.TransformPoints(points)).reshape(-1, 3)
        except (RuntimeError, TypeError):  # no operation joins the two, or no point is in its domain
            moved = np.full((len(points), 3), np.nan)
        moved[~np.isfinite(moved)] = np.nan
        return moved[:, 0].reshape(x.shape), moved[:, 1].reshape(x.shape)
