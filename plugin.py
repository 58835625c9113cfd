"""The life cycle that QGIS drives: load the provider, and take it away again."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from pathlib import Path

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from .provider import Provider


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

        self.initProcessing()
        self._undo_gui.enter_context(keys_in_legends(QgsProject.instance()))
        self._undo_gui.enter_context(colours_following_names(QgsProject.instance()))
        if iface is not None:
            self._undo_gui.enter_context(materials_in_identify(iface.mapCanvas()))

    def unload(self) -> None:
        self._undo_gui.close()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
        QCoreApplication.removeTranslator(self._translator)
        # QGIS forgets only the modules that it saw imported by name. The rest would outlive an upgrade.
        for name in [name for name in sys.modules if name.startswith(f"{__package__}.")]:
            __import__(name, fromlist=["__name__"])
