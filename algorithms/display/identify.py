"""Has Identify tell materials, where it would give a blend's colours and a class's number.

QGIS has no interface for this, so the rows of its panel are reworded once they are there. Without that,
a blend's bands still name the materials, and from QGIS 3.30 an attribute table names the class.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from qgis.core import QgsPalettedRasterRenderer, QgsRasterLayer
from qgis.gui import QgsMapCanvas, QgsMapTool, QgsMapToolIdentify
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, Qt, QTimer, pyqtSlot
from qgis.PyQt.QtWidgets import QTreeWidget, QTreeWidgetItem

from ..framework.marks import NAMED_BANDS, NAMED_CLASSES
from ..framework.translation import tr
from .legend import blend_key


@contextmanager
def materials_in_identify(canvas: QgsMapCanvas) -> Iterator[None]:
    watcher = _Watcher(canvas)
    yield
    sip.delete(watcher)  # which ends its connections


class _Watcher(QObject):
    """The panel does not exist before the first click, so this follows the tool until it does."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__()
        self._canvas = canvas
        self._panel: QTreeWidget | None = None
        self._when_filled = QTimer(self)
        self._when_filled.setSingleShot(True)
        self._when_filled.timeout.connect(self._reword)
        canvas.mapToolSet.connect(self._follow_tool)
        self._follow_tool()

    @pyqtSlot()
    def _follow_tool(self) -> None:
        tool: QgsMapTool | None = self._canvas.mapTool()
        if self._panel is None and isinstance(tool, QgsMapToolIdentify):
            tool.identifyProgress.connect(self._find_panel)

    @pyqtSlot()
    def _find_panel(self) -> None:
        if self._panel is None:
            self._panel = self._canvas.window().findChild(QTreeWidget, "lstResults")
            if self._panel is not None:
                self._panel.model().rowsInserted.connect(self._schedule)

    @pyqtSlot()
    def _schedule(self) -> None:
        self._when_filled.start(0)

    @pyqtSlot()
    def _reword(self) -> None:
        if self._panel is not None:
            for item in _children(self._panel.invisibleRootItem()):
                if isinstance(layer := item.data(0, Qt.ItemDataRole.UserRole), QgsRasterLayer):
                    _reword(layer, [row for place in _children(item) for row in _children(place)])


def _reword(layer: QgsRasterLayer, rows: list[QTreeWidgetItem]) -> None:
    bands = [layer.bandName(number + 1) for number in range(layer.bandCount())]
    if key := blend_key(layer):
        materials = dict(zip(bands[-len(key) :], (label for label, _ in key)))
        for row in rows:
            if row.text(0) in materials:
                row.setText(0, materials[row.text(0)])
            elif row.text(0) in bands:
                row.setHidden(True)
    elif layer.customProperty(NAMED_BANDS):
        for row in rows:
            if row.text(0) in bands:  # the column is so narrow that "Band 1: " would be all that shows
                row.setText(0, row.text(0).partition(": ")[2] or row.text(0))
    elif layer.customProperty(NAMED_CLASSES) and isinstance(layer.renderer(), QgsPalettedRasterRenderer):
        names = {f"{entry.value:g}": entry.label for entry in layer.renderer().classes()}
        for row in rows:
            if row.text(0) in bands and row.text(1) in names:
                row.setText(0, tr("material"))
                row.setText(1, f"{names[row.text(1)]} ({row.text(1)})")


def _children(item: QTreeWidgetItem) -> list[QTreeWidgetItem]:
    return [item.child(index) for index in range(item.childCount())]
