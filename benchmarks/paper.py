"""The paper's SIM1 and SIM2 tables, its curves against λ, and its shadow experiment on SJER.

The one optional argument is a file for the curves.
"""

from __future__ import annotations

import sys
from itertools import product
from typing import NamedTuple

import numpy as np
from common import in_parallel, print_table, real_scene, rmse, run, skip_without_data, usgs
from matplotlib.figure import Figure
from scenes import remixed
from scipy import ndimage

from lidar_unmixing.core.options import PAPER_SCHEMES, image_guide, needs_dsm
from lidar_unmixing.core.simulate import sim1

SEEDS = range(3)
DSM_SNRS_DB = (50, 40, 30)
GRIDS = {
    "SIM1": ((0.001, 0.05, 0.1, 0.5, 1, 1.5), (1e-5, 1e-4, 1e-3, 1e-2, 0.1)),
    "SIM2": ((0.001, 0.005, 0.01, 0.05, 0.1), (1e-4, 1e-3, 1e-2, 0.1, 0.5, 1)),
}
# RMSEw and RMSEe from the tables of Uezato, Fauvel and Dobigeon, in the order of PAPER_SCHEMES, times 10000.
PUBLISHED = {
    "SIM1": ((165, 165), (88, 70), (97, 77), (59, 58), (48, 56), (48, 56), (50, 57), (48, 56)),
    "SIM2": ((146, 189), (143, 185), (147, 189), (136, 170), (125, 154), (125, 154), (125, 155), (125, 151)),
}


class Job(NamedTuple):
    protocol: str
    variant: object  # the DSM's SNR in SIM1, the real scene in SIM2
    scheme: str
    seed: int


def search(job: Job) -> tuple[np.ndarray, np.ndarray]:
    """RMSEw and RMSEe for each λ at its best σ², and with nothing given.

    A scheme with two σ² tries them equal, then the image's alone at the best λ and height σ².
    """
    if job.protocol == "SIM1":
        scene = sim1(usgs(), dsm_snr_db=float(str(job.variant)), seed=job.seed)
    else:
        scene = remixed(str(job.variant), job.seed)
    lambdas, variances = GRIDS[job.protocol]

    def score(**settings: float) -> tuple[float, float]:
        found = run(scene, scheme=job.scheme, **settings).abundances
        return rmse(found, scene.abundances), rmse(found, scene.abundances, scene.edges)

    def scores(
        points: list[tuple[float, float, float]],
    ) -> dict[tuple[float, float, float], tuple[float, float]]:
        return {
            at: score(smoothing=at[0], sigma_image=at[1], sigma_height=at[2], tolerance=1e-3) for at in points
        }

    if job.scheme == "auto":
        return np.array([score()] * len(lambdas)), np.array(score())
    tried = scores([(s, v, v) for s, v in product(lambdas, [1] if job.scheme == "no-weight" else variances)])
    if image_guide(job.scheme) and needs_dsm(job.scheme):
        smoothing, _, height = min(tried, key=tried.__getitem__)
        tried.update(scores([(smoothing, image, height) for image in variances if image != height]))
    curve = [min(errors for at, errors in tried.items() if at[0] == smoothing) for smoothing in lambdas]
    return np.array(curve), np.array(score())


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
    schemes = (*PAPER_SCHEMES, "auto")
    variants = {"SIM1": DSM_SNRS_DB, "SIM2": ("muufl", "sjer")}

    def job(protocol: str, variant: object, scheme: str, seed: int) -> Job:
        ignores_dsm = protocol == "SIM1" and scheme != "auto" and not needs_dsm(scheme)
        return Job(protocol, DSM_SNRS_DB[0] if ignores_dsm else variant, scheme, seed)

    jobs = [job(name, *rest) for name, kinds in variants.items() for rest in product(kinds, schemes, SEEDS)]
    results = in_parallel(search, dict.fromkeys(jobs))

    def pair(errors: np.ndarray) -> str:
        return " / ".join(f"{value:.4f}" for value in errors)

    figure = Figure(figsize=(11, 7), layout="constrained")
    for (protocol, kinds), panels in zip(variants.items(), figure.subplots(2, 2)):
        rows = []
        for scheme, published in zip(schemes, [*PUBLISHED[protocol], None]):
            found = [[results[job(protocol, kind, scheme, seed)] for seed in SEEDS] for kind in kinds]
            best = [np.mean([min(map(tuple, curve)) for curve, _ in seeds], axis=0) for seeds in found]
            curve, chosen = (np.mean(part, axis=0) for part in zip(*found[0]))
            rows.append(
                [scheme, pair(np.array(published) / 1e4) if published else "", *map(pair, best), pair(chosen)]
            )
            for panel, values, label in zip(panels, curve.T, ("RMSEw", "RMSEe")):
                panel.loglog(GRIDS[protocol][0], values, "k--" if scheme == "auto" else ".-", label=scheme)
                panel.set(
                    xlabel="λ", ylabel=label, title=protocol + (" on MUUFL" if protocol == "SIM2" else "")
                )
        labels = [f"DSM at {kind} dB" if protocol == "SIM1" else str(kind).upper() for kind in kinds]
        print_table(
            f"{protocol}: RMSEw / RMSEe", ["scheme", "paper", *labels, f"{labels[0]}, nothing given"], rows
        )
    figure.axes[2].legend(fontsize="small", loc="upper left")
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=80)
    shadow_experiment()


if __name__ == "__main__":
    main()
