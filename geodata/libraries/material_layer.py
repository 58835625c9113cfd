"""A library as a map layer with a row for each material, so that one edit renames or deletes a material.

`profiles` holds the material's mean as EnMAP-Box does. The same dictionary lists the single spectra under
`members`, each with its `y` and its own attributes, and under `places` the row's first points, so that any
that are added later can be told from them.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal, ogr, osr

from ...core.spectra.library import Library
from ...core.spectra.selection import take
from ..rasters.datasets import checked
from ..rasters.grid import Grid, horizontal_crs
from ..writing.failures import write_errors
from ..writing.vectors import VectorDraft
from .limits import FormatError

_MEMBERS, PLACES = "members", "places"
FIELDS = {
    "name": ogr.OFTString,
    "look": ogr.OFTString,
    "typical_height_m": ogr.OFTReal,
    "share_percent": ogr.OFTReal,
    "profiles": ogr.OFTString,
}


class Material(NamedTuple):
    name: str
    look: str
    height_m: float  # typical, above ground; NaN if unknown
    share: float  # of the sunlit pixels
    places: np.ndarray  # (row, column) of a few pixels that show it well


def write_layer(
    draft: VectorDraft,
    library: Library,
    materials: Sequence[Material],
    grid: Grid,
    names: Mapping[str, str],
    added: Sequence[tuple[str, ogr.Geometry]],
) -> None:
    """A GeoPackage with each material as the points of its `places`, renamed if it is in `names`.

    The `added` rows are a name and points, with no spectra.
    """
    rows: list[tuple[tuple, ogr.Geometry]] = []
    for material in materials:
        own = take(library, np.flatnonzero(np.array(library.names) == material.name))
        height_m = None if np.isnan(material.height_m) else round(material.height_m, 2)
        points = np.column_stack(grid.to_map(*(material.places.T + 0.5))).tolist()
        name, share = names.get(material.name, material.name), round(100 * material.share, 1)
        rows.append(((name, material.look, height_m, share, as_profile(own, points)), multipoint(points)))
    rows += [((name,), geometry) for name, geometry in added]

    crs = horizontal_crs(grid.crs_wkt) or osr.SpatialReference('LOCAL_CS["Undefined Cartesian SRS"]')
    with write_errors(draft.layer):
        dataset = checked(gdal.GetDriverByName("GPKG").Create(draft.path, 0, 0, 0, gdal.GDT_Unknown))
        layer = checked(dataset.CreateLayer(draft.layer, crs, ogr.wkbMultiPoint))
        for name, kind in FIELDS.items():
            layer.CreateField(ogr.FieldDefn(name, kind))
        for cells, geometry in rows:
            feature = ogr.Feature(layer.GetLayerDefn())
            for name, cell in zip(FIELDS, cells):
                feature.SetField(name, cell)
            feature.SetGeometry(geometry)
            layer.CreateFeature(feature)
        feature = layer = dataset = None  # closes the file
    draft.count = len(rows)


def multipoint(points: Iterable[Sequence[float]]) -> ogr.Geometry:
    geometry = ogr.Geometry(ogr.wkbMultiPoint)
    for x, y in points:
        point = ogr.Geometry(ogr.wkbPoint)
        point.AddPoint_2D(x, y)
        geometry.AddGeometry(point)
    return geometry


def as_profile(material: Library, places: Sequence[Sequence[float]] = ()) -> str:
    """The `profiles` cell of a material's spectra."""
    good = np.isfinite(material.spectra).any(axis=0)
    profile: dict[str, Any] = {"y": _listed(material.spectra.mean(axis=0)), "bbl": good.astype(int).tolist()}
    if material.wavelengths_nm is not None:
        profile.update(x=_listed(material.wavelengths_nm), xUnit="nm")
    if material.fwhm_nm is not None:
        profile["fwhm"] = _listed(material.fwhm_nm)
    profile[PLACES] = places
    profile[_MEMBERS] = [
        {"y": _listed(spectrum), **{field: values[index] for field, values in material.attributes.items()}}
        for index, spectrum in enumerate(material.spectra)
    ]
    return json.dumps(profile, separators=(",", ":"))


def members(profile: dict[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, tuple[str]]]]:
    """Each single spectrum of a profile, with the attributes that it has beyond its row's."""
    listed = profile.get(_MEMBERS, [{"y": profile["y"]}])
    if not (isinstance(listed, list) and listed and all(_is_member(member, profile) for member in listed)):
        raise FormatError("has a damaged cell in “profiles”; undo the edit, or delete that row")
    for member in listed:
        yield {**profile, "y": member["y"]}, {key: (str(member[key]),) for key in member if key != "y"}


def _is_member(member: object, profile: dict[str, Any]) -> bool:
    return isinstance(member, dict) and isinstance(y := member.get("y"), list) and len(y) == len(profile["y"])


def _listed(values: Iterable[float]) -> list[float | None]:
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values]
