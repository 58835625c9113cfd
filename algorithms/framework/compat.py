"""Everything that is spelled differently between QGIS 3.22 and 4."""

from __future__ import annotations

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
