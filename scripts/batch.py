#!/usr/bin/env python3
"""Unmix many scenes, each in a process of its own. A bad scene stops no other; a rerun skips finished ones.

    scripts/batch.py scenes ENDMEMBERS=library.csv 'DSM=heights/{name}.tif' 'OUTPUT=results/{name}.tif'

In a value, {name} is the image's file name less its extension, and {folder} the name of its folder.
"""

from __future__ import annotations

import argparse
import glob
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from build_zip import PACKAGE, build_zip

_IMAGE_SUFFIXES = (".tif", ".tiff", ".vrt", ".h5", ".he5", ".nc", ".bsq", ".bil", ".bip", ".img", ".dat")
_OUTPUTS = ("OUTPUT", "RMSE", "CLASSES", "NORMALISED", "UNCERTAINTY", "EDGES", "REPORT")
_PARAMETER = re.compile(r"[A-Z_]+=")


def is_image(path: Path) -> bool:
    """ENVI's data files often have no extension."""
    if not path.suffix:
        return path.is_file() and Path(f"{path}.hdr").is_file()
    return path.suffix.lower() in _IMAGE_SUFFIXES


def find_images(place: str) -> list[Path]:
    """The images in a folder, or the files that a pattern matches."""
    if os.path.isdir(place):
        return sorted(path for path in Path(place).iterdir() if is_image(path))
    return [Path(place)] if os.path.isfile(place) else [Path(name) for name in sorted(glob.glob(place))]


def parameters_for(image: Path, templates: dict[str, str]) -> dict[str, str]:
    fields = {"{name}": image.stem, "{folder}": image.absolute().parent.name}
    filled = {
        key: re.sub(r"\{name\}|\{folder\}", lambda found: fields[found[0]], text)
        for key, text in templates.items()
    }
    return {**filled, "INPUT": str(image)}


def outputs_of(parameters: dict[str, str]) -> list[str]:
    return [os.path.realpath(parameters[name]) for name in _OUTPUTS if parameters.get(name)]


def find_program(*names: str) -> str | None:
    """From the first folder on the PATH that has any of them, so that one QGIS can be put before another."""
    found = (shutil.which(name, path=folder) for folder in os.get_exec_path() for name in names)
    return next(filter(None, found), None)


@contextmanager
def qgis_process() -> Iterator[str]:
    """The program, with this checkout enabled in a throwaway profile."""
    program = find_program("qgis_process.bin", "qgis_process", "qgis_process-qgis-ltr", "qgis_process-qgis")
    if program is None:
        sys.exit("qgis_process is not on the PATH; install QGIS, or add its bin folder to the PATH.")
    # QGIS's Python takes its library from the first python3 on the PATH, and crashes on another's.
    os.environ["PATH"] = os.pathsep.join([os.path.dirname(os.path.realpath(program)), *os.get_exec_path()])
    with tempfile.TemporaryDirectory() as folder:
        build_zip(Path(folder, "plugin.zip"))
        shutil.unpack_archive(Path(folder, "plugin.zip"), Path(folder, "plugins"))
        os.environ.update(QGIS_PLUGINPATH=str(Path(folder, "plugins")), QGIS_CUSTOM_CONFIG_PATH=folder)
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        enabling = subprocess.run([program, "plugins", "enable", PACKAGE], capture_output=True, check=False)
        if enabling.returncode:
            sys.exit(f"{program} could not load the plugin:\n{enabling.stderr.decode(errors='replace')}")
        yield program


def unmix(program: str, parameters: dict[str, str]) -> str:
    """Run one scene, keep its log beside its output, and return why it failed, if it did."""
    words = [f"{name}={value}" for name, value in parameters.items()]
    command = [program, "run", "lidarunmixing:unmix", "--", *words]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", check=False)
    log = Path(f"{parameters['OUTPUT']}.log")
    log.write_text(done.stdout + done.stderr, encoding="utf-8")
    if done.returncode < 0:
        return f"QGIS was stopped by signal {-done.returncode}; see {log}."
    return done.stderr.strip().rpartition("\n")[2].strip() or f"see {log}." if done.returncode else ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "words",
        nargs="+",
        metavar="IMAGES | NAME=VALUE",
        help="folders, files or patterns; parameters of unmix",
    )
    words = parser.parse_args().words
    templates = dict(word.partition("=")[::2] for word in words if _PARAMETER.match(word))
    if not (templates.get("ENDMEMBERS") and templates.get("OUTPUT")):
        parser.error("give at least ENDMEMBERS=... and OUTPUT=...")
    images: dict[Path, None] = {}
    for place in (word for word in words if not _PARAMETER.match(word)):
        images.update(dict.fromkeys(find_images(place) or parser.error(f"there is no image at {place}")))
    if not images:
        parser.error("name a folder of images")
    scenes = [parameters_for(image, templates) for image in images]
    outputs = [path for scene in scenes for path in outputs_of(scene)]
    if len(set(outputs)) < len(outputs):
        parser.error("two outputs would have the same path; put {name}, and if need be {folder}, in each")
    if {os.path.dirname(path) for path in outputs} & {str(image.resolve().parent) for image in images}:
        parser.error("a rerun would take outputs for images; write them to another folder")

    counts = dict.fromkeys(("done", "skipped", "failed"), 0)
    with qgis_process() as program:
        for scene in scenes:
            # Outputs appear only when they are complete, so one that exists is finished.
            state, reason = "skipped", ""
            if not all(map(os.path.exists, outputs_of(scene))):
                try:
                    Path(scene["OUTPUT"]).parent.mkdir(parents=True, exist_ok=True)
                    reason = unmix(program, scene)
                except OSError as error:
                    reason = str(error)
                state = "failed" if reason else "done"
            counts[state] += 1
            print(f"{state:<8}{scene['INPUT']}{reason and ': '}{reason}", flush=True)
    print(", ".join(f"{count} {state}" for state, count in counts.items()))
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
