"""The image that a dialog opens with. QGIS would take the active layer, which after a run is a result."""

from __future__ import annotations

import qgis.utils
from qgis.core import QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QThread

from ..framework.marks import BLEND_KEY, EXTRA_VIEW, NAMED_BANDS
from ..framework.parameters import Parameter


def with_likely_image(parameter: Parameter) -> Parameter:
    """The active layer if it may be an image, or else that with the most bands. Scripts get no default."""
    iface = qgis.utils.iface
    if iface is not None and QThread.currentThread() == iface.thread():  # models declare steps on workers
        images = [layer for layer in QgsProject.instance().mapLayers().values() if _may_be_image(layer)]
        if images:
            best = max(
                images,
                key=lambda layer: (
                    layer is iface.activeLayer(),
                    layer.bandCount(),
                    not layer.customProperty(EXTRA_VIEW),
                ),
            )
            parameter.setGuiDefaultValueOverride(best.id())
    return parameter


def _may_be_image(layer: object) -> bool:
    return (
        isinstance(layer, QgsRasterLayer)
        and layer.providerType() == "gdal"
        and layer.bandCount() > 1
        and not (layer.customProperty(BLEND_KEY) or layer.customProperty(NAMED_BANDS))
    )
