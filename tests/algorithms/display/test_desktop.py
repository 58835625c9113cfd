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


@pytest.fixture
def walk(qgis_program, display, town, tmp_path):
    """Starts the desktop on an empty project, and gives what that function of desktop_walk.py saw."""

    def walk(name, **more):
        settings, seen = tmp_path / "settings.ini", tmp_path / "seen.json"
        settings.write_text(OFFLINE)
        job = {"walk": name, "scene": town["scene"], "seen": str(seen), **more}
        command = [
            qgis_program("qgis"),
            *("--nologo", "--noversioncheck", "--noplugins"),
            *("--profiles-path", tmp_path, "--globalsettingsfile", settings),
            *("--code", Path(__file__).with_name("desktop_walk.py")),
        ]
        environment = {**os.environ, "QT_QPA_PLATFORM": "xcb", "DISPLAY": display, "WALK": json.dumps(job)}
        subprocess.run(command, env=environment, check=True, timeout=300)
        seen = json.loads(seen.read_text(encoding="utf-8"))
        assert "error" not in seen, seen["error"]
        return seen

    return walk


def test_ten_clicks_give_a_map_a_table_and_a_report_that_outlast_the_session(walk, tmp_path):
    zones = tmp_path / "plots.geojson"
    ring = [[500000, 4799960], [500050, 4799960], [500050, 4800000], [500000, 4799960]]
    crs = {"type": "name", "properties": {"name": "EPSG:32631"}}
    plot = {
        "type": "Feature",
        "properties": {"name": "Long Acre"},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    zones.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": [plot]}))
    seen = walk("ten_clicks", zones=str(zones), project=str(tmp_path / "client.qgz"))
    assert {"roof", "tree", "low vegetation"} <= set(seen["legend"])
    assert seen["rows"] == ["Long Acre"] and "Long Acre" in seen["report"]
    visible = [(bool(group), name.split()[0]) for group, name, shown, _ in seen["panel"] if shown]
    assert visible[:4] == [(True, "Cover"), (False, "later"), (True, "Land"), (False, "plots")]
    assert seen["reopened"] == seen["panel"] and all(valid for *_, valid in seen["reopened"])
    assert "LiDAR Unmixing" not in seen["menu"], "an unloaded plugin takes its menu away"


def test_after_a_second_run_legend_and_identify_tell_its_materials(walk, tmp_path):
    files = {name: str(tmp_path / f"{name.lower()}.tif") for name in ("OUTPUT", "CLASSES", "RMSE")}
    seen = walk("unmix_again", files=files)
    assert not seen["changed by a failure"]
    assert seen["group"] == "Unmixing of town (no-weight)"
    assert sorted(seen["legend"]) == sorted(seen["blend"]) == ["soil", "tree"]
    shares = {name: float(text) for name, text in seen["blend"].items()}
    assert sum(shares.values()) == pytest.approx(1, abs=1e-4)
    assert seen["fractions"] == seen["blend"]
    assert seen["dominant"]["material"].startswith(max(shares, key=shares.get))
