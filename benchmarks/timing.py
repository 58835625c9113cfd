"""Large scenes on disk, and the time and memory that `qgis_process` takes to unmix them."""

from __future__ import annotations

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import DATA, usgs
from osgeo import gdal, gdal_array

from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.simulate import sim1
from lidar_unmixing.core.spectra.library import Library
from lidar_unmixing.geodata.libraries import read_library
from lidar_unmixing.geodata.libraries.writing import write_library

SIDE = 1024
QGIS_PROCESS = shutil.which("qgis_process.bin") or "qgis_process"
RUNS = {
    "fcls": ["SCHEME=fcls"],
    "w-DSM": ["SCHEME=w-DSM", "LAMBDA=0.1", "SIGMA_HEIGHT=0.001"],
    "auto": ["SCHEME=auto"],
}
_NOISE = 0.002  # of reflectance, so that the repeats of a real scene differ
_BLOCK = 8  # pixels of one height


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float = 0

    def less(self, other: Cost) -> Cost:
        return Cost(self.seconds - other.seconds, self.cpu_seconds - other.cpu_seconds, self.peak_mb)

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, CPU {self.cpu_seconds:.1f} s"


class Case(NamedTuple):
    image: np.ndarray
    dsm: np.ndarray  # on the image's grid, or finer
    library: Library


def simulated(side: int, materials: int = 5, seed: int = 0) -> Case:
    """SIM1, with generated spectra where the public data is absent."""
    made = sim1(usgs() if DATA.is_dir() else None, shape=(side, side), materials=materials, seed=seed)
    return Case(made.image, made.dsm, made.library)


