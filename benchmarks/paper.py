"""The paper's SIM1 and SIM2 tables, its curves against λ, and its shadow experiment on SJER.

The one optional argument is a file for the curves.
"""

from __future__ import annotations

import sys
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from common import in_parallel, print_table, real_scene, rmse, run, skip_without_data, usgs
from matplotlib.figure import Figure
from scenes import remixed
from scipy import ndimage

from lidar_unmixing.core.edges import across, around
from lidar_unmixing.core.options import PAPER_SCHEMES, image_guide, needs_dsm
from lidar_unmixing.core.simulate import Scene, sim1
from lidar_unmixing.core.simulate.protocols import relative_heights

SEEDS = {"SIM1": range(3), "SIM2": range(1)}  # in SIM2, a seed changes only the noise
GRIDS = {
    "SIM1": ((0.001, 0.05, 0.1, 0.5, 1, 1.5), (1e-5, 1e-4, 1e-3, 1e-2, 0.1)),
    "SIM2": ((0.001, 0.005, 0.01, 0.05, 0.1), (1e-4, 1e-3, 1e-2, 0.1, 0.5, 1)),
}
# RMSEw and RMSEe from the tables of Uezato, Fauvel and Dobigeon, in the order of PAPER_SCHEMES, times 10000.
PUBLISHED = {
    "SIM1": ((165, 165), (88, 70), (97, 77), (59, 58), (48, 56), (48, 56), (50, 57), (48, 56)),
    "SIM2": ((146, 189), (143, 185), (147, 189), (136, 170), (125, 154), (125, 154), (125, 155), (125, 151)),
}


class Variant(NamedTuple):
    protocol: str
    filtered: bool = False
    dsm_snr_db: float = 50
    real_scene: str = ""
    true_smoothing: float = 0.01  # the λ of SIM2's true fractions
    same_heights: bool = False  # unmix with the rescaled heights that those fractions were made with

    def scene(self, seed: int) -> Scene:
        if self.protocol == "SIM1":
            return sim1(usgs(), dsm_snr_db=self.dsm_snr_db, filtered=self.filtered, seed=seed)
        scene = remixed(self.real_scene, seed, smoothing=self.true_smoothing)
        return replace(scene, dsm=relative_heights(scene.dsm)) if self.same_heights else scene


TABLES = {
    "SIM1-filtered": {f"DSM at {snr} dB": Variant("SIM1", True, snr) for snr in (50, 30)},
    "SIM1": {"DSM at 50 dB": Variant("SIM1")},
    "SIM2": {name.upper(): Variant("SIM2", real_scene=name) for name in ("muufl", "sjer")},
}
# The paper does not say how smooth SIM2's true fractions are, so three values of its grid are tried.
TRUTHS = [
    Variant("SIM2", real_scene=name, true_smoothing=smoothing, same_heights=True)
    for name, smoothing in product(("muufl", "sjer"), (0.01, 0.05, 0.1))
]
TRUTH_SCHEMES = ("no-weight", "w-HI", "w-DSM")


class Job(NamedTuple):
    variant: Variant
    scheme: str
    seed: int


class Errors(NamedTuple):
    """RMSEw and RMSEe."""

    curve: np.ndarray  # for each λ, at its best σ²
    best: np.ndarray
    chosen: np.ndarray  # with λ and σ² left empty


def jobs_of(variant: Variant, scheme: str) -> list[Job]:
    if scheme != "auto" and not needs_dsm(scheme):
        variant = variant._replace(dsm_snr_db=50)  # the same job, so it runs once
    return [Job(variant, scheme, seed) for seed in SEEDS[variant.protocol]]


def search(job: Job) -> Errors:
    """A scheme with two σ² tries them equal, then the image's alone at the best λ and height σ²."""
    scene = job.variant.scene(job.seed)
    lambdas, variances = GRIDS[job.variant.protocol]

    def score(**settings: float) -> tuple[float, float]:
        found = run(scene, scheme=job.scheme, **settings).abundances
        return rmse(found, scene.abundances), rmse(found, scene.abundances, scene.edges)

    def scores(
        points: list[tuple[float, float, float]],
    ) -> dict[tuple[float, float, float], tuple[float, float]]:
        return {
            at: score(smoothing=at[0], sigma_image=at[1], sigma_height=at[2], tolerance=1e-3) for at in points
        }

    chosen = np.array(score())
    if job.scheme == "auto":
        return Errors(np.array([chosen] * len(lambdas)), chosen, chosen)
    tried = scores([(s, v, v) for s, v in product(lambdas, [1] if job.scheme == "no-weight" else variances)])
    if image_guide(job.scheme) and needs_dsm(job.scheme):
        smoothing, _, height = min(tried, key=tried.__getitem__)
        tried.update(scores([(smoothing, image, height) for image in variances if image != height]))
    curve = [min(errors for at, errors in tried.items() if at[0] == smoothing) for smoothing in lambdas]
    return Errors(np.array(curve), np.array(min(curve)), chosen)


def averaged(results: dict[Job, Errors], variant: Variant, scheme: str) -> Errors:
    seeds = [results[job] for job in jobs_of(variant, scheme)]
    return Errors(*(np.mean(part, axis=0) for part in zip(*seeds)))


