"""QGIS keeps a layer's file open, so it goes on drawing the old one after a run has replaced it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable

from qgis.core import QgsDataProvider, QgsDataSourceUri, QgsMapLayer, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QObject, QThread, pyqtSignal, pyqtSlot


class _MainThread(QObject):
    """Lives where the plugin was loaded, so a signal from a worker is handled there, in its turn."""

    wanted = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.wanted.connect(self._call)

    @pyqtSlot(object)
    def _call(self, step: Callable[[], None]) -> None:
        step()


_main_thread = _MainThread()


def on_main_thread(step: Callable[[], None]) -> None:
    """At once if this is the main thread; else later, but before QGIS loads the run's outputs."""
    _main_thread.wanted.emit(step)


def is_main_thread() -> bool:
    return QThread.currentThread() == _main_thread.thread()


def file_key(source: str) -> str:
    """The same text for every spelling of a layer's file."""
    return os.path.normcase(os.path.realpath(source.partition("|")[0]))


def being_edited(project: QgsProject | None, destination: str) -> QgsMapLayer | None:
    """A layer whose edits would be saved to a file that is gone, were `destination` replaced."""
    if destination.startswith("ogr:"):
        destination = QgsDataSourceUri(destination.removeprefix("ogr:")).database()
    layers = project.mapLayers().values() if project else ()
    editing = (layer for layer in layers if layer.isEditable())
    return next((layer for layer in editing if file_key(layer.source()) == file_key(destination)), None)


def reload_layers(project: QgsProject | None, paths: Iterable[str]) -> None:
    """Have every layer of the project that reads one of `paths` read it anew. Each keeps its style."""
    files = set(map(file_key, paths))

    def reload_all() -> None:
        for layer in project.mapLayers().values() if project else ():
            if file_key(layer.source()) in files:
                _reload(layer)

    on_main_thread(reload_all)


def _reload(layer: QgsMapLayer) -> None:
    if isinstance(layer, QgsRasterLayer):  # reload() would keep the old size and bands
        layer.setDataSource(
            layer.source(), layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions()
        )
    elif not layer.isEditable():
        layer.reload()
    layer.triggerRepaint()
