"""Map land cover against a rule on NDVI and height.

scripts/benchmark landcover [towns] [left_out] [hyperspectral] [speed] [picture]
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, ROOT, print_table
from osgeo import gdal
from scipy import ndimage
from scipy.cluster.vq import kmeans2
from scipy.special import expit
from timing import QGIS_PROCESS, cost, run_sections

from lidar_unmixing.algorithms.display.colours import material_colours, rgb
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.landcover import indices, rules, structure
from lidar_unmixing.core.simulate import Scene, town
from lidar_unmixing.core.window import Window
from lidar_unmixing.geodata.images.cube import open_cube
from lidar_unmixing.geodata.land_cover import land_cover_files
from lidar_unmixing.geodata.scenes import made_up_grid, write_image, write_planes

PLACES, PIXELS_M = ("suburb", "square", "villas", "farm", "river"), (1, 10)
ALTERNATIVES = {  # to the constants that were chosen on the towns
    (indices, "BARE_QUANTILE"): (0.1, 0.4),
    (indices, "FINE_STEP"): (0.17, 0.33),
    (structure, "RAISED_M"): (1.5, 2.5),
    (structure, "EDGE_SHARE"): (0.0, 0.5),
    (rules, "PATCH_M"): (6.0, 16.0),
}
COVER_OF = {"grass": "low vegetation"} | dict.fromkeys(
    ("asphalt", "pavement", "road", "soil"), "paved or bare"
)


def towns(scratch: Path) -> None:
    errors = np.stack([_rule_on_towns(), _on_towns(scratch)], axis=2).reshape(len(PLACES), -1)
    rows = {**dict(zip(PLACES, errors)), "geometric mean": _mean(errors), "less river": _mean(errors[:-1])}
    header = ["place", *(f"{name}, {m} m" for m in PIXELS_M for name in ("rule", "Map land cover"))]
    print_table("Wrong class at 1 m", header, ([name, *_figures(row)] for name, row in rows.items()))


def left_out(scratch: Path) -> None:
    """Each place is scored with the constants that do best on the other four, chosen one by one."""
    shipped, chosen = _on_towns(scratch), [{} for _ in PLACES]
    for constant, values in ALTERNATIVES.items():
        tables = {getattr(*constant): shipped}
        for value in values:
            with _changed({constant: value}):
                tables[value] = _on_towns(scratch)
        for place, own in enumerate(chosen):
            means = {value: np.log(np.delete(table, place, axis=0)).mean() for value, table in tables.items()}
            own[constant] = min(means, key=means.get)
    errors = []
    for place, own in zip(PLACES, chosen):
        with _changed(own):
            errors.append(_on_towns(scratch, [place])[0])
    ratios = np.array(errors) / _rule_on_towns()
    rows = [[place, *_figures(row), *own.values()] for place, row, own in zip(PLACES, ratios, chosen)]
    rows += [["geometric mean", *_figures(_mean(ratios))], ["less river", *_figures(_mean(ratios[:-1]))]]
    header = ["place", *(f"{m} m" for m in PIXELS_M), *(name for _, name in ALTERNATIVES)]
    print_table("Wrong class over the rule's, left out", header, rows)


def hyperspectral(scratch: Path) -> None:
    muufl, berlin, rows = DATA / "real/muufl", DATA / "real/berlin", []
    for metres, name in ((1, "image.tif"), (3, "image_3m.tif")):
        pair, truth = (muufl / name, muufl / "dsm.tif"), _covers(muufl / "truth.tif")
        errors = _wrong(_rule(*pair), truth), _wrong(_mapped(*pair, scratch), truth)
        rows.append([f"MUUFL, {metres} m", "wrong class", *_figures(errors)])
    pair, truth = (berlin / "image.tif", berlin / "made_up_dsm.tif"), _covers(berlin / "truth.tif")
    maps = _coarser(_rule(*pair), 20), _coarser(_mapped(*pair, scratch), 20)
    errors = [np.sqrt(np.nanmean((found - truth)[: rules.WATER] ** 2)) for found in maps]
    rows.append(["Berlin, 30 m, made-up heights", "RMSE at 30 m", *_figures(errors)])
    print_table("Hyperspectral images", ["scene", "measure", "rule", "Map land cover"], rows)


def speed(scratch: Path) -> None:
    """Against Unmix with the library that it drew, on a simulated town of four bands."""
    scene, copies = town(shape=(300, 300)), 7
    bands = [8, 16, 27, 46]
    library = replace(scene.library, wavelengths_nm=scene.library.wavelengths_nm[bands])
    image, dsm = np.tile(scene.image[bands], (copies, copies)), np.tile(scene.dsm, (copies, copies))
    image_file, dsm_file = _saved(replace(scene, image=image, dsm=dsm, library=library), 1, scratch)
    files = f"INPUT={image_file}", f"DSM={dsm_file}", f"OUTPUT={scratch / 'out.tif'}"
    runs = {"maplandcover": "LIBRARY", "unmix": "ENDMEMBERS"}
    for name, key in runs.items():
        used = cost(QGIS_PROCESS, "run", f"lidarunmixing:{name}", "--", *files, f"{key}={scratch}/l.csv")
        print(f"{name}, {len(dsm)} pixels a side: {used}, {used.peak_mb:.0f} MB")


def picture(scratch: Path) -> None:
    """Redraws docs/land_cover.png."""
    import matplotlib.pyplot as plt
    from matplotlib.patches import Patch

    scene, pixel_m, colours = town(seed=1), 5, rgb(material_colours(rules.COVERS)) / 255
    coarse = replace(scene, image=_coarser(scene.image, pixel_m))
    found = _mapped(*_saved(coarse, pixel_m, scratch), scratch)
    truth = _merged(dict(zip(scene.library.materials, scene.abundances)))
    photo = np.moveaxis(coarse.image[[26, 16, 7]], 0, -1)
    panels = {
        f"Image, {pixel_m} m": (photo / np.percentile(photo, 99)).clip(0, 1) ** 0.7,
        "LiDAR heights, 1 m": scene.dsm,
        "Map land cover, 1 m": colours[found.argmax(axis=0)],
        "Truth": colours[truth.argmax(axis=0)],
    }
    figure, axes = plt.subplots(1, len(panels), figsize=(11, 3.3))
    for axis, (title, values) in zip(axes, panels.items()):
        axis.imshow(values, cmap="cividis", interpolation="nearest")
        axis.set_title(title)
        axis.axis("off")
    keys = [Patch(color=colour, label=name) for colour, name in zip(colours, rules.COVERS[: rules.WATER])]
    figure.legend(handles=keys, loc="lower right", ncol=len(keys), frameon=False)
    figure.text(0.005, 0.035, "A simulated town, 160 m across")
    figure.subplots_adjust(0.005, 0.1, 0.995, 0.91, 0.03)
    figure.savefig(ROOT / "docs" / "land_cover.png", dpi=100, metadata={"Software": None})
    print(f"Wrong class in the picture: {_wrong(found, truth):.3f}")


def _rule(image: Path, dsm: Path) -> np.ndarray:
    """Green or not by two clusters of NDVI, and raised or not at 2 m, on the heights' grid."""
    cube, (heights,) = open_cube(image, feedback=Feedback()), _bands(dsm).values()
    spectra, _ = cube.read(Window(0, 0, *cube.grid.shape))
    ndvi = indices.indices_of(spectra, indices.band_groups(cube.wavelengths_nm)).ndvi.astype(float)
    low, high = np.sort(kmeans2(ndvi.ravel(), np.percentile(ndvi, [15, 85]), iter=20, minit="matrix")[0])
    share = np.clip((ndvi - low) / (high - low), 0.02, 0.98)
    green = ndimage.zoom(share, len(heights) / len(share), order=1, mode="nearest", grid_mode=True)
    heights = np.nan_to_num(heights, nan=np.nanmedian(heights))
    if np.percentile(heights, 25) > 1:
        heights -= ndimage.uniform_filter(ndimage.grey_opening(heights, 31), 15)
    raised = expit(2 * (heights - 2))
    shares = [leaves * level for leaves in (1 - green, green) for level in (raised, 1 - raised)]
    return ndimage.gaussian_filter([*shares, 0 * green], (0, 1, 1))