def pair(errors: np.ndarray) -> str:
    return " / ".join(f"{value:.4f}" for value in errors)


def print_comparison(title: str, results: dict[Job, Errors]) -> None:
    labels, variants = zip(*TABLES[title].items())
    published = [pair(np.array(errors) / 1e4) for errors in PUBLISHED[variants[0].protocol]]
    rows = []
    for scheme, in_paper in zip((*PAPER_SCHEMES, "auto"), (*published, "")):
        found = [averaged(results, variant, scheme) for variant in variants]
        rows.append([scheme, in_paper, *(pair(each.best) for each in found), pair(found[0].chosen)])
    print_table(f"{title}: RMSEw / RMSEe", ["scheme", "paper", *labels, f"{labels[0]}, nothing given"], rows)


def print_truths(results: dict[Job, Errors]) -> None:
    rows = []
    for variant in TRUTHS:
        errors = {scheme: averaged(results, variant, scheme).best[0] for scheme in TRUTH_SCHEMES}
        gain = f"{1 - errors['w-DSM'] / errors['no-weight']:.0%}"
        cells = (f"{error:.4f}" for error in errors.values())
        rows.append([variant.real_scene.upper(), variant.true_smoothing, *cells, gain])
    header = ["scene", "λ of the truth", *TRUTH_SCHEMES, "gain of w-DSM"]
    print_table("SIM2 under the heights of its truth: RMSEw", header, rows)


def plot_curves(results: dict[Job, Errors], path: str) -> None:
    figure = Figure(figsize=(12, 7), layout="constrained")
    for (title, columns), panels in zip(TABLES.items(), figure.subplots(2, len(TABLES), sharey=True).T):
        label, variant = next(iter(columns.items()))
        for scheme in PAPER_SCHEMES:
            curve = averaged(results, variant, scheme).curve
            for panel, values, measure in zip(panels, curve.T, ("RMSEw", "RMSEe")):
                panel.loglog(GRIDS[variant.protocol][0], values, ".-", label=scheme)
                panel.set(xlabel="λ", ylabel=measure, title=f"{title}, {label}")
    ticks = (0.005, 0.01, 0.02, 0.05, 0.1)
    figure.axes[0].set_yticks(ticks, map(str, ticks))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="center right")
    figure.get_layout_engine().set(rect=(0, 0, 0.88, 1))
    figure.savefig(path, dpi=80)


def lone_pixels() -> None:
    """Those of SIM1 that share a mixture with none of their four neighbours."""
    scenes = [Variant("SIM1").scene(seed) for seed in SEEDS["SIM1"]]
    lone = np.array([~around(across(scene.abundances[0], np.equal)).any(axis=0) for scene in scenes])
    rows = []
    for smoothing in (0, 0.1, 1):
        given = {"scheme": "w-DSM", "smoothing": smoothing, "sigma_height": 1e-3}
        squares = np.array([(run(each, **given).abundances - each.abundances) ** 2 for each in scenes]).mean(
            1
        )
        errors = (f"{np.sqrt(squares[where].mean()):.4f}" for where in (lone, ~lone))
        rows.append([smoothing, *errors, f"{squares[lone].sum() / squares.sum():.0%}"])
    header = [
        "λ",
        f"lone pixels ({lone.mean():.1%})",
        "the others",
        "lone pixels' share of the squared error",
    ]
    print_table("SIM1: RMSE of w-DSM (σ² = 0.001)", header, rows)


def shadow_experiment() -> None:
    """The pixels are model-labelled: by canopy height, and by brightness against the scene's quartile."""
    scene = real_scene("sjer")
    crown, brightness = scene.dsm > 2, scene.image.mean(axis=0)
    shaded = (scene.dsm == 0) & (brightness < np.percentile(brightness, 25))
    rim = crown & ndimage.binary_dilation(~crown)
    rows = []
    for scheme in ("fcls", *PAPER_SCHEMES, "auto"):
        given = (
            {"smoothing": 0.1, "sigma_image": 0.01, "sigma_height": 0.01} if scheme in PAPER_SCHEMES else {}
        )
        tree = run(scene, scheme=scheme, add_shade=True, **given).normalised[
            scene.library.names.index("tree")
        ]
        rows.append([scheme, f"{tree[shaded].mean():.2f}", f"{tree[rim].mean():.2f}"])
    header = ["scheme", f"shaded ground ({shaded.sum()} pixels)", f"crown edges ({rim.sum()} pixels)"]
    print_table("SJER: tree fraction with shade divided out (λ = 0.1, σ² = 0.01)", header, rows)


def main() -> None:
    skip_without_data()
    variants = [variant for columns in TABLES.values() for variant in columns.values()]
    cells = [*product(variants, (*PAPER_SCHEMES, "auto")), *product(TRUTHS, TRUTH_SCHEMES)]
    results = in_parallel(search, dict.fromkeys(job for cell in cells for job in jobs_of(*cell)))
    for title in TABLES:
        print_comparison(title, results)
    lone_pixels()
    print_truths(results)
    if len(sys.argv) > 1:
        plot_curves(results, sys.argv[1])
    shadow_experiment()


if __name__ == "__main__":
    main()
