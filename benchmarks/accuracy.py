"""`auto` on real scenes and simulated ones: its error, its uncertainty, and what each step is worth.

Give `real` or `simulated` to run one half.
"""

from __future__ import annotations

import sys
from dataclasses import replace
from itertools import product
from typing import Any

import labelled
import numpy as np
from common import DATA, in_parallel, print_table, rmse, run, skip_without_data
from labelled import geometric_mean, kind_of
from osgeo import gdal
from scenes import SIMULATED

from lidar_unmixing.core.schemes.auto.learning import STEPS
from lidar_unmixing.core.simulate import Scene

SEEDS = range(200, 203)  # auto was designed on others
LAMBDAS = (0.003, 0.01, 0.03, 0.05, 0.1, 0.2, 0.5, 1)
VARIANCES = (1e-5, 1e-4, 1e-3, 1e-2, 0.1)


def honesty(uncertainty: np.ndarray, errors: np.ndarray) -> list[float]:
    """The uncertainty's RMS over the error's; the error of the least certain quarter over the most."""
    squares = errors.ravel()[np.argsort(uncertainty, axis=None)] ** 2
    surest, *_, least_sure = (part.mean() for part in np.array_split(squares, 4))
    return list(np.sqrt([np.mean(uncertainty**2) / squares.mean(), least_sure / surest]))


def measure_real(name: str) -> dict[str, Any]:
    case = labelled.load(name)
    fractions, uncertainty = case.unmixed()
    rivals = {"fcls": {"scheme": "fcls"}, "no DSM": {"heights": False}}
    rivals |= {step: {"left_out": (step,)} for step in STEPS}
    found: dict[str, Any] = {key: case.error(case.unmixed(**each)[0]) for key, each in rivals.items()}
    if case.measure in ("rmse", "wrong") and kind_of(name) != "in shadow":
        found["honesty"] = honesty(case.at_labels(uncertainty), case.errors(fractions))
    forest = float(labelled.listed()[name].get("forest") or "nan")
    return found | {"auto": case.error(fractions), "forest": forest, "measure": case.measure}


def errors(scene: Scene, **settings: Any) -> list[float]:
    """Overall, then in shadow where there are shadows."""
    found = run(scene, **settings).normalised
    return [rmse(found, scene.abundances, where) for where in (..., scene.shadow) if where is not None]


def rising_lambda(scene: Scene, variance: float) -> list[list[float]]:
    """The errors of w-DSM, up to the λ at which all are clearly past their best."""
    tried = []
    for smoothing in LAMBDAS:
        tried.append(
            errors(scene, scheme="w-DSM", smoothing=smoothing, sigma_height=variance, tolerance=2e-3)
        )
        if (tried[-1] > 1.05 * np.min(tried, axis=0)).all():
            break
    return tried


def measure_simulated(job: tuple[str, int]) -> dict[str, Any]:
    name, seed = job
    scene = SIMULATED[name](seed)
    found: dict[str, Any] = {"auto": errors(scene), "fcls": errors(scene, scheme="fcls")}
    # Tuned apart for the shadows, which is the harder test.
    found["w-DSM"] = np.min(
        [tried for variance in VARIANCES for tried in rising_lambda(scene, variance)], axis=0
    )
    result = run(scene)
    found["honesty"] = honesty(result.uncertainty, result.normalised - scene.abundances)
    if seed != SEEDS[0]:
        return found
    shape = scene.dsm.shape
    trento = gdal.Open(str(DATA / "scenes/trento/height.tif")).ReadAsArray()
    for kind, dsm in (
        ("no DSM", np.full(shape, np.nan)),
        ("noise", np.random.default_rng(seed).uniform(0, 20, shape)),
        ("another place", trento[: shape[0], seed : seed + shape[1]].astype(float)),
        ("shifted", np.pad(scene.dsm, ((2, 0), (1, 0)), mode="edge")[:-2, :-1]),
    ):
        found[kind] = errors(replace(scene, dsm=dsm))
    return found | {step: errors(scene, left_out=(step,)) for step in STEPS}


def print_honesty(rows: dict[str, Any]) -> None:
    print_table(
        "The uncertainty's RMS over the true RMSE, and the least certain quarter's error over the most's",
        ["scene", "size", "ranking"],
        [[name, *(f"{value:.3g}" for value in np.ravel(values))] for name, values in rows.items()],
    )


def real() -> None:
    results = in_parallel(measure_real, labelled.listed())
    columns = ("fcls", "forest", "no DSM", "auto")
    print_table(
        "Errors on real scenes",
        ["case", "measure", "fcls", "random forest", "auto, no DSM", "auto"],
        [
            [name, row["measure"], *(f"{row[key]:.3f}".replace("nan", "") for key in columns)]
            for name, row in results.items()
        ],
    )
    kinds = {
        kind: [row for name, row in results.items() if kind_of(name) == kind]
        for kind in map(kind_of, results)
    }
    del kinds["in shadow"]

    def ratios(top: str, bottom: str) -> list[str]:
        means = (geometric_mean(row[top] / row[bottom] for row in rows) for rows in kinds.values())
        return [f"{mean:.2f}".replace("nan", "") for mean in means]

    print_table(
        "Geometric means", ["auto over", *kinds], [[key, *ratios("auto", key)] for key in columns[:-1]]
    )
    print_table(
        "The error with one step left out, over that of auto",
        ["left out", *kinds],
        [[step, *ratios(step, "auto")] for step in STEPS],
    )
    print_honesty({name: row["honesty"] for name, row in results.items() if "honesty" in row})


def simulated() -> None:
    results = in_parallel(measure_simulated, product(SIMULATED, SEEDS))

    def of(name: str, key: str) -> np.ndarray:
        return np.array([results[name, seed][key] for seed in SEEDS])

    print_table(
        "Errors on simulated scenes, as means over seeds",
        ["scene", "fcls", "tuned w-DSM", "auto", "auto over w-DSM", "worst seed"],
        [
            [
                name + (", in shadow" if part else ""),
                *(f"{of(name, key)[:, part].mean():.4f}" for key in ("fcls", "w-DSM", "auto")),
                *(
                    f"{pick((of(name, 'auto') / of(name, 'w-DSM'))[:, part]):.2f}"
                    for pick in (np.mean, np.max)
                ),
            ]
            for name in SIMULATED
            for part in range(of(name, "auto").shape[1])
        ],
    )
    first = [results[name, SEEDS[0]] for name in SIMULATED]
    print_table(
        "The error with a step left out or another DSM, over that of auto, on the first seed",
        ["change", *SIMULATED],
        [
            [key, *(f"{row[key][0] / row['auto'][0]:.2f}" for row in first)]
            for key in (*STEPS, "no DSM", "noise", "another place", "shifted")
        ],
    )
    print_honesty({name: of(name, "honesty").mean(axis=0) for name in SIMULATED})


if __name__ == "__main__":
    skip_without_data()
    for half in (real, simulated):
        if sys.argv[1:] in ([], [half.__name__]):
            half()
