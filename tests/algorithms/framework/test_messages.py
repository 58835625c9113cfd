import json
from pathlib import Path

import pytest
from osgeo import gdal
from qgis.core import QgsProcessingContext, QgsProcessingException, QgsProcessingFeedback

from lidar_unmixing.algorithms.framework.messages import Labels
from lidar_unmixing.algorithms.framework.values import Values

SCALE = "“Image value of 100% reflectance” (IMAGE_SCALE)"


@pytest.fixture
def labels(qgis_app):
    algorithm = qgis_app.processingRegistry().createAlgorithmById("lidarunmixing:unmix")
    given = {"INPUT": "/data/old MASK files/the EXTENT one.tif", "MASK": "MASK"}
    return Labels(Values(algorithm, given, QgsProcessingContext()))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("set IMAGE_SCALE.", f"set {SCALE}."),
        (
            "The image's 'MASK' and the layers' MASK",
            "The image's 'MASK' and the layers' “Only inside this mask” (MASK)",
        ),
        ("DSM is moved; the DSM's edges", "“LiDAR heights” (DSM) is moved; the DSM's edges"),
    ],
)
def test_an_id_gains_its_label_once(labels, text, expected):
    assert labels(text) == labels(expected) == expected


@pytest.mark.parametrize(
    "text",
    [
        "Nothing is named “my MASK” or 'it's MASK here'.",
        r"/data/MASK/a.tif, C:\MASK\a.tif, MASK.tif, old_MASK, SCHEME=fcls and w-DSM",
        "/data/old MASK files/the EXTENT one.tif is read-only; the EXTENT one.tif could not be written.",
        "ENVI files and COUNT are no parameters here, and a DSM has a CRS.",
    ],
)
def test_users_text_and_other_capitals_are_left_alone(labels, text):
    assert labels(text) == text


def test_log_report_and_metadata_say_the_same(run, town, tmp_path):
    gdal.Translate(str(tmp_path / "scaled.tif"), town["OUTPUT"], scaleParams=[[0, 1, 0, 10000]])
    scene = {**town["scene"], "INPUT": tmp_path / "scaled.tif"}
    results = run("unmix", **scene, SCHEME="fcls", OUTPUT=tmp_path / "a.tif", REPORT=tmp_path / "a.html")
    assert SCALE in results["log"] and SCALE in Path(results["REPORT"]).read_text(encoding="utf-8")
    assert any(SCALE in note for note in json.loads(gdal.Open(results["OUTPUT"]).GetMetadataItem("NOTES")))


@pytest.mark.parametrize(
    ("parameters", "label"),
    [
        ({"SCHEME": "w-DSM", "DSM": None}, "“LiDAR heights” (DSM)"),
        ({"SELECT": "MASK"}, "materials” (SELECT)"),
    ],
)
def test_errors_before_and_during_a_run_have_labels(run, town, parameters, label):
    with pytest.raises(QgsProcessingException) as error:
        run("unmix", **{**town["scene"], **parameters}, OUTPUT="TEMPORARY_OUTPUT")
    assert label in str(error.value) and "(MASK)" not in str(error.value)


def test_progress_starts_at_once_only_grows_and_names_its_stages(run, town, tmp_path):
    class Watcher(QgsProcessingFeedback):
        def setProgressText(self, text):
            stages[text] = self.progress()

    stages, steps, feedback = {}, [], Watcher()
    feedback.progressChanged.connect(steps.append)
    outputs = {"OUTPUT": tmp_path / "a.tif", "REPORT": tmp_path / "a.html"}
    run("unmix", **town["scene"], SCHEME="fcls", **outputs, feedback=feedback)
    assert steps == sorted(steps) and steps[-1] == 100
    assert stages["Opening the files"] > 0
    assert stages["Opening the files"] < stages["Unmixing"] < stages["Writing the report"]
