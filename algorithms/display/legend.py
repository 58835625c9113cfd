"""A blend's legend. QGIS knows only of red, green and blue; this lists the materials in their place."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from qgis.core import (
    QgsLayerTreeLayer,
    QgsLayerTreeModelLegendNode,
    QgsMapLayer,
    QgsMapLayerLegend,
    QgsMultiBandColorRenderer,
    QgsProject,
    QgsRasterLayer,
    QgsRasterSymbolLegendNode,
)
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

from ..framework.marks import BLEND_KEY

_keys: list[_Key] = []  # QGIS does not keep the Python half of a legend alive


def blend_key(layer: object) -> list[list[str]]:
    """Each material's label and colour; nothing for a layer that is not drawn as a blend."""
    if isinstance(layer, QgsRasterLayer) and isinstance(layer.renderer(), QgsMultiBandColorRenderer):
        return json.loads(layer.customProperty(BLEND_KEY, "[]"))
    return []


def show_key(layer: QgsMapLayer) -> None:
    if blend_key(layer):
        key = _Key(layer)
        _keys[:] = [*(other for other in _keys if not sip.isdeleted(other)), key]
        layer.setLegend(key)


@contextmanager
def keys_in_legends(project: QgsProject) -> Iterator[None]:
    """A project does not store legends, so a blend is given its own whenever it is opened."""

    def show_keys(layers: Sequence[QgsMapLayer]) -> None:
        for layer in layers:
            show_key(layer)

    show_keys(project.mapLayers().values())
    connection = project.layersAdded.connect(show_keys)
    yield
    project.layersAdded.disconnect(connection)
    for layer in project.mapLayers().values():
        if isinstance(layer.legend(), _Key):
            layer.setLegend(QgsMapLayerLegend.defaultRasterLegend(layer))


class _Key(QgsMapLayerLegend):
    def __init__(self, layer: QgsRasterLayer) -> None:
        super().__init__()
        self._usual = QgsMapLayerLegend.defaultRasterLegend(layer)  # for when the user restyles the layer
        self._usual.itemsChanged.connect(self.itemsChanged)

    def createLayerTreeModelLegendNodes(self, node: QgsLayerTreeLayer) -> list[QgsLayerTreeModelLegendNode]:
        entries = [
            QgsRasterSymbolLegendNode(node, QColor(colour), label)
            for label, colour in blend_key(node.layer())
        ]
        entries = entries or self._usual.createLayerTreeModelLegendNodes(node)
        for entry in entries:
            sip.transferto(entry, None)  # the panel deletes them, which the bindings do not know
        return entries
