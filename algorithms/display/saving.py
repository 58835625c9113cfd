"""When a project is saved, its temporary results move to a folder beside it, so that it reopens whole."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import qgis.utils
from qgis.core import Qgis, QgsDataProvider, QgsMapLayer, QgsProject
from qgis.PyQt.QtXml import QDomDocument

from ...core.errors import OutputError
from ...geodata.writing.copies import copy_folders
from ..framework.companions import file_name, is_lasting, is_temporary
from ..framework.marks import SHOWS
from ..framework.project_library import latest_library, remember_library
from ..framework.reloading import file_key
from ..framework.results import Result, listening
from ..framework.translation import tr
from .legend import show_key
from .panel import shown_by


@contextmanager
def results_saved_with(project: QgsProject) -> Iterator[None]:
    saver = _Saver(project)
    connection = project.writeProject.connect(saver.save)
    with listening(saver.remember):
        yield
    project.writeProject.disconnect(connection)


class _Saver:
    """QGIS gives each temporary output a folder of its own, which also holds its style and its blend."""

    def __init__(self, project: QgsProject) -> None:
        self._project = project
        self._runs: list[tuple[str, set[Path]]] = []  # the algorithm's title, and its temporary folders

    def remember(self, result: Result) -> None:
        if folders := {_folder(file) for file in result.files.values() if is_temporary(file)}:
            self._runs.append((result.title, folders))

    def save(self, document: QDomDocument) -> None:
        """QGIS calls this once it has written the layer tree to `document`, and before layers and entries."""
        if not is_lasting(self._project.absoluteFilePath()):  # such as a project in a database
            return
        home = Path(self._project.absolutePath(), f"{Path(self._project.absoluteFilePath()).stem}_results")
        saved = False
        for title, folders in self._runs:
            layers = [
                layer for layer in self._project.mapLayers().values() if _folder(layer.source()) in folders
            ]
            if layers or _folder(latest_library(self._project)[0]) in folders:
                saved |= self._save_run(title, layers, folders, home, document)
        if saved:
            _tell(tr("Results are now kept in {folder}.").format(folder=home.name), Qgis.MessageLevel.Info)

    def _save_run(
        self, title: str, layers: list[QgsMapLayer], folders: set[Path], home: Path, document: QDomDocument
    ) -> bool:
        node = self._project.layerTreeRoot().findLayer(layers[0]) if layers else None
        title = node.parent().name() if node is not None and shown_by(node.parent()) else title
        target = _free_folder(home, title)
        try:
            moved = {file_key(str(old)): str(new) for old, new in copy_folders(folders, target).items()}
        except OutputError as error:
            message = tr("“{title}” is still temporary, and will be lost when QGIS closes. {reason}")
            _tell(message.format(title=title, reason=error), Qgis.MessageLevel.Warning)
            return False
        for layer in layers:
            file, bar, rest = layer.source().partition("|")
            if new := moved.get(file_key(file)):
                options = QgsDataProvider.ProviderOptions()
                layer.setDataSource(new + bar + rest, layer.name(), layer.providerType(), options)
                show_key(layer)
        library, maker = latest_library(self._project)
        if new := moved.get(file_key(library)):
            remember_library(self._project, new, maker)
        self._update_tree(moved, document)
        return True

    def _update_tree(self, moved: Mapping[str, str], document: QDomDocument) -> None:
        root = self._project.layerTreeRoot()
        for node in [*root.findGroups(True), *root.findLayers()]:
            if shown_by(node) in moved:
                node.setCustomProperty(SHOWS, file_key(moved[shown_by(node)]))
        for tag, attribute in (("Option", "value"), ("layer-tree-layer", "source")):
            elements = document.elementsByTagName(tag)
            for element in [elements.at(index).toElement() for index in range(elements.count())]:
                path = self._project.readPath(element.attribute(attribute)) if tag != "Option" else None
                if new := moved.get(file_key(path or element.attribute(attribute))):
                    element.setAttribute(attribute, self._project.writePath(new) if path else file_key(new))


def _folder(source: str) -> Path:
    return Path(file_key(source)).parent


def _free_folder(home: Path, title: str) -> Path:
    name = file_name(title) or "results"
    folders = (home / (f"{name} {number}" if number > 1 else name) for number in count(1))
    return next(folder for folder in folders if not folder.exists())


def _tell(text: str, level: Qgis.MessageLevel) -> None:
    if (iface := qgis.utils.iface) is not None:
        iface.messageBar().pushMessage("LiDAR Unmixing", html.escape(text), level)
