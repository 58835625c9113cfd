"""Spectral angle of extracted endmembers to the reference spectra: Jasper Ridge, MUUFL and the town.

python benchmarks/extraction.py [DATA_FOLDER]
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from lidar_unmixing.core.extraction.corners import lifted, nfindr, vca
from lidar_unmixing.core.extraction.subspace import principal_axes
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.simulate import town
from lidar_unmixing.core.window import Window
from lidar_unmixing.geodata.extraction import extract_library
from lidar_unmixing.geodata.images.cube import open_cube
from lidar_unmixing.geodata.libraries import read_library
from lidar_unmixing.geodata.lidar.heights import open_heights
from lidar_unmixing.geodata.rasters.grid import Grid
from lidar_unmixing.geodata.writing.writer import RasterWriter

SEEDS = range(5)


def mean_angle_deg(found: np.ndarray, reference: np.ndarray) -> float:
    """Over the one-to-one pairing with the least total angle."""
    found, reference = (spectra / np.linalg.norm(spectra, axis=1)[:, None] for spectra in (found, reference))
    angles = np.degrees(np.arccos((reference @ found.T).clip(-1, 1)))
    return float(angles[linear_sum_assignment(angles)].mean())


def textbook(pixels: np.ndarray, count: int, method: str, seed: int) -> np.ndarray:
    """One start, every pixel allowed, and the corner pixels as they are."""
    mean, _, axes = principal_axes(pixels)
    points = lifted((pixels - mean) @ axes[:, : count - 1])
    corners = vca(points, np.random.default_rng(seed))
    return pixels[nfindr(points, corners) if method == "N-FINDR" else corners]


def compare(title: str, image: Path, reference: np.ndarray, dsm: Path | None = None) -> None:
    quiet = Feedback()
    cube = open_cube(image, feedback=quiet)
    heights = open_heights(dsm, cube.grid, feedback=quiet) if dsm else None
    values, valid = cube.read(Window(0, 0, *cube.grid.shape))
    count, cells = len(reference), []
    for method in ("N-FINDR", "VCA"):
        plain, ours = [], []
        for seed in SEEDS:
            plain.append(textbook(values[:, valid].T, count, method, seed))
            library, _ = extract_library(
                cube, count=count, method=method, seed=seed, dsm=heights, feedback=quiet
            )
            ours.append(library.spectra[:, cube.bands])
        for runs in (ours, plain):
            angles = [mean_angle_deg(spectra, reference[:, cube.bands]) for spectra in runs]
            cells.append(f"{np.mean(angles):.1f} ({max(angles):.1f})")
    estimate = len(extract_library(cube, dsm=heights, feedback=quiet)[1])
    print(f"| {title} | {' | '.join(cells)} | {estimate} for {count} |")
    cube.close()


def write(path: Path, values: np.ndarray) -> Path:
    grid = Grid(*values.shape[1:], (0, 1, 0, 0, 0, -1))
    with RasterWriter(str(path), grid, [""] * len(values)) as writer:
        writer.write(Window(0, 0, *grid.shape), values)
    return path


def main(data: Path) -> None:
    print(
        "| scene | N-FINDR | textbook N-FINDR | VCA | textbook VCA | count estimated |\n" + "|---" * 6 + "|"
    )
    for name, title in (("jasper", "Jasper Ridge"), ("muufl", "MUUFL")):
        folder = data / "scenes" / name
        if not folder.is_dir():
            print(f"Skipping {title}: {folder} is absent.", file=sys.stderr)
            continue
        library = read_library(folder / "endmembers.csv", feedback=Feedback())
        compare(title, folder / "image.tif", library.spectra)
        if (folder / "dsm.tif").exists():
            sunlit = library.spectra[np.array(library.names) != "shadow"]
            compare(f"{title} less shadow", folder / "image.tif", sunlit)
            compare(f"{title} less shadow, with DSM", folder / "image.tif", sunlit, folder / "dsm.tif")
    scene = town(seed=7)
    with tempfile.TemporaryDirectory() as scratch:
        image, dsm = (
            write(Path(scratch, "image.tif"), scene.image),
            write(Path(scratch, "dsm.tif"), scene.dsm[None]),
        )
        compare("simulated town", image, scene.library.spectra)
        compare("simulated town, with DSM", image, scene.library.spectra, dsm)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared" / "data")
