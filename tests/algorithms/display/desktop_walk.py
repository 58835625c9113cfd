"""Run by the QGIS desktop for test_desktop.py: Unmix twice from its dialog, then click with Identify."""

import json
import os
import traceback
from pathlib import Path

import qgis.utils
from qgis.core import QgsProcessingOutputLayerDefinition, QgsProject, QgsRectangle
from qgis.PyQt.QtCore import QEventLoop, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QTreeWidget

JOB = json.loads(os.environ["WALK"])


def unmix(**parameters):
    import processing

    files = {
        name: QgsProcessingOutputLayerDefinition(path, QgsProject.instance())
        for name, path in JOB["files"].items()
    }
    dialog = processing.createAlgorithmDialog("lidarunmixing:unmix", {**JOB["scene"], **files, **parameters})
    loop = QEventLoop()
    dialog.algorithmFinished.connect(loop.quit)
    dialog.show()
    dialog.runAlgorithm()
    loop.exec()
    dialog.hide()
    qgis.utils.iface.mapCanvas().waitWhileRendering()


def identify(node):
    iface = qgis.utils.iface
    node.setItemVisibilityChecked(True)
    iface.setActiveLayer(node.layer())
    iface.actionIdentify().trigger()
    QTest.mouseClick(iface.mapCanvas().viewport(), Qt.MouseButton.LeftButton)
    loop = QEventLoop()
    QTimer.singleShot(50, loop.quit)
    loop.exec()
    place = iface.mainWindow().findChild(QTreeWidget, "lstResults").topLevelItem(0).child(0)
    rows = [place.child(index) for index in range(place.childCount())]
    return {row.text(0): row.text(1) for row in rows if row.text(1) and not row.isHidden()}


def walk():
    for plugin in ("processing", "lidar_unmixing"):
        qgis.utils.loadPlugin(plugin)
        qgis.utils.startPlugin(plugin)
    qgis.utils.iface.addRasterLayer(JOB["scene"]["INPUT"], "town")
    unmix(SCHEME="fcls")
    del JOB["scene"]["INPUT"]  # the dialog must find the image, though a result is now the active layer
    qgis.utils.iface.mapCanvas().setExtent(QgsRectangle(0, 0, 10, 10))  # the result must come into view
    unmix(SCHEME="no-weight", LAMBDA=0.01, SELECT="tree,soil")
    (group,) = QgsProject.instance().layerTreeRoot().findGroups()
    blend, fractions, dominant, _ = group.findLayers()
    legend = qgis.utils.iface.layerTreeView().layerTreeModel().layerLegendNodes(blend)
    return {
        "group": group.name(),
        "legend": [entry.data(0) for entry in legend],
        "blend": identify(blend),
        "fractions": identify(fractions),
        "dominant": identify(dominant),
    }


def report():
    try:
        seen = walk()
    except Exception:
        seen = {"error": traceback.format_exc()}
    Path(JOB["seen"]).write_text(json.dumps(seen), encoding="utf-8")
    os._exit(0)


QTimer.singleShot(0, report)
