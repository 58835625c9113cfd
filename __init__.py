"""LiDAR Unmixing: a QGIS Processing plugin whose `core` and `geodata` also work without QGIS."""

from __future__ import annotations


def classFactory(iface: object) -> object:
    """The entry point that QGIS calls. The import waits until here, so that `core` needs no QGIS."""
    from .plugin import Plugin

    return Plugin()