def berlin(side: int, heights_m: tuple[float, float] = (0, 30)) -> Case:
    """The real image and its 75 spectra, under blocks of random heights."""
    heights = np.random.default_rng(1).uniform(*heights_m, (-(-side // _BLOCK),) * 2)
    return _real("berlin", side, np.kron(heights, np.ones((_BLOCK, _BLOCK)))[:side, :side])


def berlin_under_1_m(side: int) -> Case:
    """With 30 × 30 heights to a pixel. They are drawn from the scene's polygons, and are no LiDAR."""
    heights = gdal.Open(str(DATA / "real/berlin/made_up_dsm.tif"))
    at_1_m = heights.ReadAsArray(buf_xsize=60 * 30, buf_ysize=80 * 30)
    return _real("berlin", side, repeated(at_1_m, 30 * side))


def muufl(side: int) -> Case:
    """Real image, spectra and LiDAR."""
    return _real("muufl", side, repeated(gdal_array.LoadFile(str(DATA / "real/muufl/dsm.tif")), side))


def _real(name: str, side: int, dsm: np.ndarray) -> Case:
    folder = DATA / "real" / name
    image = repeated(gdal_array.LoadFile(str(folder / "image.tif")).astype(np.float32) / 10000, side)
    image += _NOISE * np.random.default_rng(0).standard_normal(image.shape, np.float32)
    return Case(image, dsm, read_library(folder / "library.csv", feedback=Feedback()))


def repeated(values: np.ndarray, side: int) -> np.ndarray:
    repeats = [-(-side // length) for length in values.shape[-2:]]
    return np.ascontiguousarray(np.tile(values, repeats)[..., :side, :side])


def save(case: Case, folder: Path, repeats: int = 1, *, empty: int = 0) -> None:
    """As a plain Int16 GeoTIFF, `repeats` times down the page, of which the last `empty` are nodata."""
    counts, width_m = np.round(case.image * 10000).astype(np.int16), case.dsm.shape[1]
    for name, values, kind in (("image", counts, gdal.GDT_Int16), ("dsm", case.dsm[None], gdal.GDT_Float32)):
        bands, rows, columns = values.shape
        dataset = gdal.GetDriverByName("GTiff").Create(
            str(folder / f"{name}.tif"), columns, rows * repeats, bands, kind
        )
        dataset.SetGeoTransform((500000, width_m / columns, 0, 4100000, 0, -width_m / columns))
        dataset.SetProjection("EPSG:32611")
        for repeat in range(repeats - empty):
            dataset.WriteArray(values, 0, rows * repeat)
            dataset.FlushCache()
    table = np.column_stack([np.arange(len(counts)) + 1, case.library.spectra.T])
    header = ",".join(["band", *(name.replace(",", " ") for name in case.library.names)])
    np.savetxt(folder / "library.csv", table, delimiter=",", header=header, comments="")


def save_with_wavelengths(case: Case, folder: Path) -> None:
    """As `save`, but the bands have wavelengths, and the library keeps its attributes."""
    save(case, folder)
    dataset = gdal.Open(str(folder / "image.tif"), gdal.GA_Update)
    for number, wavelength in enumerate(case.library.wavelengths_nm, 1):
        dataset.GetRasterBand(number).SetMetadata(
            {"wavelength": f"{wavelength:g}", "wavelength_units": "Nanometers"}
        )
    write_library(case.library, folder / "library.csv", inputs=())


def timed(work: Callable[[], object]) -> Cost:
    """In this process."""
    start, start_cpu = time.perf_counter(), time.process_time()
    work()
    return Cost(time.perf_counter() - start, time.process_time() - start_cpu)


def bare_read(folder: Path) -> Cost:
    """Of the image and the DSM, by GDAL alone, a band of rows at a time."""

    def read() -> None:
        for name in ("image.tif", "dsm.tif"):
            dataset = gdal.Open(str(folder / name))
            for row in range(0, dataset.RasterYSize, 64):
                rows = min(64, dataset.RasterYSize - row)
                dataset.ReadAsArray(0, row, dataset.RasterXSize, rows, interleave="pixel")

    os.sync()
    return min(timed(read) for _ in range(2))  # the first may still come from the disk


def cost(*command: object) -> Cost:
    """The peak is polled, because the kernel's own figure for a child starts from this process's."""

    def children_cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, start_cpu, peak_kb = time.perf_counter(), children_cpu(), 0
    quiet = subprocess.DEVNULL
    with subprocess.Popen([str(part) for part in command], stdout=quiet, stderr=quiet) as process:
        status = Path(f"/proc/{process.pid}/status")
        while process.poll() is None:
            peaks = [int(line.split()[1]) for line in status.read_text().splitlines() if "VmHWM" in line]
            peak_kb = max([peak_kb, *peaks])
            time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"This failed: {command}")
    return Cost(time.perf_counter() - start, children_cpu() - start_cpu, peak_kb / 1024)


@cache
def start_up() -> Cost:
    return min(cost(QGIS_PROCESS, "help", "lidarunmixing:unmix") for _ in range(3))


def start_up_seconds() -> float:
    return start_up().seconds


def unmix_cost(folder: Path, run: str) -> Cost:
    """Less QGIS's start-up."""
    files = {"INPUT": "image.tif", "DSM": "dsm.tif", "ENDMEMBERS": "library.csv", "OUTPUT": "out.tif"}
    arguments = [*(f"{name}={folder / file}" for name, file in files.items()), *RUNS[run]]
    os.sync()
    return cost(QGIS_PROCESS, "run", "lidarunmixing:unmix", "--", *arguments).less(start_up())


def chosen_runs() -> list[str]:
    """Those that the command line names, or all."""
    return [run for run in RUNS if run in sys.argv[1:]] or list(RUNS)


def run_sections(*sections: Callable[[Path], None], need_data: Collection[Callable[[Path], None]]) -> None:
    """Those that the command line names, or all."""
    known = {section.__name__: section for section in sections}
    named = [word for word in sys.argv[1:] if word not in RUNS]
    if set(named) - set(known):
        sys.exit(f"Name sections among {', '.join(known)} and runs among {', '.join(RUNS)}, or none for all.")
    for name in named or known:
        if known[name] in need_data and not DATA.is_dir():
            print(f"Skipped {name}: the public data is not at {DATA}; set LIDAR_UNMIXING_DATA.")
            continue
        with tempfile.TemporaryDirectory() as scratch:
            known[name](Path(scratch))
