"""Which tiles of a survey lie on a grid, and how their points get there."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import HeightError
from ...core.feedback import Feedback
from ..rasters.datasets import display_name, gdal_errors
from ..rasters.grid import Extent, Grid, Reprojection, describe, horizontal_crs, needs_reprojection
from .crs import CloudCrs, flat_wkt
from .las import Cloud, Points, open_cloud
from .units import HeightUnit, Origin, unit_of, vertical_unit_m

_BOX_POINTS = 9  # a side, for a box whose edges bend in another CRS
_BOX_MARGIN = 0.01  # of its size, for the bend between those points


@dataclass(frozen=True)
class Tile:
    cloud: Cloud
    unit: HeightUnit
    reproject: Reprojection | None
    extent: Extent  # in the grid's CRS

    def chunks(self, excluded: Sequence[int] | None) -> Iterator[Points]:
        """In the grid's CRS, with heights in metres."""
        for points in self.cloud.chunks(excluded):
            x, y = self.reproject(points.x, points.y) if self.reproject and len(points.x) else points[:2]
            yield points._replace(x=x, y=y, z=points.z * self.unit.metres)


def tiles_on(
    grid: Grid,
    paths: Sequence[str],
    *,
    crs_wkt: str,
    fallback_wkt: str,
    unit: HeightUnit | None,
    feedback: Feedback,
) -> list[Tile]:
    """Judged by their headers. `crs_wkt` and `unit` replace the files'; `fallback_wkt` fills a gap."""
    clouds = _open_all(paths, feedback)
    stated = next(
        (cloud.crs for cloud in clouds if cloud.crs.wkt), CloudCrs(fallback_wkt, None, None, None, "")
    )
    moves: dict[str, Reprojection | None] = {}
    tiles = []
    for cloud in clouds:
        feedback.check()
        crs = cloud.crs if cloud.crs.wkt else _borrowed(cloud.crs, stated)
        wkt = crs_wkt or crs.wkt
        with gdal_errors(HeightError, cloud.path):
            if wkt not in moves:
                moves[wkt] = (
                    Reprojection(wkt, grid.crs_wkt) if needs_reprojection(wkt, grid.crs_wkt) else None
                )
            extent = _moved(cloud.extent, moves[wkt])
            # A tile whose box is wrong is read all the same, to be refused and not left out in silence.
            if not (_overlaps(extent, grid) or _starts_on(grid, cloud, moves[wkt])):
                continue
            tiles.append(Tile(cloud, unit or _unit(crs, crs_wkt, grid), moves[wkt], extent))
        if not crs_wkt and crs.remark:
            feedback.note(crs.remark)
        if not (horizontal_crs(wkt) and horizontal_crs(grid.crs_wkt)):
            feedback.note(
                "The points or the reference have no CRS, so their coordinates are taken to be the same."
            )
    if not tiles:
        raise no_overlap(clouds, grid)
    _tell(tiles, len(clouds), feedback)
    return tiles


def no_overlap(clouds: Sequence[Cloud], grid: Grid) -> HeightError:
    extent = joined([cloud.extent for cloud in clouds])
    return HeightError(
        f"{title(clouds)} ({describe(extent)}) does not overlap the reference ({describe(grid.extent)}); "
        "choose points of the same place, or give their CRS in CRS."
    )


def title(clouds: Sequence[Cloud]) -> str:
    first = f"'{display_name(clouds[0].path)}'"
    return first if len(clouds) == 1 else f"{first} with {len(clouds) - 1:,} more"


def joined(extents: Sequence[Extent]) -> Extent:
    xmin, ymin, xmax, ymax = zip(*extents)
    return min(xmin), min(ymin), max(xmax), max(ymax)


def _open_all(paths: Sequence[str], feedback: Feedback) -> list[Cloud]:
    """Without empty tiles, and without copies such as the a.copc.laz that QGIS makes beside a.las."""
    clouds: dict[tuple, Cloud] = {}
    for done, path in enumerate(paths):
        feedback.progress(done / len(paths))
        cloud = open_cloud(path)
        if cloud.count:
            clouds.setdefault((re.sub(r"(?i)(\.copc)?\.la[sz]$", "", path), cloud.count), cloud)
    if not clouds:
        raise HeightError(f"'{display_name(paths[0])}' holds no points; choose another file.")
    if len(clouds) < len(paths):
        feedback.note(f"Files left out as empty or as copies of another: {len(paths) - len(clouds):,}.")
    return list(clouds.values())


def _borrowed(own: CloudCrs, other: CloudCrs) -> CloudCrs:
    remark = "Tiles that state no CRS are taken to share that of the others." if other.wkt else ""
    return CloudCrs(
        other.wkt,
        own.z_unit_m or other.z_unit_m,
        own.vertical_crs_unit_m or other.vertical_crs_unit_m,
        own.xy_unit_m or other.xy_unit_m,
        remark,
    )


def _unit(crs: CloudCrs, given_wkt: str, grid: Grid) -> HeightUnit:
    if not crs.z_unit_m and crs.vertical_crs_unit_m and not vertical_unit_m(given_wkt):
        return HeightUnit(crs.vertical_crs_unit_m, Origin.VERTICAL_CRS)
    if not (crs.z_unit_m or given_wkt or crs.wkt) and crs.xy_unit_m:
        return HeightUnit(crs.xy_unit_m, Origin.HORIZONTAL_CRS)
    return unit_of(crs.z_unit_m, given_wkt or crs.wkt or flat_wkt(grid.crs_wkt))


def _moved(extent: Extent, reproject: Reprojection | None) -> Extent:
    """NaN where no part of it lies in the other CRS."""
    if reproject is None:
        return extent
    xmin, ymin, xmax, ymax = extent
    x, y = reproject(*np.meshgrid(np.linspace(xmin, xmax, _BOX_POINTS), np.linspace(ymin, ymax, _BOX_POINTS)))
    low, high = np.fmin.reduce([x, y], axis=(1, 2)), np.fmax.reduce([x, y], axis=(1, 2))
    margin = _BOX_MARGIN * (high - low)
    return (*(low - margin), *(high + margin))


def _overlaps(extent: Extent, grid: Grid) -> bool:
    row, column = grid.to_pixels(*np.meshgrid(extent[::2], extent[1::2]))
    return bool(
        row.max() >= 0 and row.min() <= grid.rows and column.max() >= 0 and column.min() <= grid.columns
    )


def _starts_on(grid: Grid, cloud: Cloud, reproject: Reprojection | None) -> bool:
    return cloud.first is not None and _overlaps(_moved((*cloud.first, *cloud.first), reproject), grid)


def _tell(tiles: Sequence[Tile], count: int, feedback: Feedback) -> None:
    if count > 1:
        rest = "; the rest lie outside the reference" if len(tiles) < count else ""
        feedback.note(f"Reading {len(tiles):,} of {count:,} tiles{rest}.")
    if any(tile.reproject for tile in tiles):
        feedback.note("The points are reprojected to the reference's CRS; their height datum is kept.")
    for unit in dict.fromkeys(tile.unit for tile in tiles):
        unit.tell(title([tile.cloud for tile in tiles if tile.unit == unit]), "Z_UNIT", feedback)
