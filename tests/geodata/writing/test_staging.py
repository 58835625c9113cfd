import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from lidar_unmixing.core.errors import Cancelled, OutputError
from lidar_unmixing.geodata.writing.staging import staged


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_files_and_their_companions_arrive_only_at_the_end(tmp_path):
    target = tmp_path / "new folder" / "é [1].sli"
    with staged([None, target, ""], inputs=[]) as (first, draft, last):
        Path(draft).write_text("body")
        Path(draft).with_suffix(".hdr").write_text("header")
        assert (first, last, target.exists()) == ("", "", False)
    assert contents(target.parent) == {"é [1].sli": "body", "é [1].hdr": "header"}


def test_the_old_files_statistics_and_overviews_go_with_it(tmp_path):
    for name in ("a.tif", "a.tif.aux.xml", "a.tif.ovr", "a.txt"):
        (tmp_path / name).write_text("old")
    with staged([tmp_path / "a.tif"], inputs=[]) as (draft,):
        Path(draft).write_text("new")
    assert contents(tmp_path) == {"a.tif": "new", "a.txt": "old"}


@pytest.mark.parametrize(
    ("raised", "seen", "words"),
    [
        (Cancelled("stop"), Cancelled, "stop"),
        (OSError(errno.ENOSPC, "No space"), OutputError, "disk is full"),
    ],
)
def test_a_failure_changes_nothing(tmp_path, raised, seen, words):
    (tmp_path / "a").write_text("old")
    with pytest.raises(seen, match=words), staged([tmp_path / "a", tmp_path / "b"], inputs=[]) as drafts:
        for draft in drafts:
            Path(draft).write_text("half")
        raise raised
    assert contents(tmp_path) == {"a": "old"}


def test_a_move_that_fails_undoes_the_earlier_ones(tmp_path, monkeypatch):
    def replace(source, target, move=os.replace):
        if Path(target).name == "open":
            raise PermissionError(errno.EACCES, "in use")  # as Windows answers for an open file
        move(source, target)

    for name in ("a", "open"):
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "replace", replace)
    paths = [tmp_path / name for name in ("a", "b", "open")]
    with pytest.raises(OutputError, match="close it"), staged(paths, inputs=[]) as drafts:
        for draft in drafts:
            Path(draft).write_text("new")
    assert contents(tmp_path) == {"a": "old", "open": "old"}


def test_a_killed_run_keeps_the_old_file_and_a_later_run_clears_up(tmp_path):
    target = tmp_path / "a"
    target.write_text("old")
    script = (
        "import os, sys; from lidar_unmixing.geodata.writing.staging import staged\n"
        "with staged(sys.argv[1:], inputs=[]) as (draft,): open(draft, 'w').write('half'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, target], check=False).returncode == 9
    assert target.read_text() == "old"
    (leftover,) = tmp_path.glob(".a.partial-*")
    os.utime(leftover, (0, 0))
    with staged([target], inputs=[]) as (draft,):
        Path(draft).write_text("new")
    assert contents(tmp_path) == {"a": "new"}


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["input"], "overwrite an input"),
        (["link"], "overwrite an input"),
        (["hard link"], "overwrite an input"),
        (["a", "folder/../a"], "Two outputs"),
        (["folder"], "is a folder"),
        (["input/a"], "choose another folder"),
    ],
)
def test_bad_destinations_are_refused_before_any_work(tmp_path, names, words):
    (tmp_path / "folder").mkdir()
    (tmp_path / "input").write_text("precious")
    (tmp_path / "link").symlink_to(tmp_path / "input")
    os.link(tmp_path / "input", tmp_path / "hard link")
    outputs = [tmp_path / name for name in names]
    with pytest.raises(OutputError, match=words), staged(outputs, inputs=[tmp_path / "input"]):
        pytest.fail("the work started")


def test_a_companion_may_not_overwrite_an_input_either(tmp_path):
    header = tmp_path / "scene.hdr"
    header.write_text("precious")
    with (
        pytest.raises(OutputError, match="an input"),
        staged([tmp_path / "scene.sli"], inputs=[header]) as (draft,),
    ):
        Path(draft).with_suffix(".hdr").write_text("new")
    assert contents(tmp_path) == {"scene.hdr": "precious"}
