"""How well the libraries of Find materials unmix scenes with independent truth.

python benchmarks/materials.py [DATA_FOLDER [WORD ...]]
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import numpy as np
from osgeo import gdal

from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.spectra.library import Library
from lidar_unmixing.geodata.extraction import extract_library
from lidar_unmixing.geodata.finding import find_materials
from lidar_unmixing.geodata.images.cube import open_cube
from lidar_unmixing.geodata.libraries import write_library
from lidar_unmixing.geodata.lidar.heights import open_heights
from lidar_unmixing.geodata.run import unmix_files

RAREST = 0.02  # a class that dominates a smaller share of the labelled pixels is not scored
CASES = {  # folder, image, heights, truth, and the count of materials
    "MUUFL, 1 m": ("real/muufl", "image.tif", "dsm.tif", "truth.tif", 4),
    "MUUFL, no heights": ("real/muufl", "image.tif", "", "truth.tif", 4),
    "MUUFL, 3 m": ("real/muufl", "image_3m.tif", "dsm.tif", "truth_3m.tif", 4),
    "Jasper Ridge": ("scenes/jasper", "image.tif", "", "reference.tif", 4),
    "Savanna": ("real/savanna", "image.tif", "dsm.tif", "truth.tif", 4),
    "Potsdam, 30 m": ("real/potsdam", "image.tif", "", "truth.tif", 5),
    "Berlin, 30 m": ("real/berlin", "image.tif", "", "truth.tif", 4),
    "Berlin, made-up heights": ("real/berlin", "image.tif", "made_up_dsm.tif", "truth.tif", 4),
}


def read(path: Path) -> np.ndarray:
    dataset = gdal.Open(str(path))
    values = dataset.ReadAsArray().astype(float)
    return np.where(values == dataset.GetRasterBand(1).GetNoDataValue(), np.nan, values)


def wrong(fractions: np.ndarray, truth: np.ndarray) -> float:
    """The mean over classes of the share with the wrong dominant material, under the best naming."""
    known = np.isfinite(truth).all(axis=0) & np.isfinite(fractions).all(axis=0)
    found, true = fractions[:, known].argmax(axis=0), truth[:, known].argmax(axis=0)
    classes = np.flatnonzero(np.bincount(true) >= RAREST * true.size)
    shares = [np.bincount(found[true == k], minlength=len(fractions)) / np.sum(true == k) for k in classes]
    return float(1 - np.max(shares, axis=0).sum() / len(classes))


def row(folder: Path, image: str, heights: str, truth: str, count: int) -> list[str]:
    quiet, dsm_file = Feedback(), folder / heights if heights else None
    cube = open_cube(folder / image, feedback=quiet)
    dsm = open_heights(dsm_file, cube.grid, feedback=quiet) if dsm_file else None

    def score(library: Library) -> str:
        with tempfile.TemporaryDirectory() as scratch:
            spectra, plain, lit = (Path(scratch, name) for name in ("library.csv", "plain.tif", "lit.tif"))
            write_library(library, spectra, inputs=[])
            unmix_files(folder / image, spectra, plain, normalised=lit, dsm=dsm_file, add_shade=True)
            return f"{wrong(read(lit), read(folder / truth)):.1%}"

    given, chosen = (find_materials(cube, count=n, dsm=dsm, feedback=quiet).library for n in (count, None))
    extremes, _ = extract_library(cube, count=count, dsm=dsm, feedback=quiet)
    cube.close()
    return [str(count), score(given), score(extremes), str(len(chosen.materials)), score(chosen)]


def main(data: Path, words: list[str]) -> None:
    print("| scene | `COUNT` | Find materials | Extract endmembers | count chosen | with that count |")
    print("|---" * 6 + "|")
    for title, (folder, *case) in CASES.items():
        if not (data / folder).is_dir():
            print(f"Skipping {title}: {data / folder} is absent.", file=sys.stderr)
        elif not words or any(word in title for word in words):
            print(f"| {title} | {' | '.join(row(data / folder, *case))} |", flush=True)


if __name__ == "__main__":
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else default, sys.argv[2:])
