"""The life cycle that QGIS drives: load the provider, and take it away again."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator
from qgis.PyQt.QtWidgets import QMenu

from .algorithms.framework.catalogue import groups
from .provider import Provider

_dialogs: list[object] = []  # QGIS does not keep the Python half of a dialog alive


class Plugin:
    def __init__(self) -> None:
        self._provider: Provider | None = None
        self._translator = QTranslator()
        self._undo_gui = ExitStack()

    def initProcessing(self) -> None:
        if self._provider is not None:
            return
        locale = QLocale(QgsApplication.locale())
        if self._translator.load(locale, "lidar_unmixing", "_", str(Path(__file__).with_name("i18n"))):
            QCoreApplication.installTranslator(self._translator)
        self._provider = Provider()
        QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        from qgis.utils import iface

        from .algorithms.display.identify import materials_in_identify
        from .algorithms.display.legend import keys_in_legends
        from .algorithms.display.material_layer import colours_following_names
        from .algorithms.display.panel import tidy_groups
        from .algorithms.display.report_button import offering_reports
        from .algorithms.display.saving import results_saved_with
        from .algorithms.framework.project_library import libraries_remembered

        self.initProcessing()
        for service in (
            keys_in_legends,
            colours_following_names,
            libraries_remembered,
            tidy_groups,
            results_saved_with,
        ):
            self._undo_gui.enter_context(service(QgsProject.instance()))
        if iface is not None:
            self._undo_gui.enter_context(materials_in_identify(iface.mapCanvas()))
            self._undo_gui.enter_context(offering_reports(iface.messageBar()))
            self._undo_gui.enter_context(_in_raster_menu(iface, self._provider))

    def unload(self) -> None:
        self._undo_gui.close()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
        QCoreApplication.removeTranslator(self._translator)
        # QGIS forgets only the modules that it saw imported by name. The rest would outlive an upgrade.
        for name in [name for name in sys.modules if name.startswith(f"{__package__}.")]:
            __import__(name, fromlist=["__name__"])


@contextmanager
def _in_raster_menu(iface: Any, provider: Any) -> Iterator[None]:
    menu = QMenu(provider.name(), iface.mainWindow())
    menu.setObjectName("lidarUnmixingMenu")
    menu.setIcon(provider.icon())
    menu.setToolTipsVisible(True)
    for group in groups():
        menu.addSeparator()
        for algorithm in filter(None, map(provider.algorithm, group.algorithms)):
            action = menu.addAction(algorithm.icon(), f"{algorithm.displayName()}…")
            action.setToolTip(algorithm.shortDescription())
            action.triggered.connect(partial(_open_dialog, algorithm.id()))
    iface.rasterMenu().addMenu(menu)
    yield
    iface.rasterMenu().removeAction(menu.menuAction())
    menu.deleteLater()


def _open_dialog(algorithm: str, *_: bool) -> None:
    import processing

    dialog = processing.createAlgorithmDialog(algorithm)
    _dialogs[:] = [*(other for other in _dialogs if not sip.isdeleted(other)), dialog]
    dialog.show()
