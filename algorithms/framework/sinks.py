"""Vector outputs. QGIS's own sinks empty the old file first, and report success on a full disk."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsVectorFileWriter,
    QgsWkbTypes,
)
from qgis.PyQt import sip

from ...core.errors import OutputError
from ...core.feedback import Feedback
from ...geodata.libraries.table import as_text
from ...geodata.writing.staging import PathLike, check_outputs
from ...geodata.writing.vectors import VectorDraft, staged_vector
from .given import Given
from .translation import tr

_PROVIDER = re.compile(r"\w{3,}:")  # as in "memory:" and "postgres:", and unlike "C:"
# Endings that QGIS lists, but whose formats hold no table of ours, or are written under another name.
_UNFIT = (".000", ".dgn", ".dxf", ".gpx", ".ili", ".itf", ".mid", ".mif", ".shz", ".sql", ".txt", ".xtf")
_NEW_KEYS = QgsFeatureSink.SinkFlag.RegeneratePrimaryKey  # for a database, as an input's "fid" may repeat


class VectorOutput:
    """`source` is the algorithm's result: "" if the output is not wanted, and final once it is written."""

    def __init__(self, given: Given, name: str, draft: VectorDraft | None) -> None:
        self._given, self._name, self._draft = given, name, draft
        self.source = draft.source if draft else ""

    def write(
        self,
        fields: QgsFields,
        geometry_type: Any,
        crs: QgsCoordinateReferenceSystem,
        features: Iterable[QgsFeature],
        metadata: Mapping[str, str] | None = None,
    ) -> None:
        """Call this once. Only a GeoPackage keeps `metadata`."""
        given, name, draft = self._given, self._name, self._draft
        if draft:
            if draft.path.lower().endswith(".csv"):
                fields, features = _inert_fields(fields), map(_inert_feature, features)
            if draft.path.endswith(".dbf"):
                geometry_type = QgsWkbTypes.Type.NoGeometry
            features = list(features)
            options, context = _options(draft, fields, features), given.context.transformContext()
            sink = QgsVectorFileWriter.create(draft.path, fields, geometry_type, crs, context, options)
            try:
                if sink.hasError():
                    raise self._failure(sink.errorMessage())
                draft.count, draft.metadata = self._fill(sink, features), metadata or {}
            finally:
                sip.delete(sink)  # closes the file, even if a traceback keeps the name alive
        elif given.has(name):
            sink, self.source = given.algorithm.parameterAsSink(
                given.parameters, name, given.context, fields, geometry_type, crs, _NEW_KEYS
            )
            self._fill(sink, features)

    def _fill(self, sink: QgsFeatureSink, features: Iterable[QgsFeature]) -> int:
        count = 0
        for feature in features:
            if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                raise self._failure(sink.lastError())
            count += 1
        if not sink.flushBuffer():
            raise self._failure(sink.lastError())
        return count

    def _failure(self, reason: str) -> OutputError:
        message = tr("{name} cannot be written ({reason}); choose another name, or a GeoPackage.")
        return OutputError(message.format(name=self._name, reason=" ".join(reason.split())))


@contextmanager
def vector_output(
    given: Given, name: str, inputs: Sequence[PathLike | None], feedback: Feedback
) -> Iterator[VectorOutput]:
    """Check the feature sink `name` now, and put what was written to it in place when the block ends well.

    Open it inside the staging of the other outputs: then they are dropped if this one fails.
    """
    path, layer = _destination(given, name, feedback)
    if not path:
        yield VectorOutput(given, name, None)
        return
    others = [
        item.name() for item in given.algorithm.destinationParameterDefinitions() if item.type() != "sink"
    ]
    check_outputs([*map(given.output, others), path], inputs=[])
    with staged_vector(path, layer, inputs=inputs) as draft:
        if draft.others and not layer:
            message = tr("{file} keeps its other layers, and gains the layer “{layer}”.")
            feedback.note(message.format(file=Path(path).name, layer=draft.layer))
        yield VectorOutput(given, name, draft)
        feedback.check()
    _load_on_completion(given, name, draft.source)


