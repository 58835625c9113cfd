"""How one layer looks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qgis.core import QgsMapLayer
from qgis.PyQt.QtXml import QDomDocument

from ...geodata.writing.text import printable
from ..framework.marks import EXTRA_VIEW
from .legend import show_key


class View(NamedTuple):
    """One layer of a group."""

    name: str
    source: str
    style: str = ""  # QML
    goes_with: str = ""  # for an extra view of an output: that output's path; "" for the output itself
    legend_open: bool = False
    styles: Sequence[tuple[str, str]] = ()  # (name, QML) for the layer's Styles menu, `style` among them

    @property
    def output(self) -> str:
        return self.goes_with or self.source

    def dress(self, layer: QgsMapLayer) -> None:
        if self.styles:
            self._fill_menu(layer)
        elif self.style:
            _apply(layer, self.style)
        if self.goes_with:
            layer.setCustomProperty(EXTRA_VIEW, "yes")
        show_key(layer)
        layer.triggerRepaint()

    def _fill_menu(self, layer: QgsMapLayer) -> None:
        menu = layer.styleManager()
        for name in set(menu.styles()) - {menu.currentStyle()}:
            menu.removeStyle(name)
        menu.renameStyle(
            menu.currentStyle(), next(printable(n) for n, qml in self.styles if qml == self.style)
        )
        for name, style in self.styles:
            if style != self.style:
                _apply(layer, style)
                menu.addStyleFromLayer(printable(name))
        _apply(layer, self.style)


def _apply(layer: QgsMapLayer, style: str) -> None:
    document = QDomDocument()
    document.setContent(style)
    layer.importNamedStyle(document)
