"""Real scenes with independent truth, and how each is scored."""

from __future__ import annotations

import csv
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from common import DATA
from osgeo import gdal

from lidar_unmixing.core.arrays import solve_whole
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.options import Options
from lidar_unmixing.core.schemes.shade import without_shade
from lidar_unmixing.core.source import Source
from lidar_unmixing.core.spectra.library import Library
from lidar_unmixing.geodata.images.cube import open_cube
from lidar_unmixing.geodata.libraries import read_library
from lidar_unmixing.geodata.lidar.heights import open_heights
from lidar_unmixing.geodata.prepare import prepare
from lidar_unmixing.geodata.source import source_of

TARGET_SIDES_M, TARGET_PIXEL_M = (3, 2, 1, 0.5, 0.25), 0.7


@dataclass(frozen=True)
class Case:
    source: Source
    library: Library
    shade: str
    measure: str
    truth: np.ndarray  # (labelled materials, rows, columns), NaN where there is no label
    labelled: list[str]

    def unmixed(self, *, heights: bool = True, **options: Any) -> tuple[np.ndarray, np.ndarray]:
        """The fractions with shade divided out, and the uncertainty if the scheme is `auto`."""
        source = self.source if heights else replace(self.source, dsm=None, survey=None)
        plan, solved = solve_whole(
            source, self.library, Options(shade_material=self.shade, **options), Feedback()
        )
        fractions, _, _, uncertainty = plan.split(solved.layers)
        return without_shade(fractions, plan.shade), uncertainty

    def error(self, fractions: np.ndarray) -> float:
        if self.measure == "area":  # the truth marks the region of each size of target
            return float(
                np.mean(
                    [
                        abs(fraction[self.truth[0] == region].sum() - (side_m / TARGET_PIXEL_M) ** 2)
                        for fraction in fractions[:-1]  # the last material is the lawn
                        for region, side_m in enumerate(TARGET_SIDES_M, 1)
                    ]
                )
            )
        found = self.at_labels(fractions)
        if self.measure == "absent":
            return float(np.mean(found.max(axis=0) == fractions[:, self._known].max(axis=0)))
        if self.measure == "rmse":
            return float(np.sqrt(np.mean(self.errors(fractions) ** 2)))
        labels = self.truth[:, self._known].argmax(axis=0)
        missed = np.bincount(labels, found.argmax(axis=0) != labels)
        return float(np.mean([missed[label] / np.sum(labels == label) for label in set(labels)]))

    def errors(self, fractions: np.ndarray) -> np.ndarray:
        return self.at_labels(fractions) - self.truth[:, self._known]

    def at_labels(self, layers: np.ndarray) -> np.ndarray:
        covers = [name for name in self.library.materials if name != self.shade]
        return np.nan_to_num(layers[[covers.index(name) for name in self.labelled]][:, self._known])

    @property
    def _known(self) -> np.ndarray:
        return np.isfinite(self.truth).all(axis=0)


@cache
def listed() -> dict[str, dict[str, str]]:
    rows = {}
    for group, table in (("real", "cases"), ("real", "shadows"), ("towns", "cases")):
        with open(DATA / group / f"{table}.tsv", encoding="utf-8") as file:
            rows |= {row["case"]: {**row, "group": group} for row in csv.DictReader(file, delimiter="\t")}
    return rows


@cache
def load(name: str) -> Case:
    """As the plugin reads it."""
    row, quiet = listed()[name], Feedback()
    folder = DATA / row["group"] / row["folder"]
    library = read_library(folder / row["library"], feedback=quiet)
    cube, library = prepare(open_cube(folder / row["image"], feedback=quiet), library, feedback=quiet)
    dsm = open_heights(folder / row["dsm"], cube.grid, feedback=quiet) if row["dsm"] else None
    source = source_of(cube, dsm, None, quiet)
    return Case(source, library, row["shade"], row["measure"], *_truth(str(folder / row["truth"])))


def kind_of(name: str) -> str:
    """The group of cases that a figure is a mean over."""
    if "in shadow" in name:
        return "in shadow"
    return "hyperspectral" if listed()[name]["group"] == "real" else f"towns at {name[-3:]}"


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def _truth(path: str) -> tuple[np.ndarray, list[str]]:
    dataset = gdal.Open(path)
    bands = [dataset.GetRasterBand(number) for number in range(1, dataset.RasterCount + 1)]
    planes = [
        np.where(band.GetMaskBand().ReadAsArray(), band.ReadAsArray() * (band.GetScale() or 1.0), np.nan)
        for band in bands
    ]
    return np.array(planes), [band.GetDescription() for band in bands]
