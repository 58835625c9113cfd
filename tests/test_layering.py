"""Imports point down: algorithms (QGIS), geodata (GDAL), core (numpy and scipy)."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
ALLOWED = {
    "core": {".core", "numpy", "scipy"},
    "geodata": {".core", ".geodata", "numpy", "scipy", "osgeo"},
    "algorithms": {".core", ".geodata", ".algorithms", "numpy", "scipy", "qgis"},
}


def nodes(layer):
    files = sorted((ROOT / layer).rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"), feature_version=(3, 9))):
            yield file.relative_to(ROOT), node


def imported(file, node):
    """Top-level packages, and the plugin's own layers with a dot in front."""
    if isinstance(node, ast.Import):
        return [alias.name.partition(".")[0] for alias in node.names]
    if not isinstance(node, ast.ImportFrom):
        return []
    module = node.module.split(".") if node.module else [node.names[0].name]
    return ["." + [*file.parts[: -node.level], *module][0]] if node.level else module[:1]


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_what_lies_below_it(layer):
    # In QGIS on Windows and macOS, multiprocessing opens new windows.
    allowed = ALLOWED[layer] | (sys.stdlib_module_names - {"multiprocessing"})
    found = {(str(file), name) for file, node in nodes(layer) for name in imported(file, node)}
    assert {pair for pair in found if pair[1] not in allowed} == set()


def folder_of(parts):
    """A module in a subject's folder belongs to it; one at the top of a layer stands for itself."""
    return ".".join(parts[:2]).removesuffix(".py")


def needs(layer):
    graph = {}
    for file, node in nodes(layer):
        if isinstance(node, ast.ImportFrom) and node.level:
            start = [*file.parts[: -node.level], *(node.module.split(".") if node.module else [])]
            found = {folder_of([*start, alias.name]) for alias in node.names}
            graph.setdefault(folder_of(file.parts), set()).update(found - {folder_of(file.parts)})
    return graph


@pytest.mark.parametrize("layer", ALLOWED)
def test_folders_import_each_other_in_no_circle(layer):
    order = list(graphlib.TopologicalSorter(needs(layer)).static_order())  # raises on a circle
    assert {f"{layer}.{path.parent.name}" for path in (ROOT / layer).glob("*/__init__.py")} <= set(order)


def test_core_neither_opens_files_nor_prints():
    calls = {
        (str(file), getattr(node.func, "id", ""))
        for file, node in nodes("core")
        if isinstance(node, ast.Call)
    }
    assert {call for call in calls if call[1] in ("open", "print")} == set()


WITHOUT_SCIPY = """
import os, sys
sys.modules["scipy"] = None
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback
app = QgsApplication([], False)
import lidar_unmixing
plugin = lidar_unmixing.classFactory(None)
plugin.initProcessing()
provider = app.processingRegistry().providerById("lidarunmixing")
feedback = QgsProcessingFeedback()
provider.algorithm("simulatescene").run({"OUTPUT": sys.argv[1]}, QgsProcessingContext(), feedback)
print(len(provider.algorithms()), feedback.textLog(), flush=True)
os._exit(0)
"""


def test_without_scipy_the_toolbox_loads_and_says_how_to_get_it(tmp_path):
    said = subprocess.check_output([sys.executable, "-c", WITHOUT_SCIPY, tmp_path / "a.tif"], text=True)
    assert said.startswith("12 ") and "This QGIS lacks the Python package scipy; install it" in said
