"""Everything that is spelled differently between QGIS 3.22 and 4."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsField
from qgis.PyQt import QtCore


def field(name: str, kind: type) -> QgsField:
    """An attribute column that holds `str`, `int` or `float`."""
    if Qgis.QGIS_VERSION_INT >= 33800:
        types = QtCore.QMetaType.Type
        return QgsField(name, {str: types.QString, int: types.Int, float: types.Double}[kind])
    types = QtCore.QVariant
    return QgsField(name, {str: types.String, int: types.Int, float: types.Double}[kind])


def is_null(value: object) -> bool:
    """Qt 5 hands Python a null QVariant where Qt 6 hands it None."""
    return value is None or (isinstance(value, QtCore.QVariant) and value.isNull())


def geotiff_formats(formats: list[Any]) -> list[Any]:
    """GeoTIFF's among QGIS 4's formats and extensions, which are tuples or objects by release."""
    return [pair for pair in formats if (pair[0] if isinstance(pair, tuple) else pair.format) == "GTiff"]
