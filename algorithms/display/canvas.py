"""Puts an algorithm's layers on the canvas as one tidy group."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from qgis.core import (
    QgsLayerTreeGroup,
    QgsLayerTreeLayer,
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtXml import QDomDocument


class View(NamedTuple):
    """One layer of a group."""

    name: str
    source: str
    style: str = ""  # QML
    goes_with: str = ""  # for an extra view of an output: that output's path; "" for the output itself
    legend_open: bool = False


_waiting: set[_Arranger] = set()  # QGIS does not keep a Python post-processor alive


def show_as_group(context: QgsProcessingContext, title: str, views: Sequence[View]) -> None:
    """Once QGIS has loaded the outputs that the user asked to see, group them in the order of `views`."""
    group = _Group(title, views)
    for view in views:
        if not view.goes_with and context.willLoadLayerOnCompletion(view.source):
            arranger = _Arranger(group, view)
            _waiting.add(arranger)
            context.layerToLoadOnCompletionDetails(view.source).setPostProcessor(arranger)


class _Group:
    """Takes its layers in any order, as QGIS delivers them."""

    def __init__(self, title: str, views: Sequence[View]) -> None:
        self.views = list(views)
        self._title = title
        self._node: QgsLayerTreeGroup | None = None
        self._ranks: dict[str, int] = {}  # by layer id

    def add(self, view: View, layer: QgsMapLayer, project: QgsProject) -> None:
        root = project.layerTreeRoot()
        if self._node is None:
            self._node = root.insertGroup(
                len(list(takewhile(self._stays_above, root.children()))), _unused_name(self._title, root)
            )
        if view.style:
            style = QDomDocument()
            style.setContent(view.style)
            layer.importNamedStyle(style)
        layer.setName(view.name)

        elsewhere = root.findLayer(layer)  # where QGIS put it, which may even be this group
        rank = self._ranks[layer.id()] = self.views.index(view)
        later = (at for at, id_ in enumerate(self._node.findLayerIds()) if self._ranks.get(id_, -1) > rank)
        node = QgsLayerTreeLayer(layer)
        self._node.insertChildNode(next(later, -1), node)
        node.setExpanded(view.legend_open)
        if elsewhere is not None:  # only now: a layer with no node at all is dropped from the project
            elsewhere.parent().removeChildNode(elsewhere)
        # The layers cover each other, so ticking one unticks the rest.
        self._node.setIsMutuallyExclusive(True, 0)
        self._node.setExpanded(
            False
        )  # the panel shows a group that began empty as closed, until this changes
        self._node.setExpanded(True)

    def _stays_above(self, node: QgsLayerTreeNode) -> bool:
        """Points and polygons at the top of the panel stay in view; our own layers are about to move."""
        layer = node.layer() if isinstance(node, QgsLayerTreeLayer) else None
        ours = layer is not None and layer.source() in (view.source for view in self.views)
        return ours or isinstance(layer, QgsVectorLayer)


class _Arranger(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, group: _Group, view: View) -> None:
        super().__init__()
        self._group, self._view = group, view

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        project = layer.project() or context.project()
        self._group.add(self._view, layer, project)
        for view in self._group.views:
            if view.goes_with == self._view.source:
                extra = QgsRasterLayer(view.source, view.name, "gdal")
                if extra.isValid():  # an output that is a link has its blend elsewhere
                    self._group.add(view, project.addMapLayer(extra, False), project)
        _waiting.discard(self)


def _unused_name(title: str, root: QgsLayerTreeGroup) -> str:
    name, number = title, 1
    while root.findGroup(name) is not None:
        number += 1
        name = f"{title} {number}"
    return name
