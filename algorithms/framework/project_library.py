"""A spectral library that is a layer of the project, taken as the user sees it.

The parameter stays a file, which is what scripts and saved models give. A layer may stand in for its file.
"""

from __future__ import annotations

import os
import re
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFields,
    QgsMapLayer,
    QgsProcessingUtils,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt import sip

from ...core.errors import LibraryError
from ...core.feedback import Feedback
from .results import Result, listening
from .translation import tr
from .values import Values

_BANDS = re.compile(r"^\W*(wavelength|band\b)|( \d[\d.]*){3}", re.IGNORECASE)  # in a table's field names
_SCOPE = "lidar_unmixing"


class GivenLibrary(NamedTuple):
    """What a worker thread needs of a library parameter."""

    file: str  # where it is stored, which no output may replace; "" for a layer in memory
    copy: str = ""  # of a layer that differs from its file
    note: str = ""
    problem: str = ""

    def to_read(self, feedback: Feedback) -> str:
        if self.problem:
            raise LibraryError(self.problem)
        if self.note:
            feedback.note(self.note)
        return self.copy or self.file


def libraries_in(project: QgsProject) -> list[QgsVectorLayer]:
    """The layers that hold spectra, from the top of the panel down."""
    layers = (node.layer() for node in project.layerTreeRoot().findLayers())
    return [layer for layer in layers if holds_spectra(layer)]


def tables_of_spectra(project: QgsProject) -> list[QgsVectorLayer]:
    """The tables that look like a library, with a column or a row for each spectrum."""
    layers = (node.layer() for node in project.layerTreeRoot().findLayers())
    tables = (layer for layer in layers if isinstance(layer, QgsVectorLayer) and not layer.isSpatial())
    return [layer for layer in tables if file_of(layer) and _BANDS.search(" ".join(layer.fields().names()))]


def remember_library(project: QgsProject, path: str, title: str) -> None:
    """Have the project offer this as the library that was made last."""
    project.writeEntry(_SCOPE, "library", path)
    project.writeEntry(_SCOPE, "library_title", title)


def latest_library(project: QgsProject) -> tuple[str, str]:
    """Its file and the algorithm that made it; both "" if there is none."""
    path, title = (project.readEntry(_SCOPE, key)[0] for key in ("library", "library_title"))
    return (path, title) if os.path.isfile(path.partition("|")[0]) else ("", "")


def libraries_remembered(project: QgsProject) -> AbstractContextManager[None]:
    def remember(result: Result) -> None:
        if result.library:
            remember_library(project, os.path.abspath(result.library), result.title)

    return listening(remember)


def file_of(layer: QgsMapLayer) -> str:
    return QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path") or ""


def layers_of_file(project: QgsProject | None, path: str) -> list[QgsVectorLayer]:
    """The project's vector layers that are stored in `path`, those with unsaved edits first."""
    layers = project.mapLayers().values() if project and os.path.isfile(path) else ()
    files = {layer: file_of(layer) for layer in layers if isinstance(layer, QgsVectorLayer)}
    same = [layer for layer, file in files.items() if os.path.isfile(file) and os.path.samefile(file, path)]
    return sorted(same, key=lambda layer: not layer.isModified())


def library_layer(given: Values, name: str) -> QgsVectorLayer | None:
    """The layer that the parameter gives as an object or by id, name or source. None for a plain file."""
    value = given.parameters.get(name)
    if isinstance(value, QgsVectorLayer):
        return value
    text = given.file(name)
    layer = None if os.path.exists(text) else QgsProcessingUtils.mapLayerFromString(text, given.context)
    return layer if isinstance(layer, QgsVectorLayer) else None


def given_library(given: Values, name: str) -> GivenLibrary:
    """Touches layers, so call it from `prepareAlgorithm`. Errors wait for `GivenLibrary.to_read`."""
    layer = library_layer(given, name)
    file = file_of(layer) if layer is not None else given.file(name)
    if layer is None:
        layer = next(
            (each for each in layers_of_file(given.context.project(), file) if each.isModified()), None
        )
    if layer is None or _is_its_file(layer):
        return GivenLibrary(file)
    if not holds_spectra(layer):
        problem = tr(
            "The layer “{layer}” has unsaved edits or a filter, or is not a library file; save its edits and "
            "give its file, or choose the layer of Find materials."
        )
        return GivenLibrary(file, problem=problem.format(layer=layer.name()))
    copy = QgsProcessingUtils.generateTempFilename(f"{Path(file).stem or 'materials'}.gpkg")
    if reason := _write_copy(layer, copy, given.context.transformContext()):
        problem = tr("The layer “{layer}” cannot be copied ({reason}); save its edits and give its file.")
        return GivenLibrary(file, problem=problem.format(layer=layer.name(), reason=reason))
    if layer.isModified():
        note = tr("The layer “{layer}” is used with its unsaved edits; save them to keep them.")
    else:
        note = tr("The layer “{layer}” is used as its attribute table shows it.")
    return GivenLibrary(file, copy, note.format(layer=layer.name()))


def row_order(feature: QgsFeature) -> tuple[bool, int]:
    """QGIS lists edited rows first, and counts unsaved ones down from -1."""
    return feature.id() < 0, abs(feature.id())


def _write_copy(layer: QgsVectorLayer, path: str, context: QgsCoordinateTransformContext) -> str:
    """Returns what went wrong, if anything. Rows are numbered anew, as unsaved ones have no number yet."""
    fields, key = QgsFields(), layer.fields().lookupField("fid")
    columns = [index for index in layer.attributeList() if index != key]
    for index in columns:
        fields.append(layer.fields().at(index))
    options = QgsVectorFileWriter.SaveVectorOptions()
    writer = QgsVectorFileWriter.create(path, fields, layer.wkbType(), layer.crs(), context, options)
    try:
        for row in sorted(layer.getFeatures(), key=row_order):
            feature = QgsFeature(fields)
            feature.setGeometry(row.geometry())
            feature.setAttributes([row[index] for index in columns])
            if writer.hasError() or not writer.addFeature(feature):
                break
        return writer.errorMessage() if writer.hasError() else ""
    finally:
        sip.delete(writer)  # closes the file


def holds_spectra(layer: QgsMapLayer | None) -> bool:
    return isinstance(layer, QgsVectorLayer) and layer.fields().lookupField("profiles") >= 0


def _is_its_file(layer: QgsVectorLayer) -> bool:
    if layer.isModified() or layer.subsetString() or not file_of(layer):
        return False
    return layer.providerType() != "ogr" or len(layer.dataProvider().subLayers()) <= 1
