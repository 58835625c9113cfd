"""What the plugin changes in the dialog that Processing builds for an algorithm.

Only an algorithm's own dialog gets here, so none of this reaches scripts, batch runs or models.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import qgis.utils
from qgis.core import QgsProcessingAlgorithm, QgsProcessingContext, QgsProcessingUtils, QgsProject
from qgis.gui import QgsAbstractProcessingParameterWidgetWrapper as Wrapper
from qgis.gui import QgsGui, QgsMapLayerComboBox, QgsProcessingGui
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QTimer
from qgis.PyQt.QtWidgets import QComboBox, QGroupBox, QWidget

from ..framework.likely import Likely
from ..framework.parameters import Parameter, is_advanced, is_optional
from .preselection import likely_input, likely_others


def native_field(parameter: Parameter, dialog: Any) -> Any:
    """The field that QGIS itself would give a parameter in this dialog."""
    registry, kinds = QgsGui.processingGuiRegistry(), QgsProcessingGui.WidgetType
    if type(dialog).__name__ == "ModelerParametersDialog":
        field = registry.createModelerParameterWidget(dialog.model, dialog.childId, parameter, dialog.context)
    else:
        kind = kinds.Standard if is_own_dialog(dialog) else kinds.Batch
        field = registry.createParameterWidgetWrapper(parameter, kind)
    field.setDialog(dialog)
    return field


def is_own_dialog(dialog: object) -> bool:
    return type(dialog).__name__ not in ("ModelerParametersDialog", "BatchAlgorithmDialog")


class Adjusting:
    """Processing calls this for one parameter's field, and that field's `postInitialize` once all exist."""

    def __new__(cls, parameter: Parameter, dialog: Any, *_: int) -> Any:
        field = native_field(parameter, dialog)
        if is_own_dialog(dialog):
            field.postInitialize = lambda fields: _adjust(parameter.algorithm(), dialog, fields)
        return field


def _adjust(algorithm: QgsProcessingAlgorithm, dialog: QWidget, all_fields: Sequence[Wrapper]) -> None:
    fields = {field.parameterDefinition().name(): field for field in all_fields}
    _Preselection(algorithm.name(), fields, dialog)
    outputs = algorithm.destinationParameterDefinitions()
    _fold_away([fields[output.name()] for output in outputs if is_advanced(output)], dialog)
    for name, field in fields.items():
        definition = field.parameterDefinition()
        if name in ("DSM", "DTM") and not definition.isDestination():
            _OnlyHeights(field, dialog)
        elif descriptions := definition.metadata().get("descriptions"):
            _describe(field.wrappedWidget(), descriptions)


class _Preselection(QObject):
    """Follows INPUT in the fields that the user has left alone. Advanced ones, being unseen, stay empty."""

    def __init__(self, algorithm: str, fields: Mapping[str, Wrapper], dialog: QWidget) -> None:
        super().__init__(dialog)
        self._algorithm, self._context = algorithm, QgsProcessingContext()
        self._context.setProject(QgsProject.instance())
        self._fields = {
            name: field for name, field in fields.items() if not is_advanced(field.parameterDefinition())
        }
        self._guesses: dict[str, object] = {}
        if (main := likely_input(algorithm, _likely())) is not None:
            fields["INPUT"].setParameterValue(main.id(), self._context)
            fields["INPUT"].widgetValueHasChanged.connect(self._guess)
        self._guess()

    def _guess(self, *_: object) -> None:
        value = self._fields["INPUT"].parameterValue() if "INPUT" in self._fields else None
        main = (
            QgsProcessingUtils.mapLayerFromString(value, self._context, False)
            if isinstance(value, str)
            else None
        )
        for name, layer in likely_others(self._algorithm, _likely(), main).items():
            if (field := self._fields.get(name)) is None:
                continue
            if name not in self._guesses or self._guesses[name] == field.parameterValue():
                if layer is not None or is_optional(field.parameterDefinition()):
                    field.setParameterValue(None if layer is None else layer.id(), self._context)
                self._guesses[name] = field.parameterValue()


def _likely() -> Likely:
    iface = qgis.utils.iface
    return Likely(QgsProject.instance(), None if iface is None else iface.activeLayer())


def _fold_away(outputs: Sequence[Wrapper], dialog: QWidget) -> None:
    """QGIS folds only inputs under “Advanced Parameters”. These go first, as they are wanted most."""
    if outputs and (advanced := dialog.findChild(QGroupBox, "grpAdvanced")) is not None:
        widgets = (widget for field in outputs for widget in (field.wrappedLabel(), field.wrappedWidget()))
        for place, widget in enumerate(filter(None, widgets)):
            advanced.layout().insertWidget(place, widget)
        advanced.show()


class _OnlyHeights(QTimer):
    """Keeps the plugin's results out of a list of layers, also those that arrive while the dialog is open."""

    def __init__(self, field: Wrapper, dialog: QWidget) -> None:
        super().__init__(dialog)  # goes with the dialog, which ends the connection to the project
        layers = field.wrappedWidget().findChild(QComboBox)  # the bindings do not know its class
        self._layers = sip.cast(layers, QgsMapLayerComboBox)
        self.setSingleShot(True)
        self.timeout.connect(self._refresh)
        QgsProject.instance().layersAdded.connect(self.start)
        self._refresh()

    def _refresh(self) -> None:
        results = _likely().never_heights()
        if self._layers.currentLayer() in results:
            self._layers.setLayer(None)
        self._layers.setExceptedLayerList(results)


def _describe(choices: QComboBox, descriptions: Mapping[str, str]) -> None:
    """An item's value is its data, so its text is free."""
    for index in range(choices.count()):
        if description := descriptions.get(choices.itemData(index)):
            choices.setItemText(index, f"{choices.itemData(index)}: {description}")
