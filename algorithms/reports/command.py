"""The `qgis_process` command that repeats a run."""

from __future__ import annotations

import os
import re
import shlex

from ..framework.features import sources_behind
from ..framework.given import Given
from ..framework.parameters import Parameter


def command_line(given: Given) -> str:
    """Every parameter that differs from its default, quoted for a POSIX shell or, on Windows, PowerShell."""
    words = [f"qgis_process run {given.algorithm.id()} --"]
    for definition in given.algorithm.parameterDefinitions():
        value = _plain_value(definition, given) if given.has(definition.name()) else ""
        if value not in ("", definition.defaultValue()):
            words.append(_quoted(f"{definition.name()}={value}"))
    return (" `\n  " if os.name == "nt" else " \\\n  ").join(words)


def _plain_value(definition: Parameter, given: Given) -> object:
    name, kind = definition.name(), definition.type()
    if kind == "extent" and (extent := given.extent(name, "INPUT")):
        return "{0!r},{2!r},{1!r},{3!r}".format(*extent)
    if kind == "sink":
        return _anchored_output(given.as_typed(name))
    if kind == "source":
        return _anchored(next(iter(sources_behind(given, name)), "") or given.as_typed(name))
    if definition.isDestination():
        return os.path.abspath(given.output(name))
    if library := given.algorithm.given_libraries.get(name):
        return _anchored(library.copy or library.file)
    if kind == "raster":
        return _anchored(given.raster(name).source)
    if kind == "layer":
        return _anchored(given.layer_file(name))
    return _anchored(given.file(name)) if kind == "file" or name == "WAVELENGTHS" else given.value(name)


def _anchored(source: str) -> str:
    return os.path.abspath(source) if os.path.exists(source) else source


def _anchored_output(text: str) -> str:
    """A layer in memory or in a database has no path."""
    return text if text == "TEMPORARY_OUTPUT" or re.match(r"\w{3,}:", text) else os.path.abspath(text)


def _quoted(word: str) -> str:
    return "'" + word.replace("'", "''") + "'" if os.name == "nt" else shlex.quote(word)
