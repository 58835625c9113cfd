"""File to file through `qgis_process`, against a loop of `nnls` and other tools; and the solver alone."""

from __future__ import annotations

import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import print_table, rmse
from osgeo import gdal, gdal_array
from scipy.optimize import nnls
from timing import RUNS, SIDE, cost, save, scene, start_up_seconds, unmix_cost

from lidar_unmixing.core import unmix
from lidar_unmixing.core.schemes.weights import contrast, paper_weights
from lidar_unmixing.core.solvers.paper_admm import paper_admm

PATIENCE = 150  # the paper's ADMM is stopped at this many times the solver's time


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def nnls_loop(folder: Path, spectra: np.ndarray) -> None:
    pixels = gdal.Open(str(folder / "image.tif")).ReadAsArray(interleave="pixel")
    system, target = (
        np.vstack([spectra.T, np.full(len(spectra), 100.0)]),
        np.full(spectra.shape[1] + 1, 100.0),
    )
    fractions = np.empty((*pixels.shape[:2], len(spectra)), np.float32)
    for found, row in zip(fractions, pixels):
        for column, pixel in enumerate(row / 10000):
            target[:-1] = pixel
            found[column] = nnls(system, target)[0]
    gdal_array.SaveArray(np.moveaxis(fractions, 2, 0), str(folder / "nnls.tif"))


def other_tools(folder: Path, spectra: np.ndarray) -> dict[str, float]:
    dataset = gdal.Open(str(folder / "image.tif"))
    times = {"GDAL's bare read": seconds(lambda: dataset.ReadAsArray(interleave="pixel"))}
    if otb := shutil.which("otbcli_HyperspectralUnmixing"):
        gdal_array.SaveArray((spectra.T[:, None] * 10000).astype(np.float32), str(folder / "spectra.tif"))
        gdal.Translate(str(folder / "strip.tif"), dataset, srcWin=(0, 0, SIDE, SIDE // 8))
        files = ["-ie", folder / "spectra.tif", "-out", folder / "otb.tif", "-in"]
        times["Orfeo Toolbox ucls"] = cost(otb, *files, folder / "image.tif", "-ua", "ucls").seconds
        strip = cost(otb, *files, folder / "strip.tif", "-ua", "isra")
        times["Orfeo Toolbox isra, from 128 rows"] = 8 * strip.seconds
    try:
        from pysptools.abundance_maps.amaps import FCLS
    except ImportError:
        print("pysptools (with cvxopt) is not installed, and is left out.")
    else:
        sample = dataset.ReadAsArray(0, 0, SIDE, 4, interleave="pixel").reshape(4 * SIDE, -1) / 10000
        times["pysptools FCLS, from 4 rows"] = seconds(lambda: FCLS(sample, spectra)) * SIDE / 4
    return times


def prepared(folder: Path, side: int, materials: int, seed: int) -> tuple[np.ndarray, float]:
    """Save a scene; return its spectra and the time of the baseline on it."""
    made = scene(side, materials, seed)
    save(made, folder)
    return made.library.spectra, seconds(lambda: nnls_loop(folder, made.library.spectra))


def beside(time_s: float, baseline_s: float) -> str:
    return f"{time_s:.1f} s ({time_s / baseline_s:.2f} ×)"


def file_to_file(folder: Path) -> None:
    start_up, others = start_up_seconds(), []

    def row(side: int, materials: int, seed: int) -> list[object]:
        spectra, baseline = prepared(folder, side, materials, seed)
        ours = [unmix_cost(folder, run, tries=2 if side == SIDE else 1).seconds - start_up for run in RUNS]
        if not others:
            others.extend([name, beside(t, baseline)] for name, t in other_tools(folder, spectra).items())
        return [materials, seed, f"{baseline:.1f} s", *(beside(t, baseline) for t in ours)]

    header = ["materials", "seed", "nnls loop", *RUNS]
    title = f"{SIDE} × {SIDE} × 224, less {start_up:.1f} s of start-up"
    print_table(title, header, (row(SIDE, 5, seed) for seed in range(6)))
    print_table("On the first of those scenes", ["tool", "time"], others)
    print_table("448 × 448 × 224", header, (row(448, materials, 0) for materials in (5, 10, 20)))


def solver_alone() -> None:
    made = scene(256)
    image, spectra = made.image, made.library.spectra

    def solve(tolerance: float = 5e-4) -> np.ndarray:
        settings = {"smoothing": 0.1, "sigma_height": 1e-3, "tolerance": tolerance}
        return unmix(image, spectra, dsm=made.dsm, scheme="w-DSM", **settings).abundances  # type: ignore[arg-type]

    optimum, ours = solve(1e-5), min(seconds(solve) for _ in range(3))
    distance = rmse(solve(), optimum)
    weights = paper_weights([(contrast(made.dsm[None]), 1e-3)], np.ones(made.dsm.shape, bool))

    def admm(mu: float) -> list[object]:
        start = time.perf_counter()
        for fractions in paper_admm(image, spectra, weights, 0.1, mu):
            spent, left = time.perf_counter() - start, rmse(fractions, optimum)
            if spent > PATIENCE * ours or left <= distance:
                break
        return [mu, f"{spent:.0f} s", f"{spent / ours:.0f} ×", f"{left:.1e}"]

    print_table(
        f"The paper's ADMM on 256 × 256 × 224; this solver takes {ours:.2f} s to {distance:.1e} RMS",
        ["μ", "time", "ratio", "distance from the optimum"],
        map(admm, (0.1, 0.3, 1, 3, 10)),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        file_to_file(Path(scratch))
    solver_alone()
