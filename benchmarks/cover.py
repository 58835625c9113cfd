"""Cover per zone: how often its intervals hold on real scenes, and its cost on a large map.

Arguments, if any, choose among `intervals` and `cost`.
"""

from __future__ import annotations

import csv
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import DATA, print_table, skip_without_data
from osgeo import gdal, ogr, osr
from scipy import ndimage
from timing import QGIS_PROCESS, cost, start_up

from lidar_unmixing.core.cover.intervals import Estimate
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.geodata.cover import Cover, measure_cover
from lidar_unmixing.geodata.maps.fractions import open_estimate
from lidar_unmixing.geodata.run import unmix_files
from lidar_unmixing.geodata.truth.reference import Reference

ALGORITHM = "lidarunmixing:coverperzone"
SIDES = (2, 4, 8, 16)  # of square blocks, in pixels
WORST_SIDE = 4  # the largest of which every scene has dozens
REFERENCE_PIXELS, DRAWS, CORRECTED_SIDE = 60, 20, 8
LARGE_SIDE, LARGE_BANDS, ZONES_A_SIDE = 5000, ("roof", "road", "tree", "grass", "shade"), 100
FORMATS = {
    "as Unmix writes it": ["TILED=YES", "INTERLEAVE=BAND", "COMPRESS=DEFLATE", "ZLEVEL=1"],
    "uncompressed": [],
}


class Case(NamedTuple):
    """An unmixed scene, with no data wherever its truth has none."""

    name: str
    fractions: str
    uncertainty: str
    truth_file: str
    materials: list[str]  # of the truth
    truth: np.ndarray

    @property
    def labelled(self) -> np.ndarray:
        return np.isfinite(self.truth).all(axis=0)

    def blocks(self, side: int) -> list[tuple[slice, slice]]:
        """The squares that are at least half labelled. With side 0, the whole map."""
        if not side:
            return [(slice(0, self.truth.shape[1]), slice(0, self.truth.shape[2]))]
        rows, columns = (range(0, size, side) for size in self.truth.shape[1:])
        squares = [(slice(r, r + side), slice(c, c + side)) for r in rows for c in columns]
        labelled = self.labelled
        return [square for square in squares if labelled[square].sum() >= side**2 / 2]

    def measure(self, side: int, **options: object) -> tuple[Cover, list[int], np.ndarray]:
        """The blocks' cover, its rows for the truth's materials, and the true shares."""
        blocks = self.blocks(side)
        with closing(open_estimate(self.fractions, (), "", Feedback())) as fractions:
            corners = (
                fractions.grid.to_map(
                    np.array([r.start, r.start, r.stop, r.stop]), np.array([c.start, c.stop, c.stop, c.start])
                )
                for r, c in blocks
            )
            polygons = [bytes(polygon(*each).ExportToWkb(ogr.wkbNDR)) for each in corners]
            cover = measure_cover(fractions, polygons, feedback=Feedback(), **options)
        true = np.array([np.nanmean(self.truth[:, r, c], axis=(1, 2)) for r, c in blocks]).T
        return cover, [cover.materials.index(name) for name in self.materials], true


def polygon(x: np.ndarray, y: np.ndarray) -> ogr.Geometry:
    points = [f"{east} {north}" for east, north in zip(x, y)]
    return ogr.CreateGeometryFromWkt(f"POLYGON (({', '.join([*points, points[0]])}))")


def unmixed_cases(folder: Path, scheme: str) -> Iterator[Case]:
    with open(DATA / "real/cases.tsv") as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["measure"] in ("rmse", "wrong")]
    for row in rows:
        if scheme == "fcls" and "heights" in row["case"]:
            continue  # the same as without them
        image, library, dsm, truth = (
            str(DATA / "real" / row["folder"] / row[key]) if row[key] else None
            for key in ("image", "library", "dsm", "truth")
        )
        fractions, errors = (str(folder / f"{row['case']} {scheme} {kind}.tif") for kind in ("map", "errors"))
        unmix_files(
            image, library, fractions, uncertainty=errors, dsm=dsm, scheme=scheme, shade_material=row["shade"]
        )
        dataset = gdal.Open(truth)
        names = [dataset.GetRasterBand(n + 1).GetDescription() for n in range(dataset.RasterCount)]
        case = Case(row["case"], fractions, errors, truth, names, dataset.ReadAsArray())
        keep_only(case.labelled, fractions, fractions + ".tif")
        yield case._replace(fractions=fractions + ".tif")


def keep_only(kept: np.ndarray, source: str, target: str) -> None:
    copy = gdal.Translate(target, source)
    copy.WriteArray(np.where(kept, copy.ReadAsArray(), np.nan))


def holds(estimate: Estimate, rows: list[int], true: np.ndarray) -> np.ndarray:
    return (estimate.low[rows] - 1e-6 <= true) & (true <= estimate.high[rows] + 1e-6)


def half_width(estimate: Estimate, rows: list[int]) -> float:
    return float(np.mean(estimate.high[rows] - estimate.low[rows]) / 2)


def interval_cell(case: Case, side: int) -> str:
    if not case.blocks(side):
        return ""
    cover, rows, true = case.measure(side, uncertainty=case.uncertainty)
    held = holds(cover.interval, rows, true)
    often = f"{held.mean():.0%}" if side else f"{held.sum()} of {held.size}"
    return f"{often} (± {100 * half_width(cover.interval, rows):.0f})"


def worst_material(case: Case) -> str:
    cover, rows, true = case.measure(WORST_SIDE, uncertainty=case.uncertainty)
    held = holds(cover.interval, rows, true).mean(axis=1)
    return f"{case.materials[held.argmin()]}, {held.min():.0%}"


