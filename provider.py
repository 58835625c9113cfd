"""The plugin's branch of the Processing toolbox."""

from __future__ import annotations

import importlib
import pkgutil

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import algorithms
from .algorithms.framework.base import Algorithm, icon
from .algorithms.framework.compat import geotiff_formats


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "lidarunmixing"

    def name(self) -> str:
        return "LiDAR Unmixing"

    def icon(self) -> QIcon:
        return icon("plugin")

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[object]:
        """QGIS 4 asks this instead."""
        return geotiff_formats(super().supportedOutputRasterLayerFormatAndExtensions())

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def loadAlgorithms(self) -> None:
        for module in pkgutil.iter_modules(algorithms.__path__):
            importlib.import_module(f"{algorithms.__name__}.{module.name}")
        for algorithm in Algorithm.__subclasses__():
            self.addAlgorithm(algorithm())
