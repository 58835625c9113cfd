"""Sharpen against interpolation on labelled scenes, and against GDAL's warp for speed.

scripts/benchmark sharpen [towns] [left_out] [hyperspectral] [speed]
"""

from __future__ import annotations

import csv
import sys
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import DATA, print_table
from osgeo import gdal
from scipy import ndimage
from timing import QGIS_PROCESS, cost, repeated, run_sections, start_up

from lidar_unmixing.core.simulate import town
from lidar_unmixing.geodata.run import unmix_files
from lidar_unmixing.geodata.sharpening import sharpen_files

_PIXELS, _RATIO = 600, 10
# The constants that matter most, with the values to choose among: without a guide, and with one.
_RELIEF = {"labelling._HEIGHT_WEIGHTS": [(1.5, 0.7, relief) for relief in (0.01, 0.5, 1.0)]}
_CHOICES = (
    {**_RELIEF, "model.ROUNDS": [1, 2, 3, 4]},
    {
        **_RELIEF,
        "labelling._GUIDED_PER_MATERIAL": [6, 12],
        "model._GUIDED_ROUNDS": [1, 2],
        "model._GUIDED_CONTRAST": [1, 1.4],
    },
)
_WARP = """
import sys
from osgeo import gdal
options = ["TILED=YES", "INTERLEAVE=BAND", "COMPRESS=DEFLATE", "ZLEVEL=1"]
gdal.Warp(sys.argv[2], sys.argv[1], xRes=1, yRes=1, resampleAlg="bilinear", creationOptions=options)
"""


def towns(scratch: Path) -> None:
    errors, drifts = {}, []
    for place in _places():
        folder = DATA / "towns" / place["folder"]
        coarse = _unmixed(folder / "image_10m.tif", folder / "library.csv", folder / "dsm.tif", scratch)
        maps = _fine_maps(coarse, folder / "dsm.tif", folder / "photo.tif")
        errors[place["case"]] = [float(place["forest"]), *(_wrong(m, folder / "truth_1m.tif") for m in maps)]
        drifts += [_drift(coarse, fine) for fine in maps[1:]]
    errors["geometric mean"] = np.exp(np.log(list(errors.values())).mean(axis=0))
    errors["over the forest"] = errors["geometric mean"] / errors["geometric mean"][0]
    header = ["place", "forest", "interpolated", "Sharpen", "with the photograph"]
    print_table(
        "Wrong class at 1 m, from 10 m", header, ([name, *_figures(row)] for name, row in errors.items())
    )
    print(
        f"\nNo total moved by more than {max(drifts):.2f} points.\n"
        "The images are four-band 8-bit photographs, blurred and averaged. The heights are blurred, up to\n"
        "2 m off, and probably not LiDAR. The guide is the photograph that the image was made from, so it\n"
        "helps more than a real one would. `river` is easy, and flatters the mean."
    )


def left_out(scratch: Path) -> None:
    """Each town is scored with the constants that suit the other four best."""
    places, tables = _places(), ([], [])
    for place in places:
        folder = DATA / "towns" / place["folder"]
        coarse = _unmixed(folder / "image_10m.tif", folder / "library.csv", folder / "dsm.tif", scratch)
        for table, choices, guide in zip(tables, _CHOICES, (None, folder / "photo.tif")):
            table.append([])
            for values in product(*choices.values()):
                with ExitStack() as stack:
                    for name, value in zip(choices, values):
                        stack.enter_context(patch(f"lidar_unmixing.core.sharpening.{name}", value))
                    sharpen_files(coarse, scratch / "fine.tif", dsm=folder / "dsm.tif", guide=guide)
                table[-1].append(_wrong(scratch / "fine.tif", folder / "truth_1m.tif"))
    rows = []
    for name, logs in zip(("Sharpen", "with the photograph"), map(np.log, tables)):
        chosen = np.array([own[(logs.sum(axis=0) - own).argmin()] for own in logs])
        rows.append([name, *_figures(np.exp([*chosen, chosen.mean()]))])
    print_table(
        "Wrong class, left out", ["run", *(place["case"] for place in places), "geometric mean"], rows
    )


