"""Where results stand in the Layers panel, so that nothing seems to be missing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile

import qgis.utils
from qgis.core import (
    QgsFillSymbol,
    QgsLayerTreeGroup,
    QgsLayerTreeLayer,
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsRenderContext,
    QgsSimpleFillSymbolLayer,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, Qt, QTimer

from ..framework.likely import extent_in
from ..framework.marks import ONE_AT_A_TIME, SHOWS
from ..framework.project_library import holds_spectra


def shown_by(node: QgsLayerTreeNode) -> str:
    """The output that a node of the plugin's shows; "" for the user's own."""
    return node.customProperty(SHOWS, "")


def place_for(result: QgsMapLayer, root: QgsLayerTreeGroup, moving: set[str]) -> int:
    """A map goes under the user's vector layers at the top of the panel, unless they would hide it."""

    def stays_above(node: QgsLayerTreeNode) -> bool:
        if not isinstance(node, QgsLayerTreeLayer):
            return not shown_by(node) and all(map(stays_above, node.children()))
        layer = node.layer()
        return node.layerId() in moving or (isinstance(layer, QgsVectorLayer) and not _hides(layer, result))

    return 0 if isinstance(result, QgsVectorLayer) else len(list(takewhile(stays_above, root.children())))


def _hides(layer: QgsVectorLayer, result: QgsMapLayer) -> bool:
    """Whether it is opaque polygons, as QGIS first draws them, around a good part of the result."""
    symbols = layer.renderer().symbols(QgsRenderContext()) if layer.renderer() else []
    opaque = any(
        isinstance(part, QgsSimpleFillSymbolLayer)
        and part.brushStyle() == Qt.BrushStyle.SolidPattern
        and part.color().alphaF() * symbol.opacity() * layer.opacity() > 0.9
        for symbol in symbols
        if isinstance(symbol, QgsFillSymbol)
        for part in symbol.symbolLayers()
    )
    shared = extent_in(layer, result).intersect(result.extent())
    return opaque and not shared.isEmpty() and shared.area() > result.extent().area() / 4


def clear_view(result: QgsMapLayer, root: QgsLayerTreeGroup) -> None:
    """Untick what has served its purpose, and would be in the way."""
    nodes = root.findLayers()
    if not isinstance(result, QgsVectorLayer):  # QGIS draws labels over every layer, so also over this map
        beneath = nodes[nodes.index(root.findLayer(result)) :]
        spent = [
            node
            for node in nodes
            if shown_by(node)
            and isinstance(layer := node.layer(), QgsVectorLayer)
            and (holds_spectra(layer) or (node in beneath and layer.labelsEnabled()))
        ]
    else:  # zones that the result outlines anyway, between it and a map
        maps = [index for index, node in enumerate(nodes) if shown_by(node) and _is_raster(node)]
        spent = [
            node
            for node in nodes[: max(maps, default=0)]
            if isinstance(layer := node.layer(), QgsVectorLayer)
            and not shown_by(node)
            and layer.featureCount() == result.featureCount()
            and _hides(layer, result)
        ]
    for node in spent:
        node.setItemVisibilityChecked(False)


def _is_raster(node: QgsLayerTreeLayer) -> bool:
    return isinstance(node.layer(), QgsRasterLayer)


@contextmanager
def tidy_groups(project: QgsProject) -> Iterator[None]:
    """Show one of a run's maps at a time, and keep newly added layers out of its group.

    QGIS's own exclusive groups will not do: it adds layers beside the active one, and would untick them.
    """
    keeper = _Keeper(project.layerTreeRoot())
    yield
    sip.delete(keeper)  # which ends its connections


class _Keeper(QObject):
    def __init__(self, root: QgsLayerTreeGroup) -> None:
        super().__init__()
        self._root = root
        self._strays: set[str] = set()
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._move_strays)
        root.visibilityChanged.connect(self._untick_others)
        root.addedChildren.connect(self._notice)

    def _untick_others(self, node: QgsLayerTreeNode) -> None:
        group = node.parent()
        if shown_by(node) and node.itemVisibilityChecked() and group.customProperty(ONE_AT_A_TIME):
            for other in group.children():
                if other is not node and shown_by(other):
                    other.setItemVisibilityChecked(False)

    def _notice(self, parent: QgsLayerTreeNode, first: int, last: int) -> None:
        """A layer that the user drags into the group is in the tree twice just now, and stays."""
        if shown_by(parent):
            everywhere = self._root.findLayerIds()
            added = (id_ for node in parent.children()[first : last + 1] for id_ in _layer_ids(node))
            self._strays.update(id_ for id_ in added if everywhere.count(id_) == 1)
            self._soon.start(0)

    def _move_strays(self) -> None:
        strays, self._strays = self._strays, set()
        iface = qgis.utils.iface
        active = iface and iface.activeLayer()
        for group in filter(shown_by, self._root.findGroups(True)):
            for node in group.children():
                if not shown_by(node) and strays.intersection(_layer_ids(node)):
                    moved, parent = node.clone(), group.parent()
                    moved.setItemVisibilityChecked(True)
                    parent.insertChildNode(parent.children().index(group), moved)
                    group.removeChildNode(node)
        if active and active.id() in strays:
            iface.setActiveLayer(active)


def _layer_ids(node: QgsLayerTreeNode) -> list[str]:
    return [node.layerId()] if isinstance(node, QgsLayerTreeLayer) else node.findLayerIds()
