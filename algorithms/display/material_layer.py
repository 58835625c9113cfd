"""How the layer of “Find materials” looks: labelled points whose colours Unmix gives its maps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import numpy as np
from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsProject,
    QgsReadWriteContext,
    QgsRendererCategory,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtCore import QObject, pyqtSlot
from qgis.PyQt.QtXml import QDomDocument, QDomNode

from ...core.feedback import Feedback
from ...core.spectra.selection import folded
from ..framework.companions import beside
from ..framework.compat import is_null
from ..framework.legends import Legend, legend_of, names_in
from ..framework.project_library import row_order
from ..framework.translation import tr
from . import styles
from .colours import changed_colours, material_colours
from .view import View

if TYPE_CHECKING:
    from ...geodata.images.cube import Cube
    from ...geodata.maps.preview import CubePreview

_NAME, _SPECTRA, _MEASURED = "name", "profiles", ("fid", "look", "typical_height_m", "share_percent")
_OTHER = "#808080"
_COLUMN_WIDTHS = {"name": 240, "look": 240, "typical_height_m": 130, "share_percent": 120}  # pixels


def material_style(names: Sequence[str]) -> str:
    """QML with the points, their labels, and an attribute table in which only the name can be typed over."""
    document, context = QDomDocument(), QgsReadWriteContext()

    def add(parent: QDomNode, tag: str, **attributes: object) -> QDomNode:
        element = parent.appendChild(document.createElement(tag)).toElement()
        for key, value in attributes.items():
            element.setAttribute(key, str(value))
        return element

    parts = "Symbology|Labeling|Forms|AttributeTable"
    root = add(document, "qgis", version=Qgis.version(), styleCategories=parts, labelsEnabled=1)
    root.appendChild(_renderer(names).save(document, context))
    root.appendChild(_labels().save(document, context))
    columns, editable = add(add(root, "attributetableconfig"), "columns"), add(root, "editable")
    for name in (_NAME, *_MEASURED, _SPECTRA):
        width = _COLUMN_WIDTHS.get(name, -1)
        add(columns, "column", type="field", name=name, width=width, hidden=int(width < 0))
        add(editable, "field", name=name, editable=int(name == _NAME))
    # The form of a new point asks only for its name.
    add(root, "editorlayout").appendChild(document.createTextNode("tablayout"))
    add(add(root, "attributeEditorForm"), "attributeEditorField", name=_NAME, index=1, showLabel=1)
    return document.toString(2)


def _renderer(names: Iterable[str]) -> QgsCategorizedSymbolRenderer:
    """Spellings that Unmix takes for one material share an entry. The last entry catches any other name."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(folded(name), []).append(name)
    labels = [same[0] for same in spellings.values()]
    entries = [*zip(spellings.values(), material_colours(labels), labels), ("", _OTHER, tr("other"))]
    categories = []
    for values, colour, label in entries:
        marker = {"color": colour, "size": "3.6", "outline_color": styles.WHITE, "outline_width": "0.5"}
        value = values[0] if len(set(values)) == 1 else values
        categories.append(QgsRendererCategory(value, QgsMarkerSymbol.createSimple(marker), label))
    return QgsCategorizedSymbolRenderer(_NAME, categories)


def _labels() -> QgsVectorLayerSimpleLabeling:
    text, settings = QgsTextFormat(), QgsPalLayerSettings()
    text.buffer().setEnabled(True)
    settings.setFormat(text)
    settings.fieldName, settings.labelPerPart, settings.dist = _NAME, True, 2
    return QgsVectorLayerSimpleLabeling(settings)


