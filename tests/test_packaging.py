"""The zip, the wheel and a git URL, each installed and used away from the checkout."""

import configparser
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import tomllib

ROOT = Path(__file__).resolve().parents[1]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def modules(folder, *layers):
    return {path.relative_to(folder) for layer in layers for path in (folder / layer).rglob("*.py")}


@pytest.fixture(scope="module")
def plugin_zip(tmp_path_factory):
    path = tmp_path_factory.mktemp("zip") / "lidar_unmixing.1.zip"
    call(sys.executable, ROOT / "scripts/build_zip.py", path)
    return path


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own, under another name."""
    folder = tmp_path_factory.mktemp("source") / "any-name"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "dist", "demo"))
    identity = ("-c", "user.name=tests", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Everything"]):
        call("git", *arguments, cwd=folder)
    return folder


def test_the_set_up_gives_numpy_an_optimised_blas():
    loaded = call(sys.executable, "-c", "import numpy; print(open('/proc/self/maps').read())")
    assert any(name in loaded for name in ("openblas", "mkl", "blis")), "scripts/test installs OpenBLAS"


def test_the_zip_holds_the_plugin_and_nothing_else(plugin_zip, tmp_path):
    with zipfile.ZipFile(plugin_zip) as archive:
        archive.extractall(tmp_path)
    (plugin,) = tmp_path.iterdir()
    assert plugin.name == "lidar_unmixing" and plugin_zip.stat().st_size < 25e6
    assert {path.name for path in plugin.iterdir() if path.is_dir()} <= {
        "algorithms",
        "core",
        "geodata",
        "icons",
        "i18n",
        "models",
        "docs",
    }
    assert modules(plugin, "algorithms", "core", "geodata") == modules(ROOT, "algorithms", "core", "geodata")
    metadata = configparser.ConfigParser()
    metadata.read(plugin / "metadata.txt")
    assert (plugin / metadata["general"]["icon"]).exists() and (plugin / "LICENSE").exists()
    assert (
        metadata["general"]["version"]
        == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    )
    call(sys.executable, "-m", "bandit", "--quiet", "--recursive", plugin)


INSTALL_AND_RELOAD = """
import os, sys
from qgis.core import QgsApplication
app = QgsApplication([], True)
app.initQgis()
import qgis.utils
from pyplugin_installer.unzip import unzip  # what “Install from ZIP” unpacks with

archive, plugins = sys.argv[1:]
unzip(archive, plugins)
sys.path += [plugins, os.path.join(app.pkgDataPath(), "python", "plugins")]
qgis.utils.plugin_paths = [plugins]
qgis.utils.updateAvailablePlugins()
import processing

for _ in range(2):
    assert qgis.utils.loadPlugin("lidar_unmixing") and qgis.utils.startPlugin("lidar_unmixing")
    assert sys.modules["lidar_unmixing"].__file__.startswith(plugins)
    processing.run("lidarunmixing:simulatescene", dict(ROWS=16, OUTPUT="a.tif", OUTPUT_LIBRARY="a.csv"))
    values = dict(INPUT="a.tif", ENDMEMBERS="a.csv", SCHEME="fcls", OUTPUT="b.tif", REPORT="b.html")
    registry = app.processingRegistry()
    print(len(registry.providerById("lidarunmixing").algorithms()), end=" ")
    print(processing.run("lidarunmixing:unmix", values)["PIXELS"], end=" ")
    assert qgis.utils.unloadPlugin("lidar_unmixing")
    left = [name for name in sys.modules if name.startswith("lidar_unmixing")]
    print(registry.providerById("lidarunmixing"), left, flush=True)
os._exit(0)
"""


def test_the_zip_installs_runs_unloads_and_reloads_in_a_clean_profile(plugin_zip, qgis_app, tmp_path):
    own_python = str(Path(qgis_app.pkgDataPath(), "python"))
    clean = {
        **os.environ,
        "PYTHONPATH": own_python,
        "QGIS_PLUGINPATH": "",
        "QGIS_CUSTOM_CONFIG_PATH": str(tmp_path),
    }
    said = call(
        sys.executable, "-c", INSTALL_AND_RELOAD, plugin_zip, tmp_path / "é plugins", env=clean, cwd=tmp_path
    )
    assert said.splitlines() == ["12 256 None []"] * 2


WITHOUT_QGIS_OR_GDAL = """
import sys
sys.modules.update(qgis=None, osgeo=None)
import numpy as np
from lidar_unmixing import core
result = core.unmix(np.tile([[[0.2]], [[0.4]]], (1, 3, 3)), np.array([[0.1, 0.5], [0.5, 0.1]]), scheme="fcls")
print(core.__file__, round(float(result.abundances[0, 0, 0]), 3))
"""
WITHOUT_QGIS = """
import sys
sys.modules.update(qgis=None)
from lidar_unmixing.geodata.run import unmix_files
print(unmix_files(*sys.argv[1:], "out.tif", scheme="fcls").pixels)
"""


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_pip_gives_a_package_that_works_without_qgis(kind, repository, town, tmp_path):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    source = f"git+{repository.as_uri()}"
    if kind == "wheel":
        call(
            sys.executable,
            "-m",
            "build",
            "--wheel",
            "--no-isolation",
            "--outdir",
            tmp_path,
            repository,
            env=clean,
        )
        (source,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    offline = ("--no-index", "--no-deps", "--no-build-isolation")
    call(sys.executable, "-m", "pip", "install", *offline, "--target", site, source, env=clean)
    assert modules(site / "lidar_unmixing", "core", "geodata") == modules(ROOT, "core", "geodata")

    away = {"cwd": tmp_path, "env": {**clean, "PYTHONPATH": str(site)}}
    assert (
        call(sys.executable, "-c", WITHOUT_QGIS_OR_GDAL, **away)
        == f"{site}/lidar_unmixing/core/__init__.py 0.75\n"
    )
    assert (
        call(sys.executable, "-c", WITHOUT_QGIS, town["OUTPUT"], town["OUTPUT_LIBRARY"], **away) == "2688\n"
    )
