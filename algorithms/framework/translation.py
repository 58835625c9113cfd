"""Marks text for translation. The context is empty, as in catalogues that gettext's tools make."""

from qgis.PyQt.QtCore import QCoreApplication


def tr(text: str) -> str:
    return QCoreApplication.translate("", text)
