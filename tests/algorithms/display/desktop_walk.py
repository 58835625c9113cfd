"""Run by the QGIS desktop for test_desktop.py. It does as a user would, and notes what there is to see."""

import gc
import json
import os
import shutil
import sys
import traceback
from pathlib import Path

import qgis.utils
from qgis.core import QgsProcessingOutputLayerDefinition, QgsProcessingUtils, QgsProject, QgsRectangle
from qgis.PyQt.QtCore import QEventLoop, QObject, Qt, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDialog, QPushButton, QTreeWidget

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
    pause()
    place = iface.mainWindow().findChild(QTreeWidget, "lstResults").topLevelItem(0).child(0)
    rows = [place.child(index) for index in range(place.childCount())]
    return {row.text(0): row.text(1) for row in rows if row.text(1) and not row.isHidden()}


def pause():
    loop = QEventLoop()
    QTimer.singleShot(50, loop.quit)
    loop.exec()


def panel():
    nodes = QgsProject.instance().layerTreeRoot().findLayers()
    return [[node.parent().name(), node.name(), node.isVisible(), node.layer().isValid()] for node in nodes]


def run_from_menu(title):
    """Raster, LiDAR Unmixing, the algorithm, Run and Close: five clicks."""
    (menu,) = (
        item.menu() for item in qgis.utils.iface.rasterMenu().actions() if item.text() == "LiDAR Unmixing"
    )
    (action,) = (item for item in menu.actions() if item.text() == f"{title}…")
    action.trigger()
    gc.collect()
    (dialog,) = (each for each in qgis.utils.iface.mainWindow().findChildren(QDialog) if each.isVisible())
    loop = QEventLoop()
    dialog.algorithmFinished.connect(loop.quit)
    dialog.runButton().click()
    loop.exec()
    dialog.close()
    pause()


class Browser(QObject):
    @pyqtSlot(QUrl)
    def open(self, url):
        self.page = Path(url.toLocalFile()).read_text(encoding="utf-8")


def ten_clicks():
    iface, project, browser = qgis.utils.iface, QgsProject.instance(), Browser()
    iface.addRasterLayer(JOB["scene"]["INPUT"], "town")
    iface.addRasterLayer(JOB["scene"]["DSM"], "survey")
    iface.addVectorLayer(JOB["zones"], "", "ogr").setName("plots")
    run_from_menu("Map land cover")
    seen = {"legend": [name for name, _ in iface.activeLayer().renderer().legendSymbologyItems()]}
    iface.addRasterLayer(JOB["scene"]["DSM"], "later")
    pause()
    run_from_menu("Cover per zone")
    seen["rows"] = [row["name"] for row in iface.activeLayer().getFeatures()]
    QDesktopServices.setUrlHandler("file", browser, "open")
    (bar,) = (item for item in iface.messageBar().items() if item.findChild(QPushButton))
    bar.findChild(QPushButton).click()
    seen.update(report=browser.page, panel=panel())
    project.write(JOB["project"])
    project.clear()
    shutil.rmtree(QgsProcessingUtils.tempFolder())  # as QGIS does when it closes
    project.read(JOB["project"])
    seen["reopened"] = panel()
    qgis.utils.unloadPlugin("lidar_unmixing")
    return {**seen, "menu": [item.text() for item in iface.rasterMenu().actions()]}


def unmix_again():
    qgis.utils.iface.addRasterLayer(JOB["scene"]["INPUT"], "town")
    unmix(SCHEME="fcls")
    del JOB["scene"]["INPUT"]  # the dialog must find the image, though a result is now the active layer
    qgis.utils.iface.mapCanvas().setExtent(QgsRectangle(0, 0, 10, 10))  # the result must come into view
    unmix(SCHEME="no-weight", LAMBDA=0.01, SELECT="tree,soil")
    before = panel()
    unmix(SELECT="unicorn")  # fails
    (group,) = QgsProject.instance().layerTreeRoot().findGroups()
    blend, fractions, dominant, _ = group.findLayers()
    legend = qgis.utils.iface.layerTreeView().layerTreeModel().layerLegendNodes(blend)
    return {
        "group": group.name(),
        "changed by a failure": panel() != before,
        "legend": [entry.data(0) for entry in legend],
        "blend": identify(blend),
        "fractions": identify(fractions),
        "dominant": identify(dominant),
    }


def finish(seen):
    Path(JOB["seen"]).write_text(json.dumps(seen), encoding="utf-8")
    os._exit(0)


def start():
    sys.excepthook = lambda *error: finish({"error": "".join(traceback.format_exception(*error))})
    qgis.utils.updateAvailablePlugins()
    for plugin in ("processing", "lidar_unmixing"):
        qgis.utils.loadPlugin(plugin)
        qgis.utils.startPlugin(plugin)
    finish(globals()[JOB["walk"]]())


QTimer.singleShot(0, start)
