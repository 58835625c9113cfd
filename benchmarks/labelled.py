"""Real scenes with independent truth, and how each is scored."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from functools import cache

import numpy as np
from common import DATA
from osgeo import gdal

from lidar_unmixing.core import Result
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.simulate import Scene
from lidar_unmixing.core.window import Window
from lidar_unmixing.geodata.images.cube import open_cube
from lidar_unmixing.geodata.libraries import read_library
from lidar_unmixing.geodata.lidar.detail import pixel_size_m, survey_of
from lidar_unmixing.geodata.lidar.heights import open_heights
from lidar_unmixing.geodata.prepare import prepare

TARGET_SIDES_M, TARGET_PIXEL_M = (3, 2, 1, 0.5, 0.25), 0.7


@dataclass(frozen=True)
class Case:
    scene: Scene
    pixel_m: float | None
    shade: str
    measure: str
    truth: np.ndarray  # (labelled materials, rows, columns), NaN where there is no label
    labelled: list[str]

    def error(self, result: Result) -> float:
        if self.measure == "area":  # the truth marks the region of each size of target
            return float(
                np.mean(
                    [
                        abs(fraction[self.truth[0] == region].sum() - (side_m / TARGET_PIXEL_M) ** 2)
                        for fraction in result.normalised[:-1]  # the last material is the lawn
                        for region, side_m in enumerate(TARGET_SIDES_M, 1)
                    ]
                )
            )
        found, truth = self.at_labels(result.normalised), self.truth[:, self._known]
        if self.measure == "absent":
            return float(np.mean(found[0] == result.normalised[:, self._known].max(axis=0)))
        if self.measure == "rmse":
            return float(np.sqrt(np.mean((found - truth) ** 2)))
        labels = truth.argmax(axis=0)
        missed = np.bincount(labels, found.argmax(axis=0) != labels)
        return float(np.mean([missed[label] / np.sum(labels == label) for label in set(labels)]))

    def errors(self, result: Result) -> np.ndarray:
        return self.at_labels(result.normalised) - self.truth[:, self._known]

    def at_labels(self, layers: np.ndarray) -> np.ndarray:
        covers = [name for name in self.scene.library.materials if name != self.shade]
        return np.nan_to_num(layers[[covers.index(name) for name in self.labelled]][:, self._known])

    @property
    def _known(self) -> np.ndarray:
        return np.isfinite(self.truth).all(axis=0)


@cache
def listed() -> dict[str, dict[str, str]]:
    with open(DATA / "real/cases.tsv", encoding="utf-8") as file:
        return {row["case"]: row for row in csv.DictReader(file, delimiter="\t")}


def load(name: str) -> Case:
    """As the plugin reads it, with the heights in all their detail."""
    row, quiet = listed()[name], Feedback()
    folder = DATA / "real" / row["folder"]
    library = read_library(folder / row["library"], feedback=quiet)
    cube, library = prepare(open_cube(folder / row["image"], feedback=quiet), library, feedback=quiet)
    whole, dsm = Window(0, 0, *cube.grid.shape), np.full(cube.grid.shape, np.nan)
    if row["dsm"]:
        dsm = survey_of(
            open_heights(folder / row["dsm"], cube.grid, feedback=quiet), None, cube.grid, quiet
        ).read(whole)[0]
    values, valid = cube.read(whole)
    scene = Scene(np.where(valid, values, np.nan), dsm, library, np.empty(0), np.empty(0))
    return Case(
        scene, pixel_size_m(cube.grid), row["shade"], row["measure"], *_truth(str(folder / row["truth"]))
    )


def _truth(path: str) -> tuple[np.ndarray, list[str]]:
    dataset = gdal.Open(path)
    bands = [dataset.GetRasterBand(number) for number in range(1, dataset.RasterCount + 1)]
    planes = [
        np.where(band.GetMaskBand().ReadAsArray(), band.ReadAsArray() * (band.GetScale() or 1.0), np.nan)
        for band in bands
    ]
    return np.array(planes), [band.GetDescription() for band in bands]
