"""Surface and terrain models that are mixed up, told from how the two lie against each other.

In a sound pair the surface rests on the terrain wherever the ground is open, never sinks below it, and
alone has the edges of buildings and trees. A lawn has no such edges and a closed forest no open ground, so
neither lack is a fault by itself.
"""

from __future__ import annotations

import math
import os
import re

import numpy as np
from scipy import ndimage

from ...core.errors import HeightError
from ...core.feedback import Feedback
from ...core.window import cover
from ..rasters.grid import Grid
from ..readers.blocks import spread_order
from .heights import Heights
from .units import parsed_crs

_PATCH_SIDE, _PATCHES, _PATCH_TRIES = 64, 32, 256
_FEWEST_CELLS = 20
_EDGE_SPAN_M = 2.0
_EDGE_BEND = 1.2  # the change of slope at a wall or a crown's rim; at a dune's crest it is under 0.9
_COARSEST_M = 5.0  # cells that still show such edges
_SOME, _MUCH = 0.01, 0.1  # shares of the cells
_ERROR_M = 1.0  # between two sound surveys of level ground
_COPY_M = 0.02
_RAISED_M = 2.0
_HIGHEST_GAPS_M, _TALLEST_M = 45.0, 120.0  # no forest is closed above the first, and no tree above the second
# English, French, German, Spanish and Czech.
_TERRAIN_WORDS = {"dtm", "terrain", "ground", "bare", "bareearth", "mnt", "dgm", "mdt", "dmr"}


def sound_terrain(
    dsm: Heights, dtm: Heights | None, grid: Grid, pixel_m: float, feedback: Feedback
) -> Heights | None:
    """`dtm`, or None with a warning if it cannot be the ground under `dsm`."""
    spacing = max(1 / dsm.fineness, 1 / pixel_m)  # in pixels
    surface, terrain = _patches(dsm, dtm, grid, spacing, feedback)
    if np.count_nonzero(np.isfinite(surface)) < _FEWEST_CELLS:
        return dtm
    cell_m = spacing * pixel_m
    edges = _edge_share(surface, cell_m)
    if dtm is not None:
        reach = math.ceil(1 / (dtm.fineness * spacing) - 1e-6)
        if fault := _fault(dsm, dtm, surface, terrain, edges, reach):
            feedback.warn(f"{fault} DTM is ignored, and the ground is estimated from the surface.")
            dtm = None
        elif all(datums := [_datum(dsm), _datum(dtm)]) and datums[0] != datums[1]:
            feedback.warn(
                f"{dsm.title} has the vertical datum {datums[0]} and {dtm.title} has {datums[1]}, so heights "
                "above the ground are off by their difference; convert one to the other's."
            )
    is_bare = edges < _SOME and (dtm is None or _share(surface - terrain, _RAISED_M) < _SOME)
    if is_bare and _is_named_terrain(dsm):
        feedback.warn(
            f"{dsm.title} looks like a terrain model: it shows no buildings or trees, so heights cannot tell "
            "them from the ground. Give a surface model or a canopy height model as DSM."
        )
    elif is_bare and dsm.in_metres and cell_m <= _COARSEST_M:
        feedback.note(
            f"{dsm.title} shows hardly any buildings or trees. If the image has some, this is a terrain "
            "model; give a surface model instead."
        )
    return dtm


def _fault(
    dsm: Heights, dtm: Heights, surface: np.ndarray, terrain: np.ndarray, edges: float, reach: int
) -> str:
    """What is wrong with the pair, if anything. `reach` is the terrain's cell, in those of the patches."""
    if dsm.files == dtm.files and np.array_equal(surface, terrain, equal_nan=True):
        return f"{dsm.title} is given as the terrain too; give a terrain model, or none."
    known = np.isfinite(surface - terrain)
    if np.count_nonzero(known) < _FEWEST_CELLS:
        return ""
    above = (surface - terrain)[known]
    # On a slope, two grids differ by as much as the ground does within a cell.
    error = _ERROR_M + np.minimum(_relief(surface, reach), _relief(terrain, reach))[known]
    sunk, raised = np.mean(above < -error), np.mean(above > error)
    lowest, highest = np.percentile(above, [100 * _SOME, 100 - 100 * _SOME])
    floats = lowest > _HIGHEST_GAPS_M or (lowest > _RAISED_M and _is_open_ground(above - lowest))
    rough_surface, rough_terrain = _roughness(surface, reach), _roughness(terrain, reach)

    hangs = abs(highest) < _RAISED_M and rough_terrain > rough_surface  # from the terrain, by its open ground
    only_terrain_is_rough = edges < _SOME and rough_terrain > 2 * rough_surface
    is_amiss = floats or sunk > max(_SOME, 3 * raised)
    if is_amiss and highest - lowest > _ERROR_M and (hangs or only_terrain_is_rough):
        raise HeightError(
            f"{dsm.title} and {dtm.title} look swapped: the buildings and trees are in the one given as the "
            "terrain. Exchange them, or leave DTM empty."
        )
    if sunk > _MUCH and _is_canopy_model(surface):
        return (
            f"{dsm.title} is a canopy height model, already measured from the ground, so it needs no terrain "
            "model; leave DTM empty."
        )
    if floats and _is_canopy_model(terrain) and rough_terrain > rough_surface / 2:
        return f"{dtm.title} is a canopy height model, not a terrain model; give it as DSM, and no DTM."
    if floats or sunk > _MUCH:
        gap = lowest if floats else np.percentile(above, 100 * _MUCH / 2)
        return (
            f"Open ground in {dsm.title} lies about {abs(gap):.0f} m {'above' if floats else 'below'} the "
            f"terrain in {dtm.title}, so they differ in vertical datum or unit; convert one to the other's."
        )
    # Bare rock has edges too, but all over, and no two surveys of it agree to the centimetre.
    apart = abs(above - np.median(above))
    is_copy = np.mean(apart > _COPY_M) < _MUCH
    if edges >= _SOME and np.mean(apart > error) < edges / 10 and (is_copy or _is_mostly_smooth(surface)):
        return (
            f"{dtm.title} has the same buildings and trees as {dsm.title}, so it is no terrain model; give "
            "one of the bare ground, or none."
        )
    return ""


