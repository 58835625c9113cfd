"""What the user gave an algorithm, as plain Python values."""

from __future__ import annotations

import copy
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ...core.errors import ImageError
from ...geodata.writing.blend import behind_blend
from .companions import file_name
from .marks import EXTRA_VIEW
from .parameters import PART_OF_FILE
from .translation import tr
from .values import Values


class Raster(NamedTuple):
    """What a worker thread needs of a raster layer."""

    source: str  # for GDAL to open
    nodata: tuple[tuple[float, float], ...] = ()  # the ranges set in the layer's properties
    name: str = ""


class Given(Values):
    """Adds layers and outputs, which are read once and remembered."""

    def __init__(
        self, algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> None:
        super().__init__(algorithm, parameters, context)
        self.warnings: list[str] = []
        self._rasters: dict[str, Raster] = {}
        self._layer_files: dict[str, str] = {}
        self._outputs: dict[str, str] = {}

    def without(self, *names: str) -> Given:
        """As if these parameters were empty. The layers that have been read are not read again."""
        rest = copy.copy(self)
        rest.parameters = {name: value for name, value in self.parameters.items() if name not in names}
        rest._layer_files = {name: file for name, file in self._layer_files.items() if name not in names}
        return rest

    def extent(self, name: str, image: str) -> tuple[float, float, float, float] | None:
        """(xmin, ymin, xmax, ymax) in the CRS of the raster parameter `image`."""
        from ...geodata.images.cube import open_grid

        if not self.has(name):
            return None
        crs = QgsCoordinateReferenceSystem.fromWkt(open_grid(self.raster(image).source).crs_wkt)
        box = self.algorithm.parameterAsExtent(self.parameters, name, self.context, crs)
        if not box.isFinite() or box.isEmpty():
            raise self.refusal(name, tr("give xmin,xmax,ymin,ymax around an area, or a layer"))
        return box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()

    def raster(self, name: str) -> Raster:
        """The raster's `source` is "" if none was given."""
        if name not in self._rasters:
            raster = self._read_raster(name)
            # A blend is the active layer after a run, so the next dialog opens with it chosen.
            self._rasters[name] = raster._replace(source=behind_blend(raster.source))
        return self._rasters[name]

    def layer_file(self, name: str) -> str:
        """A raster or vector layer as something that GDAL opens; one in memory is saved first."""
        if name not in self._layer_files:
            self._layer_files[name] = self._read_layer_file(name) if self.has(name) else ""
        return self._layer_files[name]

    def unloaded_file(self, name: str) -> str:
        """The parameter's value if it is a file that is not a layer already, else "".

        Such a file goes straight to GDAL. Making a layer of it would scan a whole cube for a
        contrast stretch, and fails on files that the plugin can read, such as NEON's.
        """
        value = self._value(name)
        if not isinstance(value, str) or not os.path.isfile(value):
            return ""
        return "" if QgsProcessingUtils.mapLayerFromString(value, self.context, False) else value

    def output(self, name: str) -> str:
        """Where to write a destination parameter; "" if it is not wanted."""
        if name not in self._outputs:  # each evaluation of a temporary output would make a new name
            self._outputs[name] = self._read_output(name)
        return self._outputs[name]

    def outputs(self) -> dict[str, str]:
        """Every destination that has been asked for with `output` and is wanted."""
        return {name: path for name, path in self._outputs.items() if path}

    def check_geotiff(self, name: str) -> None:
        """Refuse another format. QGIS adds .tif to a name that has no extension."""
        if Path(self._value(name)).suffix.lower() not in ("", ".tif", ".tiff"):
            raise self.refusal(name, tr("rasters are written as GeoTIFF, so end the name in .tif"))

    def _read_raster(self, name: str) -> Raster:
        if not self.has(name):
            return Raster("")
        if path := self.unloaded_file(name):
            return Raster(path, name=Path(path).stem)
        part = PART_OF_FILE.fullmatch(self.as_typed(name))
        if part and not QgsProcessingUtils.mapLayerFromString(part[0], self.context, False):
            return Raster(part[0], name=Path(part["file"]).stem)
        layer = self.algorithm.parameterAsRasterLayer(self.parameters, name, self.context)
        if not isinstance(layer, QgsRasterLayer):
            raise self.refusal(name, tr("that is neither a raster layer nor a file, so check the path"))
        layer = _users_own(layer)
        if layer.providerType() != "gdal":
            message = tr("“{layer}” is a web or virtual layer; export it to a GeoTIFF and use that file.")
            raise ImageError(message.format(layer=layer.name()))
        if layer.crs().isValid() and layer.crs() != layer.dataProvider().crs():
            message = tr(
                "The CRS set on “{layer}” in QGIS is not in its file, and is not used; if it is the right "
                "one, write it to the file with “Assign projection”."
            )
            self.warnings.append(message.format(layer=layer.name()))
        ranges = {
            (_bound(span.min(), -math.inf), _bound(span.max(), math.inf))
            for band in range(1, layer.bandCount() + 1)
            for span in layer.dataProvider().userNoDataValues(band)
        }
        return Raster(layer.source(), tuple(sorted(ranges)), layer.name())

    def _read_layer_file(self, name: str) -> str:
        if path := self.unloaded_file(name):
            return path
        layer = self.algorithm.parameterAsLayer(self.parameters, name, self.context)
        if not isinstance(layer, QgsVectorLayer):
            return self.raster(name).source
        if layer.providerType() == "ogr" and not layer.isModified() and not layer.subsetString():
            return layer.source()
        path = QgsProcessingUtils.generateTempFilename(f"{name}.gpkg")
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.skipAttributeCreation = True
        QgsVectorFileWriter.writeAsVectorFormatV3(layer, path, self.context.transformContext(), options)
        return path

    def _read_output(self, name: str) -> str:
        kind = self.algorithm.parameterDefinition(name).type()
        if not self.has(name):
            return ""
        if name == "REPORT" and self.as_typed(name) == QgsProcessing.TEMPORARY_OUTPUT:
            subject = next((raster.name for raster in self._rasters.values() if raster.name), "")
            title = tr("{algorithm} report {layer}").format(
                algorithm=self.algorithm.displayName(), layer=subject
            )
            return QgsProcessingUtils.generateTempFilename(f"{file_name(title)}.html")
        if kind == "fileDestination":
            return self.algorithm.parameterAsFileOutput(self.parameters, name, self.context)
        if kind == "rasterDestination":
            self.check_geotiff(name)
        return self.algorithm.parameterAsOutputLayer(self.parameters, name, self.context)


def _users_own(layer: QgsRasterLayer) -> QgsRasterLayer:
    """A dialog hands over a file, which may have a view of ours too. The user's layer has name and nodata."""
    others = (
        layer.project().mapLayers().values() if layer.project() and layer.customProperty(EXTRA_VIEW) else ()
    )
    own = (
        other for other in others if other.source() == layer.source() and not other.customProperty(EXTRA_VIEW)
    )
    return next(own, layer)


def _bound(value: float, open_end: float) -> float:
    return open_end if math.isnan(value) else value
