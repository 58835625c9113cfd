"""Against GEOS's intersection of each polygon with each pixel."""

import numpy as np
import pytest
from osgeo import ogr

from lidar_unmixing.core.cover.outlines import ZoneSums
from lidar_unmixing.core.window import Window, cover
from lidar_unmixing.geodata.rasters.geometries import outlines
from lidar_unmixing.geodata.rasters.grid import Grid

SHAPE = (7, 9)
GRIDS = [Grid(*SHAPE, (0, 1, 0, 0, 0, 1)), Grid(*SHAPE, (1, 0.8, 0.6, 2, 0.6, -0.8))]


def polygon(grid, rows, columns):
    ring = ", ".join(
        f"{x} {y}" for x, y in zip(*grid.to_map(*np.array([rows, columns])[:, [*range(len(rows)), 0]]))
    )
    return ogr.CreateGeometryFromWkt(f"POLYGON (({ring}))")


def shapes(grid):
    """With holes, several parts, either winding, corners on pixel edges, and parts beyond every side."""
    rng = np.random.default_rng(0)
    made = [polygon(grid, [-2, -2, 12, 12], [-3, 15, 15, -3]), polygon(grid, [3, 3, 7, 7], [0, 4, 4, 0])]
    for number in range(24):
        first, second = (polygon(grid, *rng.uniform(-3, 12, (2, 3)).round(number % 2 * 6)) for _ in range(2))
        made.append(first.SymDifference(second) if first.IsValid() and second.IsValid() else made[1])
    return [*made, made[0].Difference(made[1]), made[1].Buffer(1.5), ogr.CreateGeometryFromWkt("POINT (1 1)")]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("block", [SHAPE, (3, 4), (1, 9)])
def test_coverage_and_sums_are_exact_in_any_windows(grid, block):
    made = shapes(grid)
    pixels = [polygon(grid, [r, r, r + 1, r + 1], [c, c + 1, c + 1, c]) for r, c in np.ndindex(SHAPE)]
    parts = [[shape.Intersection(pixel) for pixel in pixels] for shape in made]
    expected = np.reshape(
        [[p.GetArea() if p.GetDimension() == 2 else 0 for p in row] for row in parts], (-1, *SHAPE)
    )
    zones = outlines([bytes(shape.ExportToIsoWkb(n % 2)) for n, shape in enumerate(made)], grid)
    planes = np.random.default_rng(1).random((2, *SHAPE))
    sums = ZoneSums(zones, 2, SHAPE)
    for window in cover(SHAPE, *block):
        np.testing.assert_allclose(zones.coverage(window), expected[(..., *window.slices)], atol=1e-8)
        sums.add(window, planes[(..., *window.slices)])
    np.testing.assert_allclose(sums.totals, np.einsum("prc,zrc->pz", planes, expected), atol=1e-8)
    np.testing.assert_allclose(zones.areas[:-1], [shape.GetArea() for shape in made[:-1]], atol=1e-8)


def test_windows_that_no_zone_touches_may_be_left_out():
    grid = GRIDS[0]
    made = [polygon(grid, [0, 1.5, 1.5], [0, 0, 2]), polygon(grid, [5.5, 9, 5.5], [0, 0, 2])]
    zones, planes = outlines([bytes(shape.ExportToIsoWkb()) for shape in made], grid), np.ones((1, *SHAPE))
    whole, sparse = ZoneSums(zones, 1, SHAPE), ZoneSums(zones, 1, SHAPE)
    whole.add(Window(0, 0, *SHAPE), planes)
    windows = [window for window in cover(SHAPE, 1, 3) if zones.touch(window)]
    for window in windows:
        sparse.add(window, planes[(..., *window.slices)])
    assert len(windows) == 4
    np.testing.assert_allclose(sparse.totals, whole.totals)