def colour_view(
    name: str, source: str, cube: Cube, picture: CubePreview, goes_with: str, stack: ExitStack
) -> View:
    """The image itself in the bands of `picture`, or a small copy where QGIS could not draw it.

    The copy goes beside the layer `goes_with` when `stack` closes.
    """
    from ...core.window import Window
    from ...geodata.maps.preview import as_gdal_shows
    from ...geodata.rasters.grid import Grid
    from ...geodata.writing.provenance import run_metadata
    from ...geodata.writing.staging import staged
    from ...geodata.writing.writer import RasterWriter

    white = picture.white()
    shown = as_gdal_shows(cube, source, picture.bands[0], np.array([0, white]))
    if shown is not None:
        bands = [int(cube.bands[band]) + 1 for band in picture.bands]
        return View(name, source, styles.composite(bands, float(shown[1]), float(shown[0])), goes_with)
    x, x_column, x_row, y, y_column, y_row = cube.grid.drawn_transform
    step, path = picture.step, beside(goes_with.partition("|")[0], "picture.tif")
    (draft,) = stack.enter_context(staged([path], inputs=cube.files))
    transform = x, step * x_column, step * x_row, y, step * y_column, step * y_row
    grid = Grid(picture.values.shape[1], picture.values.shape[2], transform, cube.grid.crs_wkt)
    with RasterWriter(
        draft, grid, [tr("red"), tr("green"), tr("blue")], metadata=run_metadata(Feedback())
    ) as writer:
        writer.write(Window(0, 0, *grid.shape), picture.values)
    return View(name, path, styles.composite([1, 2, 3], white), goes_with)


@contextmanager
def colours_following_names(project: QgsProject) -> Iterator[None]:
    """Keep the legend and the colours of every layer of materials in step with its attribute table."""
    follower = _Follower()
    follower.follow(list(project.mapLayers().values()))
    connection = project.layersAdded.connect(follower.follow)
    yield
    project.layersAdded.disconnect(connection)
    follower.deleteLater()  # which disconnects it from the layers


class _Follower(QObject):
    def follow(self, layers: Sequence[QgsMapLayer]) -> None:
        for layer in layers:
            if isinstance(layer, QgsVectorLayer) and {_SPECTRA, *_MEASURED} <= set(layer.fields().names()):
                # A GeoPackage's way to say that there is no CRS; QGIS would try to reproject from it.
                if layer.crs().description() == "Undefined Cartesian SRS":
                    layer.setCrs(QgsCoordinateReferenceSystem())
                layer.layerModified.connect(self._recolour)
                layer.afterRollBack.connect(self._recolour)

    @pyqtSlot()
    def _recolour(self) -> None:
        layer = self.sender()
        renderer = layer.renderer()
        if isinstance(renderer, QgsCategorizedSymbolRenderer) and renderer.classAttribute() == _NAME:
            rows = sorted(layer.getFeatures(), key=row_order)
            names = [row[_NAME] for row in rows if not is_null(row[_NAME]) and row[_NAME]]
            new = _renderer(names)
            _keep_symbols(renderer, new, changed_colours(legend_of(layer)))
            layer.setRenderer(new)
            layer.triggerRepaint()


def _keep_symbols(
    old: QgsCategorizedSymbolRenderer, new: QgsCategorizedSymbolRenderer, chosen: Legend
) -> None:
    """A material keeps its symbol, also when it is renamed, and its colour if the user has `chosen` that."""
    before, after = (
        {folded(name): entry for entry in renderer.categories() for name in names_in(entry.value())}
        for renderer in (old, new)
    )
    gone, come = before.keys() - after.keys(), after.keys() - before.keys()
    if len(gone) == len(come) == 1:
        before[come.pop()] = before[gone.pop()]
    for index, entry in enumerate(new.categories()):
        earlier = next((before[key] for key in map(folded, names_in(entry.value())) if key in before), None)
        if earlier is not None and earlier.symbol():
            symbol = earlier.symbol().clone()
            if names_in(earlier.value())[0] not in chosen:
                symbol.setColor(entry.symbol().color())
            new.updateCategorySymbol(index, symbol)
            new.updateCategoryRenderState(index, earlier.renderState())