def _town(place: str, pixel_m: int) -> tuple[Path, Path]:
    return DATA / f"towns/{place}/image_{pixel_m}m.tif", DATA / f"towns/{place}/dsm.tif"


def _town_error(place: str, found: np.ndarray) -> float:
    return _wrong(found, _covers(DATA / f"towns/{place}/cover_truth.tif"))


def _rule_on_towns() -> np.ndarray:
    return np.array([[_town_error(place, _rule(*_town(place, m))) for m in PIXELS_M] for place in PLACES])


def _on_towns(scratch: Path, places: Any = PLACES) -> np.ndarray:
    return np.array(
        [[_town_error(place, _mapped(*_town(place, m), scratch)) for m in PIXELS_M] for place in places]
    )


@contextmanager
def _changed(constants: dict[tuple[Any, str], float]) -> Iterator[None]:
    before = {constant: getattr(*constant) for constant in constants}
    for constant, value in constants.items():
        setattr(*constant, value)
    yield
    for constant, value in before.items():
        setattr(*constant, value)


def _mapped(image: Path, dsm: Path, scratch: Path) -> np.ndarray:
    land_cover_files(image, scratch / "cover.tif", dsm=dsm)
    return _covers(scratch / "cover.tif")


def _saved(scene: Scene, pixel_m: int, scratch: Path) -> tuple[Path, Path]:
    image, dsm = scratch / "image.tif", scratch / "dsm.tif"
    write_image(str(image), made_up_grid(scene.image.shape[1:], pixel_m), scene, {}, Feedback())
    write_planes(str(dsm), made_up_grid(scene.dsm.shape), ["height"], scene.dsm, Feedback())
    return image, dsm


