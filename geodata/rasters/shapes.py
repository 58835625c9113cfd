"""Labelled points, lines and polygons, burnt into windows of a grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from osgeo import gdal, ogr

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ...core.spectra.selection import one_spelling
from ...core.window import Window
from .datasets import gdal_errors
from .grid import Grid, describe

UNLABELLED, DISPUTED = -1, -2
MAX_CLASSES = 1000


class Sample(NamedTuple):
    material: str  # empty if the feature has none
    wkb: bytes  # in the grid's CRS; empty if it has no place there
    feature_id: int


class Shapes:
    def __init__(self, samples: Sequence[Sample], grid: Grid, feedback: Feedback) -> None:
        usable = [sample for sample in samples if sample.material and sample.wkb]
        if not usable:
            raise ParameterError(
                "No sample has both a place in the image's CRS and a material; check SAMPLES and CLASS_FIELD."
            )
        if len(usable) < len(samples):
            feedback.warn(f"{len(samples) - len(usable)} samples with no material or no place were left out.")
        names = one_spelling([sample.material for sample in usable], feedback)
        self.materials = tuple(dict.fromkeys(names))
        if len(self.materials) > MAX_CLASSES:
            raise ParameterError(
                f"CLASS_FIELD has {len(self.materials)} different values and the limit is {MAX_CLASSES}; "
                "choose the field that names the material."
            )
        self._grid, self._ids = grid, [sample.feature_id for sample in usable]
        self._classes = np.array([self.materials.index(name) for name in names])
        with gdal_errors(ParameterError, "SAMPLES"):
            self._geometries = [_burnable(ogr.CreateGeometryFromWkb(one.wkb), grid) for one in usable]
        self._boxes = np.array([geometry.GetEnvelope() for geometry in self._geometries]).T
        outside = len(usable) - self._near(grid).size
        if outside == len(usable):
            left, right, bottom, top = self._boxes
            raise ParameterError(
                f"The samples ({describe((left.min(), bottom.min(), right.max(), top.max()))}) lie outside "
                f"the image ({describe(grid.extent)}); check the CRS of both layers."
            )
        if outside:
            feedback.warn(f"{outside} of {len(usable)} samples lie outside the image.")

    def labels(self, window: Window) -> np.ndarray:
        """The index in `materials` for each pixel whose centre a polygon covers, or that holds a point."""
        grid = self._grid.cropped(window)
        labels = np.full(grid.shape, UNLABELLED)
        near = self._near(grid)
        for material in np.unique(self._classes[near]):
            covered = _burn(
                [self._geometries[index] for index in near[self._classes[near] == material]], grid
            )
            labels[covered] = np.where(labels[covered] == UNLABELLED, material, DISPUTED)
        return labels

    def feature_at(self, row: int, column: int, material: int) -> int:
        """The id of the feature that gave a pixel its label."""
        near = self._near(self._grid.cropped(Window(row, column, 1, 1).grown(1, self._grid.shape)))
        centre = ogr.Geometry(ogr.wkbPoint)
        centre.AddPoint_2D(*map(float, self._grid.to_map(np.array(row + 0.5), np.array(column + 0.5))))
        own = near[self._classes[near] == material]
        return self._ids[min(own, key=lambda index: self._geometries[index].Distance(centre))]

    def _near(self, grid: Grid) -> np.ndarray:
        (left, right, bottom, top), (xmin, ymin, xmax, ymax) = self._boxes, grid.extent
        return np.flatnonzero((left <= xmax) & (right >= xmin) & (bottom <= ymax) & (top >= ymin))


def _burnable(geometry: ogr.Geometry, grid: Grid) -> ogr.Geometry:
    """A polygon smaller than a pixel may cover no centre, so it counts as a point."""
    geometry = geometry.GetLinearGeometry()
    _, a, b, _, c, d = grid.drawn_transform
    tiny = geometry.GetDimension() == 2 and geometry.GetArea() < 0.99 * abs(a * d - b * c)
    return geometry.Centroid() if tiny else geometry


def _burn(geometries: list[ogr.Geometry], grid: Grid) -> np.ndarray:
    with gdal_errors(ParameterError, "SAMPLES"):
        store = gdal.GetDriverByName("Memory").Create("", 0, 0, 0, gdal.GDT_Unknown)
        layer = store.CreateLayer("samples")
        for geometry in geometries:
            feature = ogr.Feature(layer.GetLayerDefn())
            feature.SetGeometry(geometry)
            layer.CreateFeature(feature)
        raster = gdal.GetDriverByName("MEM").Create("", grid.columns, grid.rows)
        raster.SetGeoTransform(grid.drawn_transform)
        gdal.RasterizeLayer(raster, [1], layer, burn_values=[1])
        return np.frombuffer(raster.ReadRaster(), np.uint8).reshape(grid.shape) > 0
