"""Surface and terrain models from a point cloud."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import IO

import numpy as np

from ...core.errors import HeightError
from ...core.feedback import Feedback
from ...core.window import Window, cover
from ..rasters.grid import Grid
from ..readers.formats import open_image
from ..writing.provenance import run_metadata
from ..writing.staging import PathLike, staged
from ..writing.writer import RasterWriter
from .cell_grid import cell_grid
from .cells import BLOCK, Cells, Plane
from .classes import parse_classes
from .detail import pixel_size_m
from .filling import fill_holes, terrain
from .listing import tile_paths
from .spikes import remove_spikes
from .tiles import Tile, joined, no_overlap, tiles_on, title
from .units import given_unit


@dataclass(frozen=True)
class Gridded:
    points: int  # those that fell on the grid
    coverage: float  # the share of the reference that has a height


def point_cloud_to_dsm(
    source: PathLike | Sequence[PathLike],
    reference: PathLike,
    output: str,
    *,
    dtm: str = "",
    cell_size_m: float | None = None,
    fill_pixels: int = 3,
    crs_wkt: str = "",
    fallback_wkt: str = "",
    z_unit: str = "",
    exclude_classes: str = "",
    spike_m: float = 30.0,
    feedback: Feedback,
) -> Gridded:
    """Write the highest return in each cell, and the ground's height if `dtm` is given.

    `source` is one or more files, folders or virtual point clouds. The cells are the pixels of `reference`
    unless a size is given. Holes up to `fill_pixels` cells wide are filled. `crs_wkt` and `z_unit`, such as
    "foot", replace what the files declare, and `fallback_wkt` is for files that declare no CRS. Lone returns
    that stand `spike_m` above their surroundings are left out, unless that is 0.
    """
    excluded = parse_classes(exclude_classes)
    sources = [os.fspath(item) for item in ([source] if isinstance(source, (str, os.PathLike)) else source)]
    paths, (whole, reference_files) = tile_paths(sources), _reference(reference)
    with ExitStack() as stack:
        dsm_draft, dtm_draft = stack.enter_context(
            staged([output, dtm], inputs=[*sources, *paths, *reference_files])
        )
        tiles = tiles_on(
            whole,
            paths,
            crs_wkt=crs_wkt,
            fallback_wkt=fallback_wkt,
            unit=given_unit(z_unit, "Z_UNIT"),
            feedback=feedback.part(0, 0.02, "Reading the headers"),
        )
        grid, whole_cells = cell_grid(whole, cell_size_m, joined([tile.extent for tile in tiles]), feedback)
        # Beside the output, because the temporary folder may be small or in memory.
        scratch = stack.enter_context(tempfile.TemporaryFile(dir=os.path.dirname(dsm_draft)))
        cells = Cells(scratch, grid, with_ground=bool(dtm))
        _gather(tiles, excluded, cells, feedback.part(0.02, 0.6, "Reading the points"))
        _check_gathered(tiles, cells, whole, needs_ground=bool(dtm))

        highest, ground = _planes(
            cells, scratch, grid, spike_m, feedback.part(0.6, 0.65, "Making the surface")
        )
        surface = Plane(scratch, grid.shape)
        known, covered = fill_holes(highest, surface, fill_pixels, feedback.part(0.65, 0.75))
        coverage = min(int(known) / whole_cells, 1.0)  # QGIS drops a numpy number from its results
        _tell_coverage(cells.points, coverage, cell_size_m, feedback)

        metadata = run_metadata(
            feedback,
            input=_one_or_all(sources),
            tiles=len(tiles),
            cell_size=cell_size_m,
            fill=fill_pixels,
            exclude_classes=exclude_classes or None,
            spike_height=spike_m,
            z_unit=_one_or_all([tile.unit.name for tile in tiles]),
            z_unit_m=_one_or_all([tile.unit.metres for tile in tiles]),
        )
        _write(dsm_draft, grid, "surface height", _blocks(surface, feedback.part(0.75, 0.8)), metadata)
        if dtm:
            heights = terrain(ground, surface, covered, feedback.part(0.8, 1, "Making the terrain"))
            _write(dtm_draft, grid, "terrain height", heights, metadata)
        feedback.check()
    return Gridded(cells.points, coverage)


def _reference(source: PathLike) -> tuple[Grid, tuple[str, ...]]:
    with closing(open_image(source, Feedback())[0]) as image:
        if image.grid.transform is None:
            raise HeightError(
                f"'{image.name}' is not georeferenced, so points cannot be placed on it; choose one that is."
            )
        return image.grid, image.files


def _gather(tiles: Sequence[Tile], excluded: Sequence[int] | None, cells: Cells, feedback: Feedback) -> None:
    read, kept, count = 0, 0, sum(tile.cloud.count for tile in tiles)
    by_class = np.zeros(256, int)
    for tile in tiles:
        for points in tile.chunks(excluded):
            cells.add(points)
            read, kept, by_class = read + points.read, kept + len(points.x), by_class + points.excluded
            feedback.progress(read / count)
    if not kept:
        name = title([tile.cloud for tile in tiles])
        raise HeightError(
            f"{name} holds only noise and withheld points; choose another file, or check EXCLUDE_CLASSES."
        )
    if kept < read:
        kinds = [f"{by_class[code]:,} of class {code}" for code in np.flatnonzero(by_class)]
        kinds += [f"{withheld:,} withheld" for withheld in [read - kept - by_class.sum()] if withheld]
        feedback.note(f"Left out {read - kept:,} points: {', '.join(kinds)} (see EXCLUDE_CLASSES).")


def _planes(
    cells: Cells, scratch: IO[bytes], grid: Grid, spike_m: float, feedback: Feedback
) -> tuple[Plane, Plane]:
    """Each cell's highest return that is no spike, and its ground."""
    highest, second, ground, cleaned = (Plane(scratch, grid.shape) for _ in range(4))
    for done, block, heights in cells.blocks():
        feedback.progress(done / 2)
        for plane, values in zip((highest, second, ground), heights):
            plane.put(block, values)
    if not spike_m:
        return highest, ground
    if count := remove_spikes(
        highest, second, cleaned, spike_m, pixel_size_m(grid) or 1, feedback.part(0.5, 1)
    ):
        feedback.note(
            f"Left out lone returns in {count:,} cells, as spikes over {spike_m:g} m above all around them "
            "(see SPIKE_HEIGHT)."
        )
    return cleaned, ground


