"""The real dialogs, off screen. They hand over values in other forms than scripts do."""

import shutil
import time

import laspy
import numpy as np
import pytest
from qgis.core import QgsProcessingContext
from qgis.PyQt import sip

ALGORITHMS = (
    "unmix simulatescene assessaccuracy extractendmembers sampleendmembers buildlibrary pointcloudtodsm"
)


@pytest.fixture
def inputs(town, run, tmp_path):
    image, library = shutil.copy(town["OUTPUT"], tmp_path), town["OUTPUT_LIBRARY"]
    truth = shutil.copy(town["OUTPUT_FRACTIONS"], tmp_path)
    points = run(
        "extractendmembers", INPUT=image, COUNT=2, OUTPUT="TEMPORARY_OUTPUT", POINTS=tmp_path / "a.gpkg"
    )
    cloud = laspy.create()
    cloud.x, cloud.y, cloud.z = np.array([[500001, 500020], [4799999, 4799980], [1, 2]])
    cloud.write(tmp_path / "a.las")
    return {
        "unmix": {"INPUT": image, "ENDMEMBERS": library, "SCHEME": "fcls"},
        "simulatescene": {"ROWS": 8},
        "assessaccuracy": {"INPUT": truth, "REFERENCE": truth},
        "extractendmembers": {"INPUT": image, "COUNT": 2},
        "sampleendmembers": {"INPUT": image, "SAMPLES": points["POINTS"]},
        "buildlibrary": {"INPUT": [library]},
        "pointcloudtodsm": {"INPUT": str(tmp_path / "a.las"), "REFERENCE": image},
    }


@pytest.mark.parametrize("name", ALGORITHMS.split())
def test_the_batch_dialog_runs_it_with_optional_outputs_left_empty(name, inputs, qgis_app, project, tmp_path):
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    algorithm = qgis_app.processingRegistry().createAlgorithmById(f"lidarunmixing:{name}")
    output = tmp_path / f"out.{algorithm.parameterDefinition('OUTPUT').defaultFileExtension()}"
    dialog, context = BatchAlgorithmDialog(algorithm), QgsProcessingContext()
    panel = dialog.mainWidget()
    for key, value in inputs[name].items():
        panel.wrappers[0][panel.parameter_to_column[key]].setParameterValue(value, context)
    panel.tblParameters.cellWidget(1, panel.parameter_to_column["OUTPUT"]).setValue(str(output))
    dialog.show()  # a hidden one deletes itself when the run ends
    dialog.runAlgorithm()
    while dialog.cancelButton().isEnabled() or qgis_app.taskManager().countActiveTasks():
        qgis_app.processEvents()
        time.sleep(0.01)
    sip.delete(dialog)
    assert output.exists()