def correction_cells(case: Case, side: int, folder: Path) -> list[str]:
    rng, figures, sample = np.random.default_rng(0), [], str(folder / "sample.tif")
    for _ in range(DRAWS):
        chosen = np.zeros(case.labelled.shape, bool)
        chosen.flat[rng.choice(np.flatnonzero(case.labelled), REFERENCE_PIXELS, replace=False)] = True
        keep_only(chosen, case.truth_file, sample)
        cover, rows, true = case.measure(side, reference=Reference(raster=sample))
        errors = (abs(shares[rows] - true).mean() for shares in (cover.shares, cover.corrected.shares))
        figures.append(
            [*errors, holds(cover.corrected, rows, true).mean(), half_width(cover.corrected, rows)]
        )
    before, after, held, width = 100 * np.mean(figures, axis=0)
    return [f"{before:.1f} → {after:.1f}", f"{held:.0f}% (± {width:.0f})"]


def intervals(folder: Path) -> None:
    skip_without_data()
    for scheme in ("fcls", "auto"):
        cases = list(unmixed_cases(folder, scheme))
        print_table(
            f"{scheme}: shares inside their 95% interval, and its mean half width in points",
            [
                "scene",
                *(f"{side} × {side} pixels" for side in SIDES),
                "all labelled pixels",
                f"worst material, {WORST_SIDE} × {WORST_SIDE}",
            ],
            (
                [case.name, *(interval_cell(case, side) for side in (*SIDES, 0)), worst_material(case)]
                for case in cases
            ),
        )
    print("\nberlin's blocks:", {side: len(cases[0].blocks(side)) for side in SIDES})
    print_table(
        f"auto, corrected by {REFERENCE_PIXELS} random pixels, {DRAWS} draws: mean absolute error in points",
        ["scene", f"{CORRECTED_SIDE} × {CORRECTED_SIDE} pixels", "held", "all labelled pixels", "held"],
        (
            [case.name, *correction_cells(case, CORRECTED_SIDE, folder), *correction_cells(case, 0, folder)]
            for case in cases
        ),
    )


def save_large_map(path: Path, options: list[str]) -> None:
    """Patches with about as many exact zeros as real fractions have, which decides how they compress."""
    noise = np.random.default_rng(0).normal(size=(len(LARGE_BANDS), 1000, 1000))
    shares = np.exp(12 * ndimage.gaussian_filter(noise, (0, 3, 3))).astype(np.float32)
    shares = (shares / shares.sum(axis=0) - 0.08).clip(0)
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(path), LARGE_SIDE, LARGE_SIDE, len(LARGE_BANDS), gdal.GDT_Float32, options
    )
    dataset.SetGeoTransform((500_000, 1, 0, 4_000_000, 0, -1))
    dataset.SetProjection("EPSG:32611")
    for number, name in enumerate(LARGE_BANDS, 1):
        dataset.GetRasterBand(number).SetDescription(name)
    dataset.WriteArray(np.tile(shares / shares.sum(axis=0), (1, LARGE_SIDE // 1000, LARGE_SIDE // 1000)))


def save_parcels(path: Path) -> None:
    """Uneven four-sided zones that fill the large map."""
    step, crs = LARGE_SIDE / ZONES_A_SIDE, osr.SpatialReference()
    crs.ImportFromEPSG(32611)
    lattice = np.indices((ZONES_A_SIDE + 1,) * 2)
    east, south = step * (lattice + np.random.default_rng(0).uniform(-0.25, 0.25, lattice.shape))
    dataset = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = dataset.CreateLayer("parcels", crs, ogr.wkbPolygon)
    layer.StartTransaction()
    for i, j in np.ndindex(ZONES_A_SIDE, ZONES_A_SIDE):
        feature, corners = ogr.Feature(layer.GetLayerDefn()), ([i, i + 1, i + 1, i], [j, j, j + 1, j + 1])
        feature.SetGeometry(polygon(500_000 + east[corners], 4_000_000 - south[corners]))
        layer.CreateFeature(feature)
    layer.CommitTransaction()


def read_seconds(path: Path, rows: int) -> float:
    start, dataset = time.process_time(), gdal.Open(str(path))
    for row in range(0, LARGE_SIDE, rows):
        dataset.ReadAsArray(0, row, LARGE_SIDE, min(rows, LARGE_SIDE - row))
        dataset.FlushCache()
    return time.process_time() - start


def large_map_cost(folder: Path) -> None:
    files = {"INPUT": folder / "large.tif", "ZONES": folder / "parcels.gpkg", "OUTPUT": folder / "cover.gpkg"}
    arguments = [f"{name}={path}" for name, path in files.items()]
    save_parcels(files["ZONES"])
    rows = []
    for name, options in FORMATS.items():
        save_large_map(files["INPUT"], options)
        reads = [min(read_seconds(files["INPUT"], size) for _ in range(2)) for size in (LARGE_SIDE, 256)]
        run = min(
            (cost(QGIS_PROCESS, "run", ALGORITHM, "--", *arguments) for _ in range(2)),
            key=lambda run: run.cpu_seconds,
        )
        seconds = run.less(start_up()).cpu_seconds
        ratios = (f"{seconds / read:.1f} × {read:.1f} s" for read in reads)
        rows.append([name, f"{seconds:.1f} s", *ratios, f"{run.peak_mb:.0f} MB"])
    print_table(
        f"{ZONES_A_SIDE**2:,} zones, {LARGE_SIDE:,} × {LARGE_SIDE:,} × {len(LARGE_BANDS)}, less "
        f"a start-up of {start_up().cpu_seconds:.1f} s",
        ["file", "processor time", "GDAL's read at once", "GDAL's read in strips", "peak memory"],
        rows,
    )


if __name__ == "__main__":
    parts = {"intervals": intervals, "cost": large_map_cost}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
