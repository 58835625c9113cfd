"""The points that a user has added to the layer of Find materials. Each becomes a sample of its material."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from osgeo import gdal, ogr, osr

from ...core.errors import LibraryError
from ...core.spectra.library import Library
from ..rasters.datasets import checked, gdal_errors
from ..rasters.geometries import parts
from ..rasters.grid import horizontal_crs
from ..writing.copies import copy_file
from ..writing.failures import write_errors
from .material_layer import FIELDS, PLACES, as_profile, multipoint


class Added(NamedTuple):
    """A new row's points, or those that a row has gained or that were moved."""

    row: int  # the feature's id
    name: str
    points: list[tuple[float, float]]
    crs_wkt: str
    is_new: bool  # the row has no spectra of its own

    def placed(self, crs_wkt: str) -> ogr.Geometry:
        """Empty if they have no place in that CRS."""
        geometry, source, target = (
            multipoint(self.points),
            horizontal_crs(self.crs_wkt),
            horizontal_crs(crs_wkt),
        )
        if source is None or target is None:
            return geometry
        with suppress(LibraryError), gdal_errors(LibraryError, self.name):
            if not geometry.Transform(osr.CoordinateTransformation(source, target)):
                return geometry
        return multipoint([])


def material_layer(dataset: gdal.Dataset, name: str = "") -> ogr.Layer | None:
    """The first layer, or that called `name`, if it has the fields that Find materials writes."""
    for layer in map(dataset.GetLayer, range(dataset.GetLayerCount())):
        if name in ("", layer.GetName()) and set(FIELDS) <= {field.GetName() for field in layer.schema}:
            return layer
    return None


def added_points(path: str, layer_name: str = "") -> list[Added]:
    """None for any other file, even a damaged one: reading it as a library says what is wrong."""
    if not path.lower().endswith(".gpkg"):
        return []
    with suppress(LibraryError), gdal_errors(LibraryError, path):
        dataset = checked(gdal.OpenEx(path, gdal.OF_VECTOR, allowed_drivers=["GPKG"]))
        if (layer := material_layer(dataset, layer_name)) is not None:
            return _added_to(layer)
    return []


def _added_to(layer: ogr.Layer) -> list[Added]:
    crs, added, seen = layer.GetSpatialRef(), [], {""}
    for feature in layer:
        profile, geometry = feature.GetFieldAsString("profiles"), feature.GetGeometryRef()
        is_new = profile in seen  # a pasted copy of a row stands for the place where it was put
        seen.add(profile)
        found = parts(bytes(geometry.ExportToWkb()), 0) if geometry else []
        points = [(point.GetX(), point.GetY()) for point in found]
        if not is_new:
            points = [point for point in points if not _was_found(point, profile)]
        if points:
            name = " ".join(feature.GetFieldAsString("name").split())
            added.append(Added(feature.GetFID(), name, points, crs.ExportToWkt() if crs else "", is_new))
    return added


def _was_found(point: tuple[float, float], profile: str) -> bool:
    try:
        return any(np.allclose(point, place, rtol=1e-11, atol=0) for place in json.loads(profile)[PLACES])
    except (KeyError, TypeError, ValueError):  # earlier releases did not record their points
        return True


def copy_with_samples(path: str, copy: str, added: Sequence[Added], spectra: Mapping[int, Library]) -> None:
    """In the copy, the `added` points have a row of their own if there are `spectra` for their row."""
    with write_errors(Path(copy).name):
        copy_file(Path(path), Path(copy))
        dataset = checked(gdal.OpenEx(copy, gdal.OF_VECTOR | gdal.OF_UPDATE))
        layer = checked(material_layer(dataset))
        for points in added:
            feature = layer.GetFeature(points.row)
            if points.is_new:
                layer.DeleteFeature(points.row)
            if points.row in spectra:
                feature.SetFID(ogr.NullFID)
                feature.SetField("profiles", as_profile(spectra[points.row]))
                layer.CreateFeature(feature)
        feature = layer = dataset = None  # closes the file