def _check_gathered(tiles: Sequence[Tile], cells: Cells, reference: Grid, *, needs_ground: bool) -> None:
    clouds = [tile.cloud for tile in tiles]
    if not cells.points:
        raise no_overlap(clouds, reference)
    if needs_ground and not cells.ground_points:
        raise HeightError(
            f"{title(clouds)} has no points classified as ground here, so it gives no terrain model; leave "
            "DTM empty, and Unmix will estimate the ground from the surface model."
        )


def _tell_coverage(points: int, coverage: float, cell_size_m: float | None, feedback: Feedback) -> None:
    share = f"{coverage:.1%}" if coverage >= 0.001 else "under 0.1%"
    text = f"{points:,} points give heights for {share} of the reference's pixels."
    if coverage >= 0.5:
        feedback.note(text)
    else:
        feedback.warn(text + " If they should cover it, give a larger CELL_SIZE or FILL." * bool(cell_size_m))


def _one_or_all(values: Sequence[object]) -> object:
    distinct = list(dict.fromkeys(values))
    return distinct[0] if len(distinct) == 1 else distinct


def _blocks(plane: Plane, feedback: Feedback) -> Iterable[tuple[Window, np.ndarray]]:
    for block in filter(plane.holds, cover(plane.shape, BLOCK, BLOCK)):
        feedback.progress(block.row / plane.shape[0])
        yield block, plane.read(block)


def _write(
    path: str,
    grid: Grid,
    band_name: str,
    parts: Iterable[tuple[Window, np.ndarray]],
    metadata: dict[str, str],
) -> None:
    with RasterWriter(path, grid, [band_name], metadata=metadata, unit="metre") as writer:
        for window, heights_m in parts:
            writer.write(window, heights_m[None])
