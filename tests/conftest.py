"""Installs the checkout as `lidar_unmixing` in a throwaway QGIS profile, and runs algorithms there."""

import gc
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]
SANDBOX = Path(tempfile.mkdtemp(prefix="lidar-unmixing-tests-"))
PLUGINS = SANDBOX / "plugins"
PLUGINS.mkdir()
(PLUGINS / "lidar_unmixing").symlink_to(ROOT, target_is_directory=True)
sys.path.insert(0, str(PLUGINS))

# Child processes get the package too, and the packages of this virtual environment.
_environment_packages = [path for path in sys.path if path.startswith(sys.prefix) and "site-packages" in path]
_inherited = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))  # where conda keeps PyQGIS
os.environ.update(
    PYTHONPATH=os.pathsep.join([str(PLUGINS), *_environment_packages, *_inherited]),
    QGIS_PLUGINPATH=str(PLUGINS),
    QGIS_CUSTOM_CONFIG_PATH=str(SANDBOX / "profile"),
    PROJ_NETWORK="OFF",
    QT_QPA_PLATFORM="offscreen",
    XDG_RUNTIME_DIR=str(SANDBOX),
)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_unconfigure():
    shutil.rmtree(SANDBOX, ignore_errors=True)


@pytest.fixture(scope="session")
def data():
    """The folder of public test data, which is not part of the repository."""
    folder = Path(os.environ.get("LIDAR_UNMIXING_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the public test data is not at {folder}; set LIDAR_UNMIXING_DATA")
    return folder


@pytest.fixture(scope="session")
def qgis_app():
    """QGIS in this process, with Processing and the plugin loaded."""
    from qgis.core import QgsApplication, QgsProject

    import lidar_unmixing

    app = QgsApplication([], True)
    app.initQgis()
    sys.path.append(str(Path(app.pkgDataPath(), "python", "plugins")))
    from processing.core.Processing import Processing

    Processing.initialize()
    plugin = lidar_unmixing.classFactory(None)
    plugin.initProcessing()
    yield app
    QgsProject.instance().clear()
    plugin.unload()
    gc.collect()  # exitQgis frees all GDAL datasets, so one that Python collects later would be freed twice
    app.exitQgis()


@pytest.fixture(scope="session")
def run(qgis_app):
    """`run("unmix", INPUT=...)` through `processing.run`. The results gain `log` and `warnings`."""
    import processing
    from qgis.core import QgsProcessingFeedback

    def run(algorithm, *, feedback=None, context=None, **parameters):
        warnings = []

        class Recorder(QgsProcessingFeedback):
            def pushWarning(self, text):
                warnings.append(text)
                super().pushWarning(text)

        feedback = feedback or Recorder()
        values = {name: _plain(value) for name, value in parameters.items()}
        results = processing.run(_qualified(algorithm), values, feedback=feedback, context=context)
        return {**results, "log": feedback.textLog(), "warnings": warnings}

    return run


@pytest.fixture(scope="session")
def qgis_program():
    """`qgis_program("qgis")` is the path in the first QGIS on the PATH. Debian's .bin skips its wrapper."""

    def qgis_program(name):
        path = shutil.which(name)
        return shutil.which(f"{path}.bin") or path

    return qgis_program


@pytest.fixture(scope="session")
def qgis_process_command(qgis_program):
    """The real program, with the plugin enabled."""
    program = qgis_program("qgis_process")
    subprocess.run([program, "plugins", "enable", "lidar_unmixing"], check=True, capture_output=True)
    return program


@pytest.fixture(scope="session")
def qgis_process(qgis_process_command):
    """`qgis_process("unmix", INPUT=...)` gives the `--json` results, or raises RuntimeError with the log."""

    def qgis_process(algorithm, **parameters):
        arguments = [
            f"{name}={item}"
            for name, value in parameters.items()
            for item in (value if isinstance(value, list) else [value])
        ]
        command = [qgis_process_command, "--json", "run", _qualified(algorithm), "--", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(done.stderr + done.stdout)
        return json.loads(done.stdout)["results"]

    return qgis_process


@pytest.fixture(scope="session")
def town(run, tmp_path_factory):
    """A small simulated town: the results of `simulatescene`, and `scene`, its inputs to `unmix`."""
    folder = tmp_path_factory.mktemp("a town é")
    files = {
        name: folder / f"{name.lower()}.tif" for name in ("OUTPUT_DSM", "OUTPUT_FRACTIONS", "OUTPUT_EDGES")
    }
    made = run(
        "simulatescene",
        ROWS=48,
        COLUMNS=56,
        OUTPUT=folder / "town.tif",
        OUTPUT_LIBRARY=folder / "library.csv",
        **files,
    )
    return {
        **made,
        "scene": {"INPUT": made["OUTPUT"], "DSM": made["OUTPUT_DSM"], "ENDMEMBERS": made["OUTPUT_LIBRARY"]},
    }


@pytest.fixture
def project(qgis_app):
    """The QGIS project, emptied afterwards."""
    from qgis.core import QgsProject

    yield QgsProject.instance()
    QgsProject.instance().clear()


def _qualified(algorithm):
    return str(algorithm) if ":" in str(algorithm) or "." in str(algorithm) else f"lidarunmixing:{algorithm}"


def _plain(value):
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
