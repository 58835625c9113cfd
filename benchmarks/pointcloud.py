"""Whether the memory and time of Point cloud to DSM stay in step as the survey grows."""

from __future__ import annotations

import argparse
import resource
import tempfile
from pathlib import Path

import laspy
import numpy as np
from common import print_table
from osgeo import gdal
from timing import QGIS_PROCESS, cost

CORNER = (500_000, 4_100_000)
TILE_M, PIXEL_M = 990, 30


def write_tile(path: Path, east_m: int, south_m: int) -> None:
    """One point a square metre in no order, with a roof on a quarter of the ground."""
    x, y = np.random.default_rng([east_m, south_m]).uniform(0, TILE_M, (2, TILE_M**2))
    is_roof = (x % 40 < 20) & (y % 40 < 20)
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.offsets = [*CORNER, 0]
    data = laspy.LasData(header)
    data.x, data.y, data.z = CORNER[0] + east_m + x, CORNER[1] - south_m - y, 100 + 10 * is_roof
    data.classification = np.where(is_roof, 6, 2).astype(np.uint8)
    data.write(path)


def write_reference(path: Path, side_m: int) -> None:
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), side_m // PIXEL_M, side_m // PIXEL_M)
    dataset.SetGeoTransform((CORNER[0], PIXEL_M, 0, CORNER[1], 0, -PIXEL_M))
    dataset.SetProjection("EPSG:32611")


def measure(folder: Path, side: int) -> list[str]:
    """The first `side` x `side` tiles; the others are skipped."""
    write_reference(folder / "image.tif", side * TILE_M)
    files = {"INPUT": "", "REFERENCE": "image.tif", "OUTPUT": "dsm.tif", "DTM": "dtm.tif"}
    arguments = [f"{name}={folder / file}" for name, file in files.items()]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    peak_mb = cost(
        QGIS_PROCESS, "run", "lidarunmixing:pointcloudtodsm", "--", *arguments, "CELL_SIZE=1"
    ).peak_mb
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return [str(side**2), f"{(side * TILE_M) ** 2 / 1e6:.0f}", f"{seconds:.0f}", f"{peak_mb:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sides", nargs="*", type=int, default=[1, 3, 6], help="tiles along a side")
    sides = parser.parse_args().sides
    with tempfile.TemporaryDirectory() as name:
        for row, column in np.ndindex(max(sides), max(sides)):
            write_tile(Path(name, f"{row}_{column}.laz"), column * TILE_M, row * TILE_M)
        rows = [measure(Path(name), side) for side in sides]
    header = ["tiles", "million points, and cells", "CPU seconds", "peak memory, MB"]
    print_table("Point cloud to DSM, with a DTM, at 1 m", header, rows)


if __name__ == "__main__":
    main()
