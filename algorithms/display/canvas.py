"""Puts an algorithm's layers on the canvas as one tidy group, which a run to the same files replaces."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

import qgis.utils
from qgis.core import (
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsRasterLayer,
)

from ...geodata.writing.text import printable
from ..framework.marks import ONE_AT_A_TIME, SHOWS
from ..framework.reloading import file_key, on_main_thread
from .panel import clear_view, place_for, shown_by
from .view import View

__all__ = ["View", "show_as_group"]

_waiting: set[_Arranger] = set()  # QGIS does not keep a Python post-processor alive


def show_as_group(
    context: QgsProcessingContext,
    title: str,
    views: Sequence[View],
    main: str = "",
    *,
    exclusive: bool = True,
) -> None:
    """Once QGIS has loaded the outputs that the user asked to see, group them in the order of `views`.

    The group takes the place of that of an earlier run whose `main` output was the same file. Where the
    layers cover each other it is `exclusive`: ticking one unticks the rest.
    """
    if not views:
        return
    project = context.project()
    awaited = [
        view for view in views if not view.goes_with and context.willLoadLayerOnCompletion(view.source)
    ]
    group = _Group(printable(title), views, main or views[0].output, len(awaited), exclusive)
    for view in awaited:
        arranger = _Arranger(group, view)
        _waiting.add(arranger)
        context.layerToLoadOnCompletionDetails(view.source).setPostProcessor(arranger)
    if project and not awaited:  # nothing is added, but an earlier run's names and legends are now wrong
        on_main_thread(lambda: group.arrange(project))


class _Arranger(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, group: _Group, view: View) -> None:
        super().__init__()
        self._group, self._view = group, view

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        self._group.take(self._view, layer, layer.project() or context.project())
        _waiting.discard(self)


class _Group:
    """Waits for every layer, since one that is removed early may be one that QGIS has yet to deliver."""

    def __init__(self, title: str, views: Sequence[View], main: str, awaited: int, exclusive: bool) -> None:
        self._title, self._views, self._main = title, views, file_key(main)
        self._awaited, self._exclusive = awaited, exclusive
        self._delivered: dict[str, QgsMapLayer] = {}

    def take(self, view: View, layer: QgsMapLayer, project: QgsProject) -> None:
        self._delivered[view.source] = layer
        if len(self._delivered) == self._awaited:
            self.arrange(project)

    def arrange(self, project: QgsProject) -> None:
        root = project.layerTreeRoot()
        earlier = next((node for node in root.findGroups(True) if shown_by(node) == self._main), None)
        outdated = self._outdated(root, earlier)
        shown = self._layers(project, outdated)
        if not shown:
            return
        kept = {layer.id() for _, layer in shown}
        leaving = [node for node in root.findLayers() if node.layerId() in kept]
        project.removeMapLayers([layer.id() for layer in outdated if layer.id() not in kept])

        suffix = self._suffix(project, earlier, kept)
        top, group = shown[0][1], earlier
        if group is None:
            group = root.insertGroup(place_for(top, root, kept), self._title)
            group.setCustomProperty(SHOWS, self._main)
        group.setName(self._title + suffix)
        group.setIsMutuallyExclusive(False)  # as earlier releases made it
        group.setCustomProperty(ONE_AT_A_TIME, "yes" * self._exclusive)
        for place, (view, layer) in enumerate(shown):
            view.dress(layer)
            layer.setName(printable(view.name) + suffix)
            node = group.insertLayer(place, layer)
            node.setCustomProperty(SHOWS, file_key(view.output))
            node.setExpanded(view.legend_open)
            node.setItemVisibilityChecked(place == 0 or not self._exclusive)
        for node in leaving:  # only now: a layer with no node at all is dropped from the project
            node.parent().removeChildNode(node)
        clear_view(top, root)
        _reveal(group, top)

    def _outdated(self, root: QgsLayerTreeGroup, earlier: QgsLayerTreeGroup | None) -> list[QgsMapLayer]:
        """Earlier runs' layers in the group that is replaced, or on a file that is. Never the user's own."""
        written = {file_key(view.output) for view in self._views}
        inside = [] if earlier is None else earlier.findLayerIds()
        ours = [node for node in root.findLayers() if shown_by(node) and node.layer() is not None]
        return [node.layer() for node in ours if node.layerId() in inside or shown_by(node) in written]

    def _layers(self, project: QgsProject, outdated: list[QgsMapLayer]) -> list[tuple[View, QgsMapLayer]]:
        """A layer for each view that is wanted. Old ones are used again, as layouts and themes name them."""
        spare = {
            file_key(layer.source()): layer for layer in outdated if layer not in self._delivered.values()
        }
        shown = []
        for view in self._views:
            layer = None if view.goes_with else self._delivered.get(view.source)
            if layer is None:
                layer = spare.pop(file_key(view.source), None)
            if layer is None and view.goes_with in self._delivered:
                # None if it is not valid: an output that is a link has its blend elsewhere.
                layer = project.addMapLayer(QgsRasterLayer(view.source, view.name, "gdal"), False)
            if layer is not None:
                shown.append((view, layer))
        return shown

    def _suffix(self, project: QgsProject, earlier: QgsLayerTreeGroup | None, kept: set[str]) -> str:
        """A number, if one is needed to tell this run's group and layers from all others."""
        groups = {node.name() for node in project.layerTreeRoot().findGroups(True) if node is not earlier}
        layers = {layer.name() for id_, layer in project.mapLayers().items() if id_ not in kept}
        return next(
            suffix
            for suffix in (f" {number}" if number > 1 else "" for number in count(1))
            if self._title + suffix not in groups
            and layers.isdisjoint(printable(view.name) + suffix for view in self._views)
        )


def _reveal(group: QgsLayerTreeGroup, top: QgsMapLayer) -> None:
    group.setItemVisibilityCheckedParentRecursive(True)
    group.setExpanded(False)  # the panel shows a group that began empty as closed, until this changes
    group.setExpanded(True)
    if (iface := qgis.utils.iface) is not None:
        iface.setActiveLayer(top)  # Identify asks the active layer
        view = iface.mapCanvas().mapSettings()
        if not view.visibleExtent().intersects(view.layerExtentToOutputExtent(top, top.extent())):
            iface.zoomToActiveLayer()
