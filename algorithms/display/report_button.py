"""A button above the map that opens the latest report."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from qgis.core import Qgis
from qgis.gui import QgsMessageBar
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QPushButton

from ..framework.results import Result, listening
from ..framework.translation import tr

_NAME = "lidarUnmixingReport"


@contextmanager
def offering_reports(bar: QgsMessageBar) -> Iterator[None]:
    def withdraw() -> None:
        for item in bar.items():
            if item.objectName() == _NAME:
                bar.popWidget(item)

    def offer(result: Result) -> None:
        if report := result.files.get("REPORT"):
            withdraw()
            item, button = (
                bar.createMessage(result.title, tr("Finished.")),
                QPushButton(tr("Open the report")),
            )
            button.clicked.connect(lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(report)))
            item.setObjectName(_NAME)
            item.layout().addWidget(button)
            bar.pushWidget(item, Qgis.MessageLevel.Success, 0)

    with listening(offer):
        yield
    withdraw()