def hyperspectral(scratch: Path) -> None:
    muufl, berlin, rows = DATA / "real/muufl", DATA / "real/berlin", []
    for metres in (3, 9):
        image = _averaged(muufl / "image.tif", metres, scratch)
        coarse = _unmixed(image, muufl / "sampled_library.csv", muufl / "dsm.tif", scratch)
        maps = _fine_maps(coarse, muufl / "dsm.tif")
        errors = [_wrong(each, muufl / "sampled_truth.tif") for each in maps]
        rows.append(
            [f"MUUFL, {metres} m to 1 m", "wrong class", *_figures([*errors, _drift(coarse, maps[1])])]
        )
    # Berlin's truth is at 30 m, so the result is averaged to that.
    for times in (1, 3):
        image = _averaged(berlin / "image.tif", times, scratch)
        coarse = _unmixed(image, berlin / "library.csv", berlin / "made_up_dsm.tif", scratch)
        maps = _fine_maps(coarse, berlin / "made_up_dsm.tif")
        errors = [_rmse(each, berlin / "truth.tif") for each in maps]
        name = f"Berlin with made-up heights, {30 * times} m to 1.5 m"
        rows.append([name, "RMSE at 30 m", *_figures([*errors, _drift(coarse, maps[1])])])
    header = ["scene", "measure", "interpolated", "Sharpen", "largest change of a total, points"]
    print_table("Hyperspectral images", header, rows)
    print("\nBerlin's heights are no LiDAR: they are drawn from the polygons that also give its truth.")


def speed(scratch: Path) -> None:
    made, side = town(shape=(300, 300)), _PIXELS * _RATIO
    rng, names = np.random.default_rng(0), made.library.names
    fractions = repeated(made.abundances.reshape(-1, 30, _RATIO, 30, _RATIO).mean(axis=(2, 4)), _PIXELS)
    fractions += rng.uniform(0, 0.05, fractions.shape)  # so that the repeats differ, and compress no better
    heights = repeated(made.dsm - ndimage.grey_opening(made.dsm, 61), side) + np.arange(side) / 50
    photo = repeated((made.image[[25, 15, 7]] * 600).clip(1, 255).astype(np.uint8), side)
    coarse = _saved(
        scratch / "coarse.tif", (fractions / fractions.sum(axis=0)).astype(np.float32), _RATIO, names
    )
    dsm, guide = (
        _saved(scratch / "dsm.tif", heights[None].astype(np.float32)),
        _saved(scratch / "rgb.tif", photo),
    )

    warp = cost(sys.executable, "-c", _WARP, coarse, scratch / "warped.tif")
    rows = [["GDAL's bilinear warp", warp, "", "", f"{warp.peak_mb:.0f}"]]
    for name, more in (("Sharpen", []), ("with a guide", [f"GUIDE={guide}"])):
        files = [
            f"INPUT={coarse}",
            f"DSM={dsm}",
            f"OUTPUT={scratch}/out.tif",
            f"CLASSES={scratch}/classes.tif",
        ]
        spent = cost(QGIS_PROCESS, "run", "lidarunmixing:sharpen", "--", *files, *more).less(start_up())
        times = f"{spent.seconds / warp.seconds:.1f}", f"{spent.cpu_seconds / warp.cpu_seconds:.1f}"
        rows.append([name, spent, *times, f"{spent.peak_mb:.0f}"])
    title = f"{_PIXELS}² pixels of {len(names)} materials to {side}² cells, less QGIS's start-up"
    print_table(title, ["run", "time", "× the warp", "× its CPU time", "peak MB"], rows)


