"""Remove shadows, with no sun given: on simulated towns against the same towns unshaded, and on MUUFL."""

from __future__ import annotations

import importlib
from unittest.mock import patch

import labelled
import numpy as np
from common import DATA, print_table, rmse

from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.heights.survey import Survey, array_reader
from lidar_unmixing.core.illumination import estimate_sunlight
from lidar_unmixing.core.overlap import find_overlap
from lidar_unmixing.core.simulate import town
from lidar_unmixing.core.source import Source
from lidar_unmixing.core.window import Window

SEEDS = range(200, 205)


def before_and_after(source: Source) -> tuple[np.ndarray, np.ndarray]:
    sunlight = estimate_sunlight(find_overlap(source, source.survey, Feedback()), None, None, Feedback())
    whole = Window(0, 0, *source.shape)
    image = source.read(whole)[0]
    return image, sunlight.relit(image, sunlight.sunlit(image, whole))


def simulated(seed: int) -> list[object]:
    scene, module = town(seed=seed), importlib.import_module(town.__module__)
    with patch.object(module, "_cast_shadows", lambda heights, *_: heights < 0):
        unshaded = town(seed=seed, snr_db=100).image
    valid, shadow = np.ones(scene.dsm.shape, bool), scene.shadow
    survey = Survey(array_reader(scene.dsm, 1), None, 1, 1, in_metres=True)
    before, after = before_and_after(
        Source(valid.shape, lambda at: (scene.image[(..., *at.slices)], valid[at.slices]), survey=survey)
    )
    left = rmse(after, unshaded, shadow) / rmse(before, unshaded, shadow)
    return [
        seed,
        f"{left:.2f}",
        f"{np.abs(after - before)[:, ~shadow].mean() / before[:, ~shadow].mean():.1%}",
    ]


def muufl() -> list[str]:
    case = labelled.load("muufl")
    road = case.truth[case.labelled.index("asphalt")] > 0.5
    shadow = np.isfinite(labelled.load("muufl, roof in shadow").truth[0])
    before, after = (image.mean(axis=0) for image in before_and_after(case.source))
    ratios = (f"{image[shadow].mean() / before[road].mean():.2f}" for image in (before, after))
    return [*ratios, f"{after[road].mean() / before[road].mean() - 1:.1%}"]


if __name__ == "__main__":
    print_table(
        "Simulated towns", ["seed", "error left in shadow", "change elsewhere"], map(simulated, SEEDS)
    )
    if DATA.is_dir():
        print_table(
            "MUUFL: shadowed ground over sunlit road", ["before", "after", "change of the road"], [muufl()]
        )
    else:
        print(f"MUUFL is skipped: the public data is not at {DATA}.")