def _patches(dsm: Heights, dtm: Heights | None, grid: Grid, spacing: float, feedback: Feedback) -> np.ndarray:
    """Squares of both layers from all over the image: (2, patches, rows, columns), NaN in voids."""
    shape = (max(int(grid.rows / spacing), 1), max(int(grid.columns / spacing), 1))
    # Patches of a vast image start farther apart, so that the list of them stays short.
    stride = max(_PATCH_SIDE, math.isqrt(shape[0] * shape[1] // _PATCH_TRIES))
    windows = cover(shape, stride, stride)
    patches: list[np.ndarray] = []
    for index in spread_order(len(windows)):
        feedback.check()
        rows, columns = (
            (np.arange(part.start, part.stop)[:_PATCH_SIDE] + 0.5) * spacing for part in windows[index].slices
        )
        patch = np.full((2, _PATCH_SIDE, _PATCH_SIDE), np.nan)
        for plane, layer in zip(patch, filter(None, (dsm, dtm))):
            plane[: len(rows), : len(columns)] = layer.at(rows, columns)
        if not patches or np.isfinite(patch[0]).any():
            patches.append(patch)
        if len(patches) == _PATCHES:
            break
    return np.stack(patches, axis=1)


def _bends(heights: np.ndarray, step: int) -> np.ndarray:
    """The known second differences, down and across. A plane has none, however steep."""
    lines = np.concatenate([heights, heights.swapaxes(1, 2)])
    bends = abs(lines[..., 2 * step :] - 2 * lines[..., step:-step] + lines[..., : -2 * step])
    return bends[np.isfinite(bends)]


def _edge_share(heights: np.ndarray, cell_m: float) -> float:
    step = max(round(_EDGE_SPAN_M / cell_m), 1)
    return _share(_bends(heights, step), _EDGE_BEND * step * cell_m)


def _roughness(heights: np.ndarray, step: int) -> float:
    bends = _bends(heights, step)
    return float(bends.mean()) if bends.size else 0.0


def _is_mostly_smooth(heights: np.ndarray) -> bool:
    usual, sharpest = np.percentile(np.append(_bends(heights, 1), 0), [50, 100 - 100 * _SOME])
    return sharpest > 8 * usual  # twice the ratio in normally distributed bends


def _relief(heights: np.ndarray, reach: int) -> np.ndarray:
    """The range of the heights within `reach` cells."""
    size, void = (1, 2 * reach + 1, 2 * reach + 1), np.isnan(heights)
    highest = ndimage.maximum_filter(np.where(void, -np.inf, heights), size)
    return highest - ndimage.minimum_filter(np.where(void, np.inf, heights), size)


def _share(values: np.ndarray, least: float) -> float:
    """Of the known values, those above `least`."""
    return np.count_nonzero(values > least) / max(np.count_nonzero(np.isfinite(values)), 1)


def _is_open_ground(above_lowest: np.ndarray) -> bool:
    """Heights pile up on open ground, with things standing on it, whereas a canopy's gaps taper off."""
    at, over = np.histogram(above_lowest, [-_ERROR_M, _ERROR_M, 3 * _ERROR_M])[0] / above_lowest.size
    return at > max(1.5 * over, 5 * _SOME) and _share(above_lowest, 3 * _ERROR_M) > _SOME


def _is_canopy_model(heights: np.ndarray) -> bool:
    low, high = np.nanpercentile(heights, [100 * _SOME, 100 - 100 * _SOME])
    return abs(low) < _ERROR_M / 2 and _RAISED_M < high < _TALLEST_M


def _datum(heights: Heights) -> str:
    """The name of its vertical datum, if it declares one."""
    crs = parsed_crs(heights.source_grid.crs_wkt)
    name = (crs.GetAttrValue("VERT_DATUM") if crs else None) or ""
    return "" if name.lower() in ("unknown", "unnamed") else name


def _is_named_terrain(heights: Heights) -> bool:
    name = os.path.basename(heights.files[0]) if heights.files else ""
    words = set(re.findall("[a-z]+", name.lower()))
    return bool(words & _TERRAIN_WORDS) and not words & {"dsm", "surface", "chm", "above"}
