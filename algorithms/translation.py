"""The one context that all of the plugin's translatable strings share."""

from qgis.PyQt.QtCore import QCoreApplication


def tr(text: str) -> str:
    return QCoreApplication.translate("LidarUnmixing", text)
