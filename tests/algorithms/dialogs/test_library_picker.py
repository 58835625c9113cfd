"""The list of the project's libraries in the dialog of Unmix."""

import gc

from qgis.core import QgsVectorLayer
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QComboBox, QMainWindow


def test_it_follows_the_project_and_goes_with_its_dialog(qgis_app, project):
    from processing.gui.AlgorithmDialog import AlgorithmDialog

    def add(name, field="profiles"):
        layer = project.addMapLayer(QgsVectorLayer(f"Point?field={field}:string", name, "memory"))
        qgis_app.processEvents()
        return layer

    first, window = add("first"), QMainWindow()
    algorithm = qgis_app.processingRegistry().createAlgorithmById("lidarunmixing:unmix")
    dialog = AlgorithmDialog(algorithm, parent=window)
    picker = dialog.mainWidget().wrappers["ENDMEMBERS"]
    choices = picker.wrappedWidget().findChild(QComboBox)
    gc.collect()
    assert picker.parameterValue() == first.source()

    first.setName("renamed")
    second, _ = add("second"), add("roads", field="name")
    assert {choices.itemText(index) for index in range(choices.count())} == {"A file", "renamed", "second"}
    choices.activated.emit(choices.findText("second"))
    assert picker.parameterValue() == second.source()
    second.setDataSource("Point?field=profiles:string&field=moved:string", "second", "memory")
    project.projectSaved.emit()
    qgis_app.processEvents()
    assert picker.parameterValue() == second.source()
    sip.delete(dialog)
    first.setName("after the dialog")  # a connection that outlived it would crash here
    qgis_app.processEvents()
