"""How the result of “Cover per zone” looks, on the map and in its attribute table."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from qgis.core import (
    Qgis,
    QgsAttributeTableConfig,
    QgsCategorizedSymbolRenderer,
    QgsCentroidFillSymbolLayer,
    QgsExpression,
    QgsFields,
    QgsFillSymbol,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsReadWriteContext,
    QgsRendererCategory,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtXml import QDomDocument, QDomElement

from ...geodata.writing.text import printable
from ..framework.translation import tr
from .colours import material_colours

_INK = "#1f2430"
_LETTER_PIXELS = 8  # QGIS would cut every heading at 100 pixels


def cover_style(
    fields: QgsFields,
    dominant: str,
    shares: Mapping[str, str],
    aliases: Mapping[str, str],
    hidden: Collection[str],
) -> str:
    """QML. `dominant` is a field, and `shares` gives each material's. A fill would muddy the map below."""
    document, context = QDomDocument(), QgsReadWriteContext()
    root = document.appendChild(document.createElement("qgis")).toElement()
    root.setAttribute("version", Qgis.version())
    root.setAttribute("styleCategories", "Symbology|Labeling|Fields|AttributeTable")
    root.setAttribute("labelsEnabled", "1")
    root.appendChild(_renderer(dominant, list(shares)).save(document, context))
    root.appendChild(_labels(dominant, list(shares.values())).save(document, context))
    _describe_table(root, fields, aliases, hidden)
    return document.toString()


def _renderer(dominant: str, materials: Sequence[str]) -> QgsCategorizedSymbolRenderer:
    """An outline, and a dot in the colour of the dominant material."""
    outline = QgsFillSymbol.createSimple({"style": "no", "outline_color": _INK, "outline_width": "0.5"})
    categories = []
    for material, colour in zip(map(printable, materials), material_colours(materials)):
        dot, symbol = QgsCentroidFillSymbolLayer(), outline.clone()
        ring = {"outline_color": "white", "outline_width": "0.5"}
        dot.setSubSymbol(QgsMarkerSymbol.createSimple({"size": "3.5", **ring}))
        dot.setPointOnSurface(True)
        dot.setPointOnAllParts(False)
        symbol.appendSymbolLayer(dot)
        symbol.setColor(QColor(colour))  # of the unseen fill too, which QGIS gives as the symbol's colour
        categories.append(QgsRendererCategory(material, symbol, material))
    return QgsCategorizedSymbolRenderer(
        dominant, [*categories, QgsRendererCategory("", outline, tr("no data"))]
    )


def _labels(dominant: str, shares: Sequence[str]) -> QgsVectorLayerSimpleLabeling:
    """Such as "tree 39%", where the zone has room."""
    largest = f"max({', '.join(map(QgsExpression.quotedColumnRef, shares))})"
    settings, text = QgsPalLayerSettings(), QgsTextFormat()
    settings.fieldName = f"{QgsExpression.quotedColumnRef(dominant)} || ' ' || round(100 * {largest}) || '%'"
    settings.isExpression = settings.centroidInside = settings.centroidWhole = settings.fitInPolygonOnly = (
        True
    )
    settings.dist = 2
    halo = text.buffer()
    halo.setEnabled(True)
    text.setBuffer(halo)
    settings.setFormat(text)
    return QgsVectorLayerSimpleLabeling(settings)


def _describe_table(
    root: QDomElement, fields: QgsFields, aliases: Mapping[str, str], hidden: Collection[str]
) -> None:
    document, table = root.ownerDocument(), QgsAttributeTableConfig()
    listed = root.appendChild(document.createElement("aliases"))
    table.update(fields)
    for index, name in enumerate(fields.names()):
        table.setColumnHidden(index, name in hidden)
        if name in aliases:
            table.setColumnWidth(index, _LETTER_PIXELS * (len(aliases[name]) + 3))
            element = listed.appendChild(document.createElement("alias")).toElement()
            element.setAttribute("field", name)
            element.setAttribute("name", aliases[name])
    table.writeXml(root)
