"""Layer styles as QML text. Making one opens no layer, so it is quick and safe on any thread."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence

from qgis.core import (
    Qgis,
    QgsBasicNumericFormat,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMultiBandColorRenderer,
    QgsObjectCustomProperties,
    QgsPalettedRasterRenderer,
    QgsRasterRenderer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtXml import QDomDocument

from ...geodata.writing.text import printable
from ..framework.marks import BLEND_KEY, NAMED_BANDS, NAMED_CLASSES

WHITE = "#ffffff"
RESIDUAL = ("#ffffff", "#fdf0c0", "#e8743b", "#4a0d2e")
UNCERTAINTY = ("#ffffff", "#c9c1e6", "#7a5cb8", "#2a0a52")
HEIGHT = ("#20304d", "#6f7f8f", "#f5e8a8")
EDGES = (WHITE, "#000000")


def ramp(colours: Sequence[str], low: float, high: float, *, band: int | None = None) -> str:
    """Shaded evenly through `colours` from `low` to `high`. Give `band` where each is a material."""
    high = high if high > low else low + 1e-6
    steps = [(index / (len(colours) - 1), QColor(colour)) for index, colour in enumerate(colours)]
    stops = [QgsGradientStop(*step) for step in steps[1:-1]]
    function = QgsColorRampShader(low, high, QgsGradientColorRamp(steps[0][1], steps[-1][1], False, stops))
    values = [(low + share * (high - low), colour) for share, colour in steps]
    function.setColorRampItemList([function.ColorRampItem(at, colour, f"{at:.4g}") for at, colour in values])
    digits = QgsBasicNumericFormat()
    digits.setRoundingType(QgsBasicNumericFormat.RoundingType.SignificantFigures)
    digits.setNumberDecimalPlaces(4)
    legend = QgsColorRampLegendNodeSettings()
    legend.setNumericFormat(digits)
    function.setLegendSettings(legend)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(None, band or 1)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    renderer.setShader(shader)
    return _as_qml(renderer, {NAMED_BANDS: "yes"} if band else None)


def fraction(colour: str, band: int) -> str:
    """From white, where the material is absent, to its own colour."""
    return ramp((WHITE, colour), 0, 1, band=band)


def classes(labelled_colours: dict[int, tuple[str, str]]) -> str:
    """A legend entry, (name, colour), for each value of a class raster."""
    entries = [
        QgsPalettedRasterRenderer.Class(value, QColor(colour), printable(name))
        for value, (name, colour) in labelled_colours.items()
    ]
    return _as_qml(QgsPalettedRasterRenderer(None, 1, entries), {NAMED_CLASSES: "yes"})


def blend(key: Sequence[tuple[str, str]]) -> str:
    """For a blend's virtual raster. `key` is the legend: each material's (label, colour)."""
    renderer = QgsMultiBandColorRenderer(None, 1, 2, 3)
    renderer.setAlphaBand(4)
    return _as_qml(renderer, {BLEND_KEY: json.dumps([(printable(label), colour) for label, colour in key])})


def composite(bands: Sequence[int], high: float, low: float = 0.0) -> str:
    """Three bands as red, green and blue, all stretched from `low` to `high`."""
    renderer = QgsMultiBandColorRenderer(None, *bands)
    for channel in ("Red", "Green", "Blue"):
        stretch = QgsContrastEnhancement(Qgis.DataType.Float32)
        stretch.setContrastEnhancementAlgorithm(stretch.ContrastEnhancementAlgorithm.StretchToMinimumMaximum)
        stretch.setMinimumValue(low)
        stretch.setMaximumValue(high)
        getattr(renderer, f"set{channel}ContrastEnhancement")(stretch)
    return _as_qml(renderer)


def _as_qml(renderer: QgsRasterRenderer, properties: Mapping[str, str] | None = None) -> str:
    document = QDomDocument()
    root, pipe = document.createElement("qgis"), document.createElement("pipe")
    root.setAttribute("version", Qgis.version())
    root.setAttribute("styleCategories", "Symbology|CustomProperties" if properties else "Symbology")
    document.appendChild(root)
    root.appendChild(pipe)
    renderer.writeXml(document, pipe)
    if properties:
        custom = QgsObjectCustomProperties()
        for name, value in properties.items():
            custom.setValue(name, value)
        custom.writeXml(root, document)
    return document.toString(2)
