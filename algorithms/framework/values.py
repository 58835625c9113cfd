"""Parameters that are plain values: text, numbers, choices and switches."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
)

from ...core.errors import ParameterError
from .compat import is_null
from .translation import tr

_SWITCH_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Values:
    """Reads parameters by name. An empty one gives None, or "" where the value is text.

    QGIS's own readers take "0,1" for 0, "no" for true and an unknown choice for the default; these refuse.
    """

    def __init__(
        self, algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> None:
        self.algorithm, self.parameters, self.context = algorithm, parameters, context

    def has(self, name: str) -> bool:
        value = self._value(name)
        return not is_null(value) and value != ""

    def text(self, name: str) -> str:
        items = self._value(name)
        if isinstance(items, list):  # from a script, or a name repeated on the command line
            return "; ".join(map(str, items))
        return self.algorithm.parameterAsString(self.parameters, name, self.context).strip()

    def as_typed(self, name: str) -> str:
        """For a destination, this makes no temporary name and adds no extension."""
        return str(self._value(name))

    def file(self, name: str) -> str:
        return self.algorithm.parameterAsFile(self.parameters, name, self.context)

    def choice(self, name: str) -> str:
        options = self.algorithm.parameterDefinition(name).options()
        value = self._value_or_default(name)
        if value not in options:
            raise self.refusal(name, tr("choose one of {options}").format(options=", ".join(options)))
        return value

    def switch(self, name: str) -> bool:
        word = str(self._value_or_default(name)).strip().lower()
        if word not in _SWITCH_WORDS:
            raise self.refusal(name, tr("give true or false"))
        return _SWITCH_WORDS[word]

    def number(self, name: str) -> Any:
        """A float; None only where the parameter has no default."""
        value = self._value_or_default(name)
        if is_null(value):
            return None
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise self.refusal(name, tr("give a number, with a point for decimals")) from None
        definition = self.algorithm.parameterDefinition(name)
        if not math.isfinite(number):
            raise self.refusal(name, tr("give a finite number"))
        if number < definition.minimum():
            raise self.refusal(name, tr("give at least {limit:g}").format(limit=definition.minimum()))
        if number > definition.maximum():
            raise self.refusal(name, tr("give at most {limit:g}").format(limit=definition.maximum()))
        return number

    def integer(self, name: str) -> Any:
        """An int; None only where the parameter has no default."""
        value = self.number(name)
        if value is not None and not value.is_integer():
            raise self.refusal(name, tr("give a whole number"))
        return None if value is None else int(value)

    def value(self, name: str) -> Any:
        """Whichever of the readers above suits the parameter's type."""
        definition = self.algorithm.parameterDefinition(name)
        readers = {"enum": self.choice, "boolean": self.switch, "number": self.number, "band": self._band}
        if definition.type() == "number" and definition.dataType() == definition.Type.Integer:
            return self.integer(name)
        return readers.get(definition.type(), self.text)(name)

    def unknown(self) -> list[str]:
        """The names given that are no parameter. QGIS ignores them in silence."""
        return [
            name
            for name in self.parameters
            if name not in {known.name() for known in self.algorithm.parameterDefinitions()}
        ]

    def texts(self) -> Iterator[str]:
        """Every value as text; for a layer, its source."""
        for value in map(self._value, self.parameters):
            for item in value if isinstance(value, list) else [value]:
                named = isinstance(item, str) and QgsProcessingUtils.mapLayerFromString(
                    item, self.context, False
                )
                layer = named or item
                yield layer.source() if isinstance(layer, QgsMapLayer) else str(item)

    def label(self, name: str) -> str:
        """The parameter as both the dialog and the command line know it."""
        return f"“{self.algorithm.parameterDefinition(name).description()}” ({name})"

    def refusal(self, name: str, fix: str) -> ParameterError:
        message = tr("{label} cannot be “{value}”; {fix}.")
        return ParameterError(message.format(label=self.label(name), value=self._value(name), fix=fix))

    def _value_or_default(self, name: str) -> Any:
        return (
            self._value(name) if self.has(name) else self.algorithm.parameterDefinition(name).defaultValue()
        )

    def _value(self, name: str) -> Any:
        value = self.parameters.get(name)
        if isinstance(value, QgsProcessingOutputLayerDefinition):  # the batch dialog wraps even empty ones
            value = value.sink
        return value.value(self.context.expressionContext())[0] if isinstance(value, QgsProperty) else value

    def _band(self, name: str) -> int:
        value = str(self._value_or_default(name))
        if not value.isdecimal():
            raise self.refusal(name, tr("give a band's number, counted from 1"))
        return int(value)