def _bands(path: Path) -> dict[str, np.ndarray]:
    dataset = gdal.Open(str(path))
    bands = map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1))
    return {
        band.GetDescription(): np.where(band.GetMaskBand().ReadAsArray(), band.ReadAsArray(), np.nan)
        * (band.GetScale() or 1.0)
        for band in bands
    }


def _merged(materials: dict[str, np.ndarray]) -> np.ndarray:
    nothing = 0 * next(iter(materials.values()))
    return np.array(
        [
            sum((plane for name, plane in materials.items() if COVER_OF.get(name, name) == cover), nothing)
            for cover in rules.COVERS
        ]
    )


def _covers(path: Path) -> np.ndarray:
    return _merged(_bands(path))


def _coarser(planes: np.ndarray, times: int) -> np.ndarray:
    return planes.reshape(len(planes), -1, times, planes.shape[2] // times, times).mean(axis=(2, 4))


def _wrong(found: np.ndarray, truth: np.ndarray) -> float:
    """As a mean over the classes that have labels, and among those alone."""
    labelled, known = np.nansum(truth, axis=(1, 2)) > 0, np.isfinite(truth).all(axis=0)
    mapped, true = (planes[labelled][:, known].argmax(axis=0) for planes in (found, truth))
    return float(np.mean([np.mean(mapped[true == code] != code) for code in np.unique(true)]))


def _mean(rows: np.ndarray) -> np.ndarray:
    return np.exp(np.log(rows).mean(axis=0))


def _figures(values: Any) -> list[str]:
    return [f"{value:.3f}" for value in values]


if __name__ == "__main__":
    run_sections(towns, left_out, hyperspectral, speed, picture, need_data=(towns, left_out, hyperspectral))
