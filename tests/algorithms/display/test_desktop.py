"""The real desktop. Only it runs a dialog's work on another thread, and has Identify."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

# The news feed, under each name that it has had, and the download of fonts.
OFFLINE = r"""
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
httpsfeedqgisorg\disabled=true
[app]
news-feed\items\httpsfeedqgisorg\disabled=true
[fonts]
downloadMissingFonts=false
"""


@pytest.fixture
def display():
    """A screen of the test's own: the desktop of QGIS 3.22 crashes on Qt's offscreen platform."""
    if not shutil.which("Xvfb"):
        pytest.skip("the desktop needs Xvfb; install the package xvfb")
    with subprocess.Popen(["Xvfb", "-displayfd", "1", "-nolisten", "tcp"], stdout=subprocess.PIPE) as server:
        try:
            yield f":{int(server.stdout.readline())}"
        finally:
            server.terminate()


def test_after_a_second_run_legend_and_identify_tell_its_materials(qgis_program, display, town, tmp_path):
    settings = tmp_path / "settings.ini"
    settings.write_text(OFFLINE)
    files = {name: str(tmp_path / f"{name.lower()}.tif") for name in ("OUTPUT", "CLASSES", "RMSE")}
    job = {"scene": town["scene"], "files": files, "seen": str(tmp_path / "seen.json")}
    command = [
        qgis_program("qgis"),
        *("--nologo", "--noversioncheck", "--noplugins"),
        *("--profiles-path", tmp_path, "--globalsettingsfile", settings),
        *("--code", Path(__file__).with_name("desktop_walk.py")),
    ]
    environment = {**os.environ, "QT_QPA_PLATFORM": "xcb", "DISPLAY": display, "WALK": json.dumps(job)}
    subprocess.run(command, env=environment, check=True, timeout=300)

    seen = json.loads(Path(job["seen"]).read_text(encoding="utf-8"))
    assert "error" not in seen, seen["error"]
    assert seen["group"] == "Unmixing of town (no-weight)"
    assert sorted(seen["legend"]) == sorted(seen["blend"]) == ["soil", "tree"]
    shares = {name: float(text) for name, text in seen["blend"].items()}
    assert sum(shares.values()) == pytest.approx(1, abs=1e-4)
    assert seen["fractions"] == seen["blend"]
    assert seen["dominant"]["material"].startswith(max(shares, key=shares.get))
