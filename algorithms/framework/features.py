"""The features of a vector parameter, as valid WKB in a raster's CRS."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...core.feedback import Feedback
from .given import Given
from .translation import tr

if TYPE_CHECKING:
    from ...geodata.rasters.grid import Grid


class Placed(NamedTuple):
    fields: QgsFields
    geometry_type: Any
    crs: QgsCoordinateReferenceSystem
    features: list[QgsFeature]  # as they are in the layer
    geometries: list[bytes]  # empty for a feature with no place in the raster's CRS


def read_features(given: Given, name: str, grid: Grid, feedback: Feedback) -> Placed:
    source = given.algorithm.parameterAsSource(given.parameters, name, given.context)
    if source is None:
        raise given.refusal(name, tr("that is no vector layer, so check the path"))
    crs = _crs_of(grid)
    transform = None
    if not (crs.isValid() and source.sourceCrs().isValid()):
        message = tr("INPUT or {name} has no CRS, so their coordinates are taken to be the same.")
        feedback.note(message.format(name=name))
    elif crs != source.sourceCrs():
        transform = QgsCoordinateTransform(source.sourceCrs(), crs, given.context.transformContext())

    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    features, geometries, repaired = [], [], 0
    for feature in source.getFeatures(QgsFeatureRequest(), unchecked):
        feedback.check()
        geometry = _moved(feature.geometry(), transform)
        if not (geometry.isEmpty() or geometry.isGeosValid()):  # hand-drawn rings often cross
            geometry = QgsGeometry.unaryUnion([part.makeValid() for part in geometry.asGeometryCollection()])
            repaired += 1
        features.append(feature)
        geometries.append(b"" if geometry.isEmpty() else geometry.asWkb().data())
    if repaired:
        message = tr("Invalid geometries of {name} are measured as repaired ({count} of them).")
        feedback.note(message.format(count=repaired, name=name))
    return Placed(source.fields(), source.wkbType(), source.sourceCrs(), features, geometries)


def whole_map(grid: Grid) -> Placed:
    """One polygon around a raster."""
    from ...geodata.rasters.geometries import footprint

    feature, geometry = QgsFeature(), QgsGeometry()
    geometry.fromWkb(footprint(grid))
    feature.setGeometry(geometry)
    return Placed(QgsFields(), QgsWkbTypes.Type.Polygon, _crs_of(grid), [feature], [footprint(grid)])


def sources_behind(given: Given, name: str) -> list[str]:
    """Where a vector parameter's features are stored, which no output may replace."""
    value = given.parameters.get(name) if given.has(name) else None
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source.staticValue()
    layer = QgsProcessingUtils.mapLayerFromString(value, given.context) if isinstance(value, str) else value
    if not isinstance(layer, QgsVectorLayer):
        return []
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return [layer.source() if layer.providerType() == "ogr" else parts.get("path") or ""]


def _crs_of(grid: Grid) -> QgsCoordinateReferenceSystem:
    from ...geodata.rasters.grid import horizontal_crs

    return QgsCoordinateReferenceSystem.fromWkt(grid.crs_wkt if horizontal_crs(grid.crs_wkt) else "")


def _moved(geometry: QgsGeometry, transform: QgsCoordinateTransform | None) -> QgsGeometry:
    if transform is None:
        return geometry
    try:
        geometry.transform(transform)
    except QgsCsException:
        return QgsGeometry()
    return geometry if geometry.boundingBox().isFinite() else QgsGeometry()
