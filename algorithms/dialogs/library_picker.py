"""A library's field in a dialog: QGIS's own file field, with a list of the project's libraries before it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingParameterFile, QgsProject
from qgis.gui import QgsAbstractProcessingParameterWidgetWrapper, QgsFileWidget
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QComboBox, QHBoxLayout, QWidget

from ..framework.project_library import file_of, latest_library, libraries_in, tables_of_spectra
from ..framework.reloading import file_key
from ..framework.translation import tr
from .adjustments import is_own_dialog, native_field


class LibraryPicker(QgsAbstractProcessingParameterWidgetWrapper):
    """Processing calls this as `LibraryPicker(parameter, dialog, row, column)`."""

    def __new__(cls, parameter: QgsProcessingParameterFile, dialog: Any, *_: int) -> Any:
        """The modeler and the batch dialog keep QGIS's own fields, which take inputs and expressions."""
        return super().__new__(cls) if is_own_dialog(dialog) else native_field(parameter, dialog)

    def __init__(self, parameter: QgsProcessingParameterFile, *_: object) -> None:
        super().__init__(parameter)

    def createWidget(self) -> QWidget:
        self._field = _Field(self.parameterDefinition())
        return self._field.widget

    def setWidgetValue(self, value: object, context: QgsProcessingContext) -> None:
        if isinstance(value, str) and value:
            self._field.file.setFilePath(value)

    def widgetValue(self) -> str:
        return self._field.file.filePath()


class _Field:
    """Choosing an entry fills in its file. It starts on the library that was made last, or else the topmost.

    This is no QWidget itself: the bindings cut a widget off from its Python half when they hand it to
    the dialog, after which its methods are not called, and a pyqtSlot on it crashes QGIS.
    """

    def __init__(self, parameter: QgsProcessingParameterFile) -> None:
        self.widget, self.layers, self.file = QWidget(), QComboBox(), QgsFileWidget()
        self.widget.setProperty("field", self)  # Qt still points at that half, so it must live as long
        self.layers.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.file.setFilter(parameter.fileFilter())
        self.file.setDialogTitle(parameter.description())
        layout = QHBoxLayout(self.widget)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.layers, 1)
        layout.addWidget(self.file, 1)
        root = QgsProject.instance().layerTreeRoot()
        self._soon = QTimer(self.layers)  # goes with the dialog, and so ends the connections to the project
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._follow_project)
        for signal in (
            root.addedChildren,
            root.removedChildren,
            root.nameChanged,
            QgsProject.instance().projectSaved,
        ):
            signal.connect(self._soon.start)
        self.file.fileChanged.connect(self._list_layers)
        self.layers.activated.connect(self._take)
        self._list_layers()
        self._take(1)

    def _take(self, index: int) -> None:
        self.file.setFilePath(self.layers.itemData(index) or "")

    def _follow_project(self) -> None:
        """Saving the project moves a temporary layer, and later edits go to its new file."""
        title = self.layers.currentText() if self.layers.currentIndex() > 0 else ""
        self._list_layers()
        if title and self.layers.currentIndex() == 0 and (index := self.layers.findText(title)) > 0:
            self._take(index)

    def _list_layers(self) -> None:
        self.layers.clear()
        self.layers.addItem(tr("A file"))
        for title, source in _libraries(QgsProject.instance()):
            self.layers.addItem(title, source)
            if source == self.file.filePath():
                self.layers.setCurrentIndex(self.layers.count() - 1)
        self.layers.setVisible(self.layers.count() > 1)


def _libraries(project: QgsProject) -> list[tuple[str, str]]:
    """A title and a source for each."""
    (latest, maker), layers = latest_library(project), libraries_in(project)
    entries = [(layer.name(), layer.source()) for layer in layers]
    entries += [(layer.name(), file_of(layer)) for layer in tables_of_spectra(project)]
    if latest and not latest.lower().endswith(
        ".gpkg"
    ):  # that would be a layer, unless the user has removed it
        beside = file_key(str(Path(latest).with_suffix(".materials.gpkg")))
        if all(file_key(source) not in (file_key(latest), beside) for _, source in entries):
            entries.insert(0, (tr("From {algorithm}").format(algorithm=maker), latest))
    return entries
