"""Surface and terrain models from a point cloud."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np
from osgeo import gdal, gdal_array
from scipy import ndimage

from ...core.errors import HeightError
from ...core.feedback import Feedback
from ...core.window import cover
from ..images.formats import open_image
from ..rasters.datasets import display_name, gdal_errors
from ..rasters.grid import Grid, Reprojection, describe, horizontal_crs, needs_reprojection
from ..writing.provenance import run_metadata
from ..writing.staging import staged
from ..writing.writer import TILE, RasterWriter
from .las import METRES_PER_UNIT, Cloud, open_cloud

MAX_PIXELS = 100_000_000
_GROUND_SEARCH_PIXELS = 300
_GROUND_SMOOTHING_PASSES = 10


@dataclass(frozen=True)
class Gridded:
    points: int  # those that fell on the grid
    coverage: float  # the share of pixels that have a height


def point_cloud_to_dsm(
    source: str | os.PathLike,
    reference: str | os.PathLike,
    output: str,
    *,
    dtm: str = "",
    fill_pixels: int = 3,
    crs_wkt: str = "",
    z_unit: str = "",
    feedback: Feedback,
) -> Gridded:
    """Write the highest return in each pixel of `reference`, and the ground's height if `dtm` is given.

    Holes up to `fill_pixels` wide are filled. `crs_wkt` and `z_unit`, a key of `METRES_PER_UNIT`,
    replace what the cloud declares.
    """
    cloud, (image, _) = open_cloud(source), open_image(reference, Feedback())
    grid, name = image.grid, display_name(cloud.path)
    _check_reference(grid, image.name)
    with staged([output, dtm], inputs=[cloud.path, *image.files]) as (dsm_draft, dtm_draft):
        crs_wkt = crs_wkt or cloud.crs_wkt
        if not (horizontal_crs(crs_wkt) and horizontal_crs(grid.crs_wkt)):
            feedback.note(
                "The points or the reference have no CRS, so their coordinates are taken to be the same."
            )
        unit_m = METRES_PER_UNIT[z_unit] if z_unit else _z_unit_m(cloud, crs_wkt or grid.crs_wkt, feedback)
        cells = _Cells(grid, with_ground=bool(dtm))
        _gather(cloud, crs_wkt, unit_m, cells, feedback.part(0, 0.8))
        if not cells.points:
            raise HeightError(
                f"'{name}' ({describe(cloud.extent)}) does not overlap the reference "
                f"({describe(grid.extent)}); choose points of the same place, or give their CRS in CRS."
            )
        if dtm and not cells.ground_count.any():
            raise HeightError(
                f"'{name}' has no points classified as ground here, so it gives no terrain model; leave DTM "
                "empty, and Unmix will estimate the ground from the surface model."
            )
        surface = _filled(cells.highest.reshape(grid.shape), fill_pixels, feedback.part(0.8, 0.85))
        coverage = np.count_nonzero(~np.isnan(surface)) / surface.size
        tell = feedback.warn if coverage < 0.5 else feedback.note
        tell(f"{cells.points:,} points give heights for {coverage:.1%} of the reference's pixels.")
        settings = {"input": cloud.path, "fill": fill_pixels, "z_unit_m": unit_m}
        metadata = run_metadata(feedback, **settings)
        _write(dsm_draft, grid, "surface height", surface, metadata, feedback.part(0.85, 0.9))
        if dtm:
            terrain = _terrain(cells, surface, feedback.part(0.9, 0.95))
            _write(dtm_draft, grid, "terrain height", terrain, metadata, feedback.part(0.95, 1))
    return Gridded(cells.points, coverage)


def _check_reference(grid: Grid, name: str) -> None:
    if grid.transform is None:
        raise HeightError(
            f"'{name}' is not georeferenced, so points cannot be placed on it; choose one that is."
        )
    if grid.rows * grid.columns > MAX_PIXELS:
        raise HeightError(f"'{name}' has more than {MAX_PIXELS:,} pixels; clip it to the point cloud first.")


def _z_unit_m(cloud: Cloud, crs_wkt: str, feedback: Feedback) -> float:
    unit_m, crs = cloud.z_unit_m, horizontal_crs(crs_wkt)
    reason = "the file declares"
    if unit_m is None:
        unit_m = crs.GetLinearUnits() if crs and crs.IsProjected() else 1.0
        reason = "x and y have; set Z_UNIT if that is wrong"
    if unit_m != 1:
        feedback.note(f"Heights are converted to metres from the unit of {unit_m:.7g} m that {reason}.")
    return unit_m


class _Cells:
    """What is known of each pixel so far, as flat arrays."""

    def __init__(self, grid: Grid, *, with_ground: bool) -> None:
        self.grid, self.points = grid, 0
        size = grid.rows * grid.columns
        self.highest = np.full(size, np.nan, np.float32)
        self.ground_sum = np.zeros(size * with_ground)
        self.ground_count = np.zeros(size * with_ground, np.uint32)

    def add(self, x: np.ndarray, y: np.ndarray, z: np.ndarray, is_ground: np.ndarray) -> None:
        rows, columns = self.grid.shape
        row, column = self.grid.to_pixels(x, y)
        inside = (row >= 0) & (row <= rows) & (column >= 0) & (column <= columns) & np.isfinite(z)
        if not inside.any():
            return
        cell = row[inside].astype(np.int64).clip(max=rows - 1) * columns
        cell += column[inside].astype(np.int64).clip(max=columns - 1)
        order = np.argsort(cell)
        cell, z, is_ground = cell[order], z[inside][order], is_ground[inside][order]
        starts = np.flatnonzero(np.diff(cell, prepend=-1))
        hit = cell[starts]
        self.points += len(cell)
        self.highest[hit] = np.fmax(self.highest[hit], np.maximum.reduceat(z, starts))
        if len(self.ground_sum):
            self.ground_sum[hit] += np.add.reduceat(z * is_ground, starts)
            self.ground_count[hit] += np.add.reduceat(is_ground, starts, dtype=np.uint32)


def _gather(cloud: Cloud, crs_wkt: str, unit_m: float, cells: _Cells, feedback: Feedback) -> None:
    reproject = None
    if needs_reprojection(crs_wkt, cells.grid.crs_wkt):
        feedback.note("The points are reprojected to the reference's CRS; their height datum is kept.")
        with gdal_errors(HeightError, cloud.path):
            reproject = Reprojection(crs_wkt, cells.grid.crs_wkt)
    read = kept = 0
    for points in cloud.chunks():
        x, y = reproject(points.x, points.y) if reproject and len(points.x) else (points.x, points.y)
        cells.add(x, y, points.z * unit_m, points.is_ground)
        read, kept = read + points.read, kept + len(x)
        feedback.progress(read / cloud.count)
    if not kept:
        raise HeightError(
            f"'{display_name(cloud.path)}' holds only noise and withheld points; choose another file."
        )
    if kept < read:
        feedback.note(f"Left out {read - kept:,} points that are classified as noise or withheld.")


def _filled(surface: np.ndarray, width: int, feedback: Feedback) -> np.ndarray:
    """Holes up to `width` wide take the nearest height, which keeps steps sharp and adds no fringe."""
    filled, shape = surface.copy(), (len(surface), surface.shape[1])
    tiles = cover(shape, 2 * TILE, 2 * TILE) if width else []
    for done, tile in enumerate(tiles):
        feedback.progress(done / len(tiles))
        around = tile.grown(2 * width, shape)
        values = surface[around.slices]
        void = np.isnan(values)
        if void.any() and not void.all():
            holes = ~ndimage.binary_opening(void, np.ones((width + 1, width + 1), bool))
            nearest = ndimage.distance_transform_edt(void, return_distances=False, return_indices=True)
            filled[tile.slices] = np.where(holes, values[tuple(nearest)], np.nan)[tile.within(around).slices]
    return filled


def _terrain(cells: _Cells, surface: np.ndarray, feedback: Feedback) -> np.ndarray:
    """The mean of the ground returns, interpolated beneath roofs and canopy; never above the surface."""
    terrain = np.full_like(surface, np.nan)
    (covered,) = ndimage.find_objects((~np.isnan(surface)).view(np.uint8))
    total, count = (
        values.reshape(surface.shape)[covered] for values in (cells.ground_sum, cells.ground_count)
    )
    ground = np.where(count > 0, total / count.clip(1), np.nan).astype(np.float32)
    target, known = gdal_array.OpenArray(ground), gdal_array.OpenArray((count > 0).view(np.uint8))
    with gdal_errors(HeightError, "the ground returns"):
        gdal.FillNodata(
            target.GetRasterBand(1),
            known.GetRasterBand(1),
            _GROUND_SEARCH_PIXELS,
            _GROUND_SMOOTHING_PASSES,
            ["TEMP_FILE_DRIVER=MEM"],
            callback=lambda *_: not feedback.is_cancelled(),
        )
        target.FlushCache()
    feedback.progress(1)
    terrain[covered] = np.minimum(ground, surface[covered])
    return terrain


def _write(
    path: str, grid: Grid, band_name: str, heights_m: np.ndarray, metadata: dict[str, str], feedback: Feedback
) -> None:
    with RasterWriter(path, grid, [band_name], metadata=metadata, unit="metre") as writer:
        for window in cover(grid.shape, TILE, TILE):
            feedback.progress(window.row / grid.rows)
            writer.write(window, heights_m[window.slices][None])
