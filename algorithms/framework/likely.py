"""Which of a project's layers is likely its image, its heights and so on. Main thread only."""

from __future__ import annotations

from collections.abc import Iterable

from qgis.core import (
    QgsCoordinateTransform,
    QgsCsException,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...geodata.maps.contents import Contents, Kind, contents_of
from .marks import BLEND_KEY, EXTRA_VIEW, SHOWS

CLASS_FIELDS = ("material", "class", "label", "name")
_HEIGHTS = (Kind.SURFACE, Kind.MAYBE_SURFACE, Kind.TERRAIN)
_FINER = 1.5  # how many times smaller a guide's pixels must be


class Likely:
    """Each guess is None if no layer fits. Among equals the `active` layer wins, then the topmost."""

    def __init__(self, project: QgsProject, active: QgsMapLayer | None = None) -> None:
        self._nodes = [node for node in project.layerTreeRoot().findLayers() if node.layer() is not None]
        layers = (node.layer() for node in self._nodes if node.layer().isValid())
        self._layers, self._active = sorted(layers, key=lambda layer: layer is not active), active

    def image(self, *, results: bool = True) -> QgsRasterLayer | None:
        """`results` says whether it may be one that the plugin has corrected."""
        images = self._rasters(Kind.IMAGE) or self._rasters(Kind.PHOTOGRAPH)
        return max(
            (layer for layer in images if results or not self._of(layer).run),
            key=lambda layer: (
                layer is self._active and self._of(layer).kind is Kind.IMAGE,
                layer.bandCount(),
                not layer.customProperty(EXTRA_VIEW),
            ),
            default=None,
        )

    def fractions(self, *, unmixed_first: bool = False) -> QgsRasterLayer | None:
        layers = self._rasters(Kind.FRACTIONS)
        layers = [layer for layer in layers if self._of(layer).run] or layers
        if self._active is not None:  # after a run this is a picture of the fractions, in their group
            group = self._group(self._active)
            layers.sort(key=lambda layer: layer is not self._active and self._group(layer) is not group)
        if unmixed_first:  # what has been sharpened is not sharpened again
            layers.sort(key=lambda layer: "SCHEME" not in dict(self._of(layer).run))
        return _first(layers)

    def true_fractions(self, estimate: QgsMapLayer | None) -> QgsRasterLayer | None:
        layers = self._rasters(Kind.FRACTIONS, over=estimate)
        return _first(layer for layer in layers if not self._of(layer).run)

    def uncertainty(self, fractions: QgsMapLayer | None) -> QgsRasterLayer | None:
        """That of the same run."""
        run = self._of(fractions).run if fractions is not None else None
        return _first(layer for layer in self._rasters(Kind.UNCERTAINTY) if self._of(layer).run == run)

    def heights(self, image: QgsMapLayer | None) -> QgsRasterLayer | None:
        """A layer that its name does not give away counts only if it has no rival."""
        unnamed = self._rasters(Kind.MAYBE_SURFACE, over=image)
        return _first(self._rasters(Kind.SURFACE, over=image) or unnamed * (len(unnamed) == 1))

    def has_heights(self) -> bool:
        return bool(self._rasters(Kind.SURFACE, Kind.MAYBE_SURFACE))

    def single_band(self, image: QgsMapLayer | None) -> QgsRasterLayer | None:
        """For heights that are required: a better guess than QGIS's, which is often the image."""
        layers = self._rasters(Kind.MAYBE_SURFACE, over=image) + self._rasters(Kind.OTHER, over=image)
        return _first(layer for layer in layers if layer.bandCount() == 1 and not self._of(layer).run)

    def guide(self, image: QgsMapLayer | None) -> QgsRasterLayer | None:
        if not isinstance(image, QgsRasterLayer):
            return None
        return _first(
            layer
            for layer in self._rasters(Kind.IMAGE, Kind.PHOTOGRAPH, over=image)
            if _FINER * extent_in(layer, image).width() / layer.width() <= image.rasterUnitsPerPixelX()
        )

    def zones(self, raster: QgsMapLayer | None) -> QgsVectorLayer | None:
        polygon = QgsWkbTypes.GeometryType.PolygonGeometry
        return _first(layer for layer in self._vectors(raster) if layer.geometryType() == polygon)

    def samples(self, raster: QgsMapLayer | None) -> QgsVectorLayer | None:
        """The layer with the field that most surely names materials."""
        layers = self._vectors(raster)
        return _first(
            layer for name in CLASS_FIELDS for layer in layers if layer.fields().lookupField(name) >= 0
        )

    def never_heights(self) -> list[QgsRasterLayer]:
        """The plugin's own rasters, but for those that are heights."""
        return [
            layer
            for layer in self._rasters(*Kind)
            if self._of(layer).kind not in _HEIGHTS
            and (self._of(layer).run or layer.customProperty(BLEND_KEY) or self._is_shown_result(layer))
        ]

    def _rasters(self, *kinds: Kind, over: QgsMapLayer | None = None) -> list[QgsRasterLayer]:
        layers = (layer for layer in self._layers if layer.providerType() == "gdal" and _meets(layer, over))
        return [layer for layer in layers if self._of(layer).kind in kinds]

    def _vectors(self, over: QgsMapLayer | None) -> list[QgsVectorLayer]:
        layers = (layer for layer in self._layers if isinstance(layer, QgsVectorLayer) and layer.isSpatial())
        return [layer for layer in layers if not self._is_shown_result(layer) and _meets(layer, over)]

    def _of(self, layer: QgsMapLayer) -> Contents:
        is_blend = layer.customProperty(BLEND_KEY) or layer.source().endswith(".blend.vrt")
        return Contents(Kind.OTHER) if is_blend else contents_of(layer.source(), layer.name())

    def _is_shown_result(self, layer: QgsMapLayer) -> bool:
        return any(node.layer() is layer and node.customProperty(SHOWS) for node in self._nodes)

    def _group(self, layer: QgsMapLayer) -> object:
        return next((node.parent() for node in self._nodes if node.layer() is layer), None)


def extent_in(layer: QgsMapLayer, other: QgsMapLayer) -> QgsRectangle:
    """The extent of `layer` in the CRS of `other`; a null one if it has no place there."""
    transform = QgsCoordinateTransform(layer.crs(), other.crs(), QgsProject.instance())
    try:
        return transform.transformBoundingBox(layer.extent())
    except QgsCsException:
        return QgsRectangle()


def _meets(layer: QgsMapLayer, other: QgsMapLayer | None) -> bool:
    return other is None or (layer is not other and extent_in(layer, other).intersects(other.extent()))


def _first(layers: Iterable[QgsMapLayer]) -> QgsMapLayer | None:
    return next(iter(layers), None)
