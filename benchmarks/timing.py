"""Large scenes on disk, and the time and memory that `qgis_process` takes to unmix them."""

from __future__ import annotations

import os
import shutil
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import DATA, usgs
from osgeo import gdal

from lidar_unmixing.core.simulate import Scene, sim1

SIDE = 1024
QGIS_PROCESS = shutil.which("qgis_process.bin") or "qgis_process"
RUNS = {
    "fcls": ["SCHEME=fcls"],
    "w-DSM": ["SCHEME=w-DSM", "LAMBDA=0.1", "SIGMA_HEIGHT=0.001"],
    "auto": ["SCHEME=auto"],
}


class Cost(NamedTuple):
    seconds: float
    peak_mb: float


def scene(side: int, materials: int = 5, seed: int = 0) -> Scene:
    """SIM1, with generated spectra where the public data is absent."""
    return sim1(usgs() if DATA.is_dir() else None, shape=(side, side), materials=materials, seed=seed)


def save(made: Scene, folder: Path, repeats: int = 1, *, empty: int = 0) -> None:
    """As a plain Int16 GeoTIFF, `repeats` times down the page, of which the last `empty` are nodata."""
    counts = np.round(made.image * 10000).astype(np.int16)
    for name, values, kind in (("image", counts, gdal.GDT_Int16), ("dsm", made.dsm[None], gdal.GDT_Float32)):
        bands, rows, columns = values.shape
        dataset = gdal.GetDriverByName("GTiff").Create(
            str(folder / f"{name}.tif"), columns, rows * repeats, bands, kind
        )
        dataset.SetGeoTransform((500000, 1, 0, 4100000, 0, -1))
        dataset.SetProjection("EPSG:32611")
        for repeat in range(repeats - empty):
            dataset.WriteArray(values, 0, rows * repeat)
            dataset.FlushCache()
    table = np.column_stack([np.arange(len(counts)) + 1, made.library.spectra.T])
    header = ",".join(["band", *(f"material {number}" for number in range(1, table.shape[1]))])
    np.savetxt(folder / "library.csv", table, delimiter=",", header=header, comments="")


def cost(*command: object) -> Cost:
    """The peak is polled, because the kernel's own figure for a child starts from this process's."""
    start, peak_kb = time.perf_counter(), 0
    quiet = subprocess.DEVNULL
    with subprocess.Popen([str(part) for part in command], stdout=quiet, stderr=quiet) as process:
        status = Path(f"/proc/{process.pid}/status")
        while process.poll() is None:
            peak_kb = max(
                [
                    peak_kb,
                    *(int(line.split()[1]) for line in status.read_text().splitlines() if "VmHWM" in line),
                ]
            )
            time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"This failed: {command}")
    return Cost(time.perf_counter() - start, peak_kb / 1024)


def start_up_seconds() -> float:
    return min(cost(QGIS_PROCESS, "help", "lidarunmixing:unmix").seconds for _ in range(3))


def unmix_cost(folder: Path, run: str, *extra: str, tries: int = 1) -> Cost:
    files = {"INPUT": "image.tif", "DSM": "dsm.tif", "ENDMEMBERS": "library.csv", "OUTPUT": "out.tif"}
    arguments = [*(f"{name}={folder / file}" for name, file in files.items()), *RUNS[run], *extra]
    os.sync()
    return min(cost(QGIS_PROCESS, "run", "lidarunmixing:unmix", "--", *arguments) for _ in range(tries))
