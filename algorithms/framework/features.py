"""The features of a vector parameter, as valid WKB in a raster's CRS."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingFeatureSource,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsVectorLayer,
)

from ...core.feedback import Feedback
from .given import Given
from .translation import tr

if TYPE_CHECKING:
    from ...geodata.rasters.grid import Grid


class Placed(NamedTuple):
    source: QgsProcessingFeatureSource
    features: list[QgsFeature]  # as they are in the layer
    geometries: list[bytes]  # empty for a feature with no place in the raster's CRS


def read_features(given: Given, name: str, grid: Grid, feedback: Feedback) -> Placed:
    from ...geodata.rasters.grid import horizontal_crs

    source = given.algorithm.parameterAsSource(given.parameters, name, given.context)
    if source is None:
        raise given.refusal(name, tr("that is no vector layer, so check the path"))
    crs = QgsCoordinateReferenceSystem.fromWkt(grid.crs_wkt if horizontal_crs(grid.crs_wkt) else "")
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
        message = tr("{count} geometries of {name} are not valid, and are measured as repaired.")
        feedback.note(message.format(count=repaired, name=name))
    return Placed(source, features, geometries)


def file_behind(given: Given, name: str) -> str:
    """Where a vector parameter's features are stored; "" if that is no file."""
    value = given.parameters.get(name) if given.has(name) else None
    value = value.source.staticValue() if hasattr(value, "selectedFeaturesOnly") else value
    layer = QgsProcessingUtils.mapLayerFromString(value, given.context) if isinstance(value, str) else value
    if not isinstance(layer, QgsVectorLayer):
        return ""
    return QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path") or ""


def _moved(geometry: QgsGeometry, transform: QgsCoordinateTransform | None) -> QgsGeometry:
    if transform is None:
        return geometry
    try:
        geometry.transform(transform)
    except QgsCsException:
        return QgsGeometry()
    return geometry if geometry.boundingBox().isFinite() else QgsGeometry()
