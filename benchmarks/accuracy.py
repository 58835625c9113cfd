"""`auto` against w-DSM tuned on the truth, with useless DSMs, and with each of its steps left out."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from common import DATA, in_parallel, print_table, real_scene, rmse, run, skip_without_data
from osgeo import gdal
from scenes import SIMULATED

from lidar_unmixing.core.schemes.auto.learning import STEPS
from lidar_unmixing.core.simulate import Scene

SEEDS = range(200, 205)  # auto was designed on others
LAMBDAS = (0.001, 0.003, 0.01, 0.03, 0.05, 0.1, 0.2, 0.5, 1)
VARIANCES = (1e-5, 1e-4, 1e-3, 1e-2, 0.1)
REAL = {"MUUFL": "muufl", "Jasper Ridge": "jasper"}


def errors(name: str, scene: Scene, **settings: Any) -> list[float]:
    """Overall, then in shadow where there are shadows. For MUUFL, the share of wrong dominant materials."""
    if name == "MUUFL":
        labels = gdal.Open(str(DATA / "scenes/muufl/labels.tif")).ReadAsArray()
        found = run(scene, shade_material="shadow", **settings).abundances
        return [
            float(np.mean((np.array([1, 2, 3, 5])[found[[0, 1, 2, 4]].argmax(axis=0)] != labels)[labels > 0]))
        ]
    truth = scene.abundances
    if name == "Jasper Ridge":
        truth = gdal.Open(str(DATA / "scenes/jasper/reference.tif")).ReadAsArray()
    found = run(scene, **settings).normalised
    return [rmse(found, truth, where) for where in (..., scene.shadow) if where is not None]


def rising_lambda(name: str, scene: Scene, variance: float) -> list[list[float]]:
    """The errors of w-DSM, up to the λ at which all are clearly past their best."""
    tried = []
    for smoothing in LAMBDAS:
        tried.append(
            errors(name, scene, scheme="w-DSM", smoothing=smoothing, sigma_height=variance, tolerance=2e-3)
        )
        if (tried[-1] > 1.05 * np.min(tried, axis=0)).all():
            break
    return tried


def measure(job: tuple[str, int]) -> dict[str, Any]:
    name, seed = job
    scene = real_scene(REAL[name]) if name in REAL else SIMULATED[name](seed)
    found: dict[str, Any] = {"auto": errors(name, scene), "fcls": errors(name, scene, scheme="fcls")}
    found["baseline"] = found["fcls"]
    if name not in REAL:
        tuned = [tried for variance in VARIANCES for tried in rising_lambda(name, scene, variance)]
        found["baseline"] = np.min(tuned, axis=0)  # tuned apart for the shadows, which is the harder test
    shape = scene.dsm.shape
    trento = gdal.Open(str(DATA / "scenes/trento/height.tif")).ReadAsArray()
    for kind, dsm in (
        ("no DSM", np.full(shape, np.nan)),
        ("flat", np.full(shape, 12.0)),
        ("noise", np.random.default_rng(seed).uniform(0, 20, shape)),
        ("another place", trento[: shape[0], seed : seed + shape[1]].astype(float)),
    ):
        found[kind] = errors(name, replace(scene, dsm=dsm))
    for step in STEPS:
        found[step] = errors(name, scene, left_out=(step,))
    shifted = replace(scene, dsm=np.pad(scene.dsm, ((2, 0), (1, 0)), mode="edge")[:-2, :-1])
    found["shifted"] = errors(name, shifted)
    found["shifted, uncorrected"] = errors(name, shifted, left_out=("registration",))
    return found


def main() -> None:
    skip_without_data()
    results = in_parallel(measure, [*product(SIMULATED, SEEDS), *((name, 0) for name in REAL)])
    names = [*SIMULATED, *REAL]

    def of(name: str, key: str) -> np.ndarray:
        return np.array([found[key] for job, found in results.items() if job[0] == name])

    def ratio(name: str, key: str, base: str) -> np.ndarray:
        return of(name, key) / of(name, base)

    print_table(
        "Errors, as means over seeds, and auto over its baseline (w-DSM; FCLS on real scenes)",
        ["scene", "FCLS", "tuned w-DSM", "auto", "ratio", "worst seed"],
        [
            [
                name + (", in shadow" if part else ""),
                f"{of(name, 'fcls')[:, part].mean():.4f}",
                "" if name in REAL else f"{of(name, 'baseline')[:, part].mean():.4f}",
                f"{of(name, 'auto')[:, part].mean():.4f}",
                *(
                    f"{summary(ratio(name, 'auto', 'baseline')[:, part]):.2f}"
                    for summary in (np.mean, np.max)
                ),
            ]
            for name in names
            for part in range(of(name, "auto").shape[1])
        ],
    )
    print_table(
        "With a useless DSM, over auto with no DSM: the worst scene and seed",
        ["DSM", "ratio"],
        [
            [kind, f"{max(ratio(name, kind, 'no DSM').max() for name in names):.3f}"]
            for kind in ("flat", "noise", "another place")
        ],
    )
    print_table(
        "The error with one thing changed, over that of auto",
        ["left out", *names],
        [
            [key, *(f"{ratio(name, key, 'auto')[:, 0].mean():.2f}" for name in names)]
            for key in (*STEPS, "no DSM", "shifted", "shifted, uncorrected")
        ],
    )


if __name__ == "__main__":
    main()
