"""Temporary outputs that go on the map are kept beside the main output, if that was given a path."""

from __future__ import annotations

import re
from itertools import count
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessing, QgsProcessingOutputLayerDefinition, QgsProcessingUtils, QgsProperty

from ...geodata.maps.contents import contents_of
from .values import Values

_TEMPORARY = QgsProcessing.TEMPORARY_OUTPUT


def with_companions(given: Values) -> dict[str, Any]:
    """The parameters, with CLASSES as “name.classes.tif” beside “name.tif”, and so on.

    A run that loads nothing, as from a script, is left as it is.
    """
    parameters, main = dict(given.parameters), given.as_typed("OUTPUT").partition("|")[0]
    outputs = given.algorithm.destinationParameterDefinitions()
    loaded = {name for name, value in parameters.items() if getattr(value, "destinationProject", None)}
    if not (loaded and is_lasting(main)):
        return parameters
    for output in outputs:
        name = output.name()
        if given.as_typed(name) == _TEMPORARY and (name in loaded or output.type() == "fileDestination"):
            # Reports bear the algorithm's name, as “a.tif” and “a.gpkg” may each have one.
            word = (
                f"{given.algorithm.name()}-report"
                if name == "REPORT"
                else name.lower().removeprefix("output_")
            )
            path = beside(main, f"{word}.{output.defaultFileExtension()}")
            if isinstance(parameters[name], QgsProcessingOutputLayerDefinition):
                parameters[name] = QgsProcessingOutputLayerDefinition(parameters[name])
                parameters[name].sink = QgsProperty.fromValue(path)
            else:
                parameters[name] = path
    return parameters


def file_name(title: str) -> str:
    """A name that every system takes."""
    return re.sub(r"[^\w ()-]+", " ", title.replace(": ", " ")).encode()[:80].decode(errors="ignore").strip()


def is_lasting(path: str) -> bool:
    """Whether this is a file's full path, outside the folder that QGIS empties when it closes."""
    return Path(path).is_absolute() and bool(Path(path).name) and not is_temporary(path)


def is_temporary(path: str) -> bool:
    return Path(QgsProcessingUtils.tempFolder()).resolve() in Path(path).resolve().parents


def beside(main: str, ending: str) -> str:
    """“name.ending” for “name.tif”, with a number if a file that must be kept has that name."""
    numbers = (f".{number}" * (number > 1) for number in count(1))
    paths = (Path(main).with_suffix(f"{number}.{ending}") for number in numbers)
    return str(next(path for path in paths if not path.exists() or (Path(main).exists() and _is_ours(path))))


def _is_ours(path: Path) -> bool:
    """Only what nobody edits. A library or a table may hold the user's work."""
    if path.suffix == ".html":
        return path.is_file() and b"LiDAR Unmixing" in path.read_bytes()
    return path.suffix == ".tif" and bool(contents_of(str(path)).run)