def _destination(given: Given, name: str, feedback: Feedback) -> tuple[str, str]:
    """The file and the GeoPackage's layer. No file where QGIS must write: memory, a database, appending."""
    value, definition = given.parameters.get(name), given.algorithm.parameterDefinition(name)
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        if value.useRemapping():
            return "", ""
        value = value.sink
    if not given.has(name):
        return "", ""
    text = str(
        value.valueAsString(given.context.expressionContext())[0] if isinstance(value, QgsProperty) else value
    )
    if text == QgsProcessing.TEMPORARY_OUTPUT:
        text = definition.generateTemporaryDestination()
    if text.startswith("ogr:"):
        uri = QgsDataSourceUri(text.removeprefix("ogr:"))
        text = uri.database() or text.removeprefix("ogr:")
        if uri.table():
            return (text, uri.table()) if text.lower().endswith(".gpkg") else ("", "")
    if _PROVIDER.match(text):
        return "", ""
    path, _, layer = text.partition("|layername=")
    ending = Path(path).suffix
    if ending.lower() in _UNFIT:
        message = tr("{name} cannot be saved in the format “{ending}”; choose .gpkg, or .csv for a table.")
        raise OutputError(message.format(name=name, ending=ending))
    if ending.lower() in (".shp", ".dbf"):  # GDAL writes them in small letters
        path = path.removesuffix(ending) + ending.lower()
    elif not QgsVectorFileWriter.driverForExtension(ending):
        path += f".{definition.defaultFileExtension()}"
        if ending[1:].isalpha():
            message = tr("QGIS cannot write the format “{ending}”, so {name} is saved as {file}.")
            feedback.warn(message.format(ending=ending, name=name, file=Path(path).name))
    return path, layer if path.lower().endswith(".gpkg") else ""


def _options(
    draft: VectorDraft, fields: QgsFields, features: Sequence[QgsFeature]
) -> QgsVectorFileWriter.SaveVectorOptions:
    options = QgsVectorFileWriter.SaveVectorOptions()
    ending = Path(draft.path).suffix
    options.driverName = driver = (
        "DBF file" if ending == ".dbf" else QgsVectorFileWriter.driverForExtension(ending)
    )
    options.layerName, options.fileEncoding = draft.layer, "UTF-8"
    options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(driver)
    layer_options = dict(option.split("=", 1) for option in QgsVectorFileWriter.defaultLayerOptions(driver))
    if draft.is_geopackage:  # whose own two columns must not take the place of an input's
        key = "fid" if _holds_keys(fields, features) else _free_name("fid", fields)
        layer_options.update(FID=key, GEOMETRY_NAME=_free_name("geom", fields))
    options.layerOptions = [f"{name}={value}" for name, value in layer_options.items()]
    return options


def _holds_keys(fields: QgsFields, features: Sequence[QgsFeature]) -> bool:
    """Whether there is a field "fid" that can be the primary key with the values that it has."""
    if "fid" not in fields.names():
        return False
    keys = [feature.attributes()[fields.indexOf("fid")] for feature in features]
    return 0 < len(keys) == len({key for key in keys if type(key) is int and key >= 0})


def _free_name(name: str, fields: QgsFields) -> str:
    while name in map(str.lower, fields.names()):
        name += "_"
    return name


def _load_on_completion(given: Given, name: str, source: str) -> None:
    value = given.parameters[name]
    if isinstance(value, QgsProcessingOutputLayerDefinition) and value.destinationProject:
        title = value.destinationName or given.algorithm.parameterDefinition(name).description()
        details = QgsProcessingContext.LayerDetails(
            title, value.destinationProject, name, QgsProcessingUtils.LayerHint.Vector
        )
        given.context.addLayerToLoadOnCompletion(source, details)


def _inert(value: Any) -> Any:
    return as_text(value) if isinstance(value, str) else value


def _inert_fields(fields: QgsFields) -> QgsFields:
    renamed = QgsFields()
    for field in map(QgsField, fields):
        field.setName(_inert(field.name()))
        renamed.append(field)
    return renamed


def _inert_feature(feature: QgsFeature) -> QgsFeature:
    feature = QgsFeature(feature)
    feature.setAttributes([_inert(value) for value in feature.attributes()])
    return feature
