"""The colours that the project's layers give a run's materials, so that its maps can use the same."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsMapLayer,
    QgsObjectCustomProperties,
    QgsPalettedRasterRenderer,
    QgsProject,
)
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtXml import QDomDocument

from ...geodata.writing.blend import blend_path
from .given import Given
from .marks import BLEND_KEY, NAMED_CLASSES, SHOWS
from .project_library import layers_of_file, library_layer
from .reloading import file_key

Legend = dict[str, str]  # each material's colour

_in_use: ContextVar[Sequence[Legend]] = ContextVar("legends", default=())


@contextmanager
def using_legends(legends: Sequence[Legend]) -> Iterator[None]:
    """For the length of a run, on its own thread."""
    token = _in_use.set(legends)
    try:
        yield
    finally:
        _in_use.reset(token)


def legends_in_use() -> Sequence[Legend]:
    return _in_use.get()


def legends_for(given: Given, fractions: str) -> list[Legend]:
    """Those of the library's layer, of the run that is replaced, and of the run that made `fractions`."""
    project = given.context.project()
    layers: list[QgsMapLayer | None] = []
    for name in given.algorithm.libraries:
        layers += [library_layer(given, name), *layers_of_file(project, given.file(name))]
    for path in (given.as_typed("OUTPUT"), fractions) if project else ():
        layers += _layers_of_run(project, path)
    return [*(legend_of(layer) for layer in layers if layer is not None), _saved_legend(fractions)]


def legend_of(layer: QgsMapLayer) -> Legend:
    renderer = layer.renderer()
    if isinstance(renderer, QgsCategorizedSymbolRenderer):
        categories = renderer.categories()  # which own their symbols
        return {
            names[0]: category.symbol().color().name()
            for category in categories
            if (names := names_in(category.value())) and category.symbol()
        }
    if isinstance(renderer, QgsPalettedRasterRenderer) and layer.customProperty(NAMED_CLASSES):
        return {entry.label: entry.color.name() for entry in renderer.classes()}
    return _blend_legend(layer.customProperty(BLEND_KEY, ""))


def names_in(category: object) -> list[str]:
    """A category's value is a name or a list of them."""
    values = category if isinstance(category, list) else [category]
    return [value for value in values if isinstance(value, str) and value]


def _saved_legend(fractions: str) -> Legend:
    """From the style of the blend beside them."""
    document, properties = QDomDocument(), QgsObjectCustomProperties()
    try:
        document.setContent(Path(blend_path(fractions)).with_suffix(".qml").read_bytes())
    except (OSError, ValueError):
        return {}
    properties.readXml(document.documentElement())
    return _blend_legend(properties.value(BLEND_KEY, ""))


def _blend_legend(key: str) -> Legend:
    try:
        return {str(name): QColor(colour).name() for name, colour in json.loads(key)}
    except (TypeError, ValueError):
        return {}


def _layers_of_run(project: QgsProject, path: str) -> list[QgsMapLayer]:
    """The class maps first: their colours can be changed, and a blend's cannot."""
    nodes, key = project.layerTreeRoot().findLayers(), file_key(path)
    groups = [
        node.parent()
        for node in nodes
        if key in (node.customProperty(SHOWS), node.parent().customProperty(SHOWS))
    ]
    layers = [node.layer() for node in nodes if node.parent() in groups and node.customProperty(SHOWS)]
    return sorted(
        (layer for layer in layers if layer is not None),
        key=lambda layer: bool(layer.customProperty(BLEND_KEY)),
    )
