"""File to file through `qgis_process`, against a loop of `nnls` and other tools; and the solver alone."""

from __future__ import annotations

import shutil
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import timing
from common import print_table, rmse
from forest import four_band_town, prediction_cost
from osgeo import gdal, gdal_array
from scipy.optimize import nnls
from timing import SIDE, Case, Cost, bare_read, chosen_runs, cost, run_sections, save, timed, unmix_cost

from lidar_unmixing.core import unmix
from lidar_unmixing.core.schemes.weights import contrast, paper_weights
from lidar_unmixing.core.solvers.paper_admm import paper_admm
from lidar_unmixing.core.spectra.library import material_means
from lidar_unmixing.geodata.run import unmix_files

TOWN_SIDE = 3000
PATIENCE = 150  # the paper's ADMM is stopped at this many times the solver's time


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


def baseline(case: Case, folder: Path) -> Cost:
    """Save the scene, and time the loop on its class means."""
    save(case, folder)
    return timed(lambda: nnls_loop(folder, material_means(case.library)))


def file_to_file(title: str, cases: Iterable[tuple[object, Case]], folder: Path) -> None:
    def row(name: object, case: Case) -> list[object]:
        loop = baseline(case, folder)
        costs = [bare_read(folder), *(unmix_cost(folder, run) for run in chosen_runs())]
        return [name, loop, *(f"{each} ({each.seconds / loop.seconds:.2f} ×)" for each in costs)]

    header = ["scene", "nnls loop", "GDAL's bare read", *chosen_runs()]
    print_table(title, header, (row(*case) for case in cases))


def real(folder: Path) -> None:
    makers = {
        "Berlin, heights of 0 to 30 m": (timing.berlin, 512),
        "Berlin, heights of 30 to 50 m": (partial(timing.berlin, heights_m=(30, 50)), 512),
        "MUUFL": (timing.muufl, 512),
        "Berlin at 30 m under 1 m": (timing.berlin_under_1_m, 240),
    }
    cases = ((f"{name}, {side} × {side}", make(side)) for name, (make, side) in makers.items())
    file_to_file("Real spectra", cases, folder)


def simulated(folder: Path) -> None:
    cases = ((f"seed {seed}", timing.simulated(SIDE, seed=seed)) for seed in range(6))
    file_to_file(f"SIM1, {SIDE} × {SIDE} × 224", cases, folder)


def materials(folder: Path) -> None:
    cases = ((f"{count} materials", timing.simulated(448, count)) for count in (5, 10, 20))
    file_to_file("SIM1, 448 × 448 × 224", cases, folder)


def forest(folder: Path) -> None:
    case, height_m = four_band_town(TOWN_SIDE)
    timing.save_with_wavelengths(case, folder)
    trees, auto = prediction_cost(case, height_m), unmix_cost(folder, "auto")
    print_table(
        f"A town of {TOWN_SIDE} × {TOWN_SIDE} × 4 under a 1 m DSM",
        ["random forest, prediction only", "auto", "ratio", "peak memory"],
        [[trees, auto, f"{auto.seconds / trees.seconds:.2f} ×", f"{auto.peak_mb:.0f} MB"]],
    )


def tiling(folder: Path) -> None:
    """`unmix_files`, reading and writing included, against `core.unmix` on arrays already in memory."""

    def row(side: int, scheme: str, smoothing: float) -> list[object]:
        case = timing.berlin(side)
        save(case, folder)
        image, spectra = np.round(case.image * 10000) / 10000, case.library.spectra
        files = [folder / name for name in ("image.tif", "library.csv", "out.tif")]
        given = {"scheme": scheme, "smoothing": smoothing, "sigma_image": 1e-3, "sigma_height": 1e-3}
        found = []
        whole = timed(
            lambda: found.append(unmix(image, spectra, names=case.library.names, dsm=case.dsm, **given))
        )
        tiled = timed(partial(unmix_files, *files, dsm=folder / "dsm.tif", **given))
        apart = np.abs(gdal_array.LoadFile(str(files[2])) - found[0].abundances).max()
        return [
            side,
            scheme,
            smoothing,
            whole,
            tiled,
            f"{tiled.seconds / whole.seconds:.2f} ×",
            f"{apart:.4f}",
        ]

    one_tile = [(512, "w-DSM", 0.001), (512, "w-HI", 0.1), (512, "no-weight", 1.5)]
    header = ["side", "scheme", "λ", "in memory", "file to file", "ratio", "largest difference"]
    print_table("Berlin", header, (row(*job) for job in [*one_tile, (1400, "w-DSM", 0.1)]))


def tools(folder: Path) -> None:
    case = timing.simulated(SIDE)
    loop, spectra = baseline(case, folder), case.library.spectra
    dataset, times = gdal.Open(str(folder / "image.tif")), {"nnls loop": loop.seconds}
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
        times["pysptools FCLS, from 4 rows"] = timed(lambda: FCLS(sample, spectra)).seconds * SIDE / 4
    rows = ([name, f"{seconds:.1f} s ({seconds / loop.seconds:.2f} ×)"] for name, seconds in times.items())
    print_table(f"Other tools on SIM1, {SIDE} × {SIDE} × 224", ["tool", "time"], rows)


def solver(_: Path) -> None:
    made = timing.simulated(256)
    image, spectra = made.image, made.library.spectra

    def solve(tolerance: float = 5e-4) -> np.ndarray:
        settings = {"smoothing": 0.1, "sigma_height": 1e-3, "tolerance": tolerance}
        return unmix(image, spectra, dsm=made.dsm, scheme="w-DSM", **settings).abundances  # type: ignore[arg-type]

    optimum, ours = solve(1e-5), min(timed(solve).seconds for _ in range(3))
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
    run_sections(real, simulated, materials, forest, tiling, tools, solver, need_data=(real, tiling))
