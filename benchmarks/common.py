"""What the benchmarks share: the public data, scores, processes and tables."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from lidar_unmixing.core import Result
from lidar_unmixing.core.arrays import unmix_arrays
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.options import Options
from lidar_unmixing.core.simulate import Scene
from lidar_unmixing.core.spectra.library import Library
from lidar_unmixing.core.spectra.selection import take
from lidar_unmixing.core.window import Window
from lidar_unmixing.geodata.images.cube import open_cube
from lidar_unmixing.geodata.libraries import read_library
from lidar_unmixing.geodata.lidar.heights import open_heights
from lidar_unmixing.geodata.prepare import prepare

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("LIDAR_UNMIXING_DATA", ROOT.parent / "shared" / "data"))
_HEIGHTS = {"muufl": "dsm.tif", "sjer": "SJER_052_CHM.tif"}

warnings.simplefilter("ignore", UserWarning)


def skip_without_data() -> None:
    if not DATA.is_dir():
        print(f"Skipped: the public data is not at {DATA}; set LIDAR_UNMIXING_DATA.")
        sys.exit()


@cache
def usgs() -> Library:
    """The records that have all 224 bands."""
    library = read_library(DATA / "libraries/usgs/s07_AV95_envi.sli", feedback=Feedback())
    return take(library, np.flatnonzero(np.isfinite(library.spectra).all(axis=1)))


@cache
def real_scene(name: str) -> Scene:
    """As the plugin reads it, with no true fractions, and with NaN for heights if it has none."""
    folder, quiet = DATA / "scenes" / name, Feedback()
    library = read_library(folder / "endmembers.csv", feedback=quiet)
    cube, library = prepare(open_cube(folder / "image.tif", feedback=quiet), library, feedback=quiet)
    whole, dsm = Window(0, 0, *cube.grid.shape), np.full(cube.grid.shape, np.nan)
    if name in _HEIGHTS:
        dsm = open_heights(folder / _HEIGHTS[name], cube.grid, feedback=quiet).read(whole)
    return Scene(cube.read(whole)[0], dsm, library, np.empty(0), np.zeros(dsm.shape, bool))


def run(scene: Scene, pixel_m: float | None = None, **settings: Any) -> Result:
    """Scenes with cast shadows get the shade endmember."""
    options = replace(Options(add_shade=scene.shadow is not None), **settings)
    dsm = None if np.isnan(scene.dsm).all() else scene.dsm
    library = scene.library
    return unmix_arrays(
        scene.image, library.spectra, options, names=library.names, dsm=dsm, pixel_size_m=pixel_m
    )


def rmse(found: np.ndarray, truth: np.ndarray, where: Any = ...) -> float:
    return float(np.sqrt(np.mean((found - truth)[:, where] ** 2)))


def in_parallel(work: Callable[[Any], Any], jobs: Iterable[Any]) -> dict[Any, Any]:
    jobs = list(jobs)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return dict(zip(jobs, pool.map(work, jobs)))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
