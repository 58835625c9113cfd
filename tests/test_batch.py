import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[1] / "scripts/batch.py"


@pytest.fixture
def batch(town, tmp_path):
    (tmp_path / "scenes").mkdir()
    (tmp_path / "scenes/a broken.tif").write_text("not an image")
    shutil.copy(town["OUTPUT"], tmp_path / "scenes/b é.tif")

    def batch(*words):
        command = [sys.executable, SCRIPT, "SCHEME=fcls", f"ENDMEMBERS={town['OUTPUT_LIBRARY']}", *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    return batch


def test_a_bad_scene_stops_no_other_and_a_rerun_does_only_what_is_left(batch, town, tmp_path):
    words = ("scenes", "OUTPUT=results/{name}.tif", "REPORT=results/{name}.html")
    first = batch(*words)
    failed, done, total = first.stdout.splitlines()
    assert failed.startswith("failed  scenes/a broken.tif: 'a broken.tif' cannot be read")
    assert (done, total, first.returncode) == ("done    scenes/b é.tif", "1 done, 0 skipped, 1 failed", 1)
    written = (tmp_path / "results/b é.tif").stat().st_mtime_ns

    shutil.copy(town["OUTPUT"], tmp_path / "scenes/a broken.tif")
    second = batch(*words)
    assert (second.stdout.splitlines()[-1], second.returncode) == ("1 done, 1 skipped, 0 failed", 0)
    assert (tmp_path / "results/b é.tif").stat().st_mtime_ns == written
    assert (tmp_path / "results/a broken.html").exists()


def test_another_python_first_on_the_path_does_no_harm(batch, tmp_path, monkeypatch):
    library = tmp_path / "other/lib/python{}.{}".format(*sys.version_info)
    (library / "lib-dynload").mkdir(parents=True)
    (library / "os.py").touch()  # by which Python knows its library
    (tmp_path / "other/bin").mkdir()
    (tmp_path / "other/bin/python3").touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "other/bin"), prepend=os.pathsep)
    done = batch("scenes/b é.tif", "OUTPUT=results/{name}.tif")
    assert done.stdout.endswith("1 done, 0 skipped, 0 failed\n"), done.stderr


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["scenes", "OUTPUT=results/same.tif"], "put {name}"),
        (["scenes", "OUTPUT=scenes/{name}_out.tif"], "another folder"),
        (["elsewhere/*.tif", "OUTPUT=results/{name}.tif"], "no image at"),
        (["scenes"], "OUTPUT="),
    ],
)
def test_a_batch_that_cannot_work_is_refused_at_once(batch, words, complaint):
    done = batch(*words)
    assert done.returncode == 2 and complaint in done.stderr


def test_a_folder_gives_products_and_envi_files_without_an_extension(batch, tmp_path):
    (tmp_path / "mixed").mkdir()
    for name in ("emit.nc", "prisma.he5", "flight", "flight.hdr", "README", "notes.txt"):
        (tmp_path / "mixed" / name).touch()
    (tmp_path / "results").mkdir()
    for name in ("emit", "prisma", "flight"):
        (tmp_path / "results" / f"{name}.tif").touch()
    *scenes, total = batch("mixed", "OUTPUT=results/{name}.tif").stdout.splitlines()
    assert scenes == [f"skipped mixed/{name}" for name in ("emit.nc", "flight", "prisma.he5")]
    assert total == "0 done, 3 skipped, 0 failed"