def _places() -> list[dict[str, str]]:
    with open(DATA / "towns/finemaps.tsv", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def _unmixed(image: Path, library: Path, dsm: Path, scratch: Path) -> Path:
    unmix_files(image, library, scratch / "coarse.tif", dsm=dsm)
    return scratch / "coarse.tif"


def _fine_maps(coarse: Path, dsm: Path, guide: Path | None = None) -> list[Path]:
    """Interpolated, sharpened, and sharpened with any guide."""
    plain, sharp, guided = (coarse.with_name(f"{name}.tif") for name in ("plain", "sharp", "guided"))
    grid = sharpen_files(coarse, sharp, dsm=dsm).grid
    gdal.Translate(str(plain), str(coarse), width=grid.columns, height=grid.rows, resampleAlg="bilinear")
    if guide:
        sharpen_files(coarse, guided, dsm=dsm, guide=guide)
    return [plain, sharp, guided] if guide else [plain, sharp]


def _averaged(image: Path, times: int, scratch: Path) -> Path:
    source, path = gdal.Open(str(image)), scratch / "averaged.tif"
    columns, rows = source.RasterXSize // times, source.RasterYSize // times
    whole_pixels = [0, 0, columns * times, rows * times]
    gdal.Translate(str(path), source, srcWin=whole_pixels, width=columns, height=rows, resampleAlg="average")
    return path


def _bands(path: Path) -> dict[str, np.ndarray]:
    dataset = gdal.Open(str(path))
    return {
        band.GetDescription(): np.where(
            band.GetMaskBand().ReadAsArray(), band.ReadAsArray() * (band.GetScale() or 1.0), np.nan
        )
        for band in map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1))
    }


def _at_labels(fine: Path, truth: Path) -> tuple[np.ndarray, np.ndarray]:
    """The map, averaged to the truth's pixels, and the truth: both (materials, labelled pixels)."""
    true, found = _bands(truth), _bands(fine)
    times = round(gdal.Open(str(truth)).GetGeoTransform()[1] / gdal.Open(str(fine)).GetGeoTransform()[1])
    planes = np.array([found[name] for name in true])
    rows, columns = (size // times for size in planes.shape[1:])
    planes = planes.reshape(-1, rows, times, columns, times).mean(axis=(2, 4))
    labels = np.array(list(true.values()))[:, :rows, :columns]
    known = np.isfinite(planes + labels).all(axis=0)
    return planes[:, known], labels[:, known]


def _wrong(fine: Path, truth: Path) -> float:
    """As a mean over the classes."""
    found, true = (values.argmax(axis=0) for values in _at_labels(fine, truth))
    return float(np.mean([np.mean(found[true == code] != code) for code in np.unique(true)]))


def _rmse(fine: Path, truth: Path) -> float:
    return float(np.sqrt(np.mean(np.subtract(*_at_labels(fine, truth)) ** 2)))


def _drift(coarse: Path, fine: Path) -> float:
    before = _bands(coarse)
    return max(
        100 * abs(np.nanmean(plane) - np.nanmean(before[name])) for name, plane in _bands(fine).items()
    )


def _figures(values: list[float]) -> list[str]:
    return [f"{value:.3f}" for value in values]


def _saved(path: Path, values: np.ndarray, pixel_m: float = 1, names: tuple[str, ...] = ()) -> Path:
    kind = gdal.GDT_Byte if values.dtype == np.uint8 else gdal.GDT_Float32
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), *values.shape[::-1], kind, ["TILED=YES"])
    dataset.SetGeoTransform((500000, pixel_m, 0, 4100000, 0, -pixel_m))
    dataset.SetProjection("EPSG:32611")
    dataset.WriteArray(values)
    for number, name in enumerate(names, 1):
        dataset.GetRasterBand(number).SetDescription(name)
    return path


if __name__ == "__main__":
    run_sections(towns, left_out, hyperspectral, speed, need_data=(towns, left_out, hyperspectral))
