"""Tiles cover what they must, once, and fit in memory."""

import numpy as np
import pytest

from lidar_unmixing.core.window import Window
from lidar_unmixing.geodata.tiling.layout import CELL, Layout


def layout_of(shape, most_pixels, longest_side=10**6):
    return Layout(shape, np.ones([-(-length // CELL) for length in shape], bool), most_pixels, longest_side)


@pytest.mark.parametrize("seed", range(20))
def test_every_valid_pixel_is_in_one_core_and_every_tile_fits(seed):
    rng = np.random.default_rng(seed)
    shape, halo = tuple((1 + 1500 * rng.random(2) ** 2).astype(int).tolist()), int(rng.choice([16, 64]))
    layout = layout_of(shape, int(rng.integers(70_000, 400_000)), int(rng.choice([CELL, 10**6])))
    layout.occupied[rng.random(layout.occupied.shape) < 0.5] = False
    counts = np.zeros(shape, int)
    for core, outer in layout.cover(Window(0, 0, *shape), halo):
        counts[core.slices] += 1
        assert outer == core.grown(halo, shape)
        assert outer.rows * outer.columns <= layout.most_pixels
        assert max(core.rows, core.columns) <= layout.longest_side
    valid = np.kron(layout.occupied, np.ones((CELL, CELL), bool))[: shape[0], : shape[1]]
    assert (counts[valid] == 1).all()
    assert counts.max() <= 1


def test_empty_cells_at_a_tiles_border_are_left_out():
    layout = layout_of((1000, 500), 10**6)
    layout.occupied[[0, 3, 4]] = layout.occupied[:, 0] = False
    assert [tile.core for tile in layout.cover(Window(0, 0, 1000, 500), 64)] == [(224, 224, 448, 276)]


def test_overlap_adds_little_to_a_large_image():
    tiles = layout_of((5000, 7000), 1024**2).cover(Window(0, 0, 5000, 7000), 64)
    assert sum(outer.rows * outer.columns for _, outer in tiles) < 1.3 * 5000 * 7000


def test_a_halo_that_leaves_no_room_gives_no_tiles():
    assert layout_of((2000, 2000), 500**2).cover(Window(0, 0, 2000, 2000), 256) == []


def test_patches_join_near_pixels_and_stay_inside_the_image():
    patches = layout_of((1000, 1000), 10**6).patches(np.array([500, 500, 999]), np.array([10, 150, 999]), 100)
    assert patches == [(400, 0, 300, 300), (800, 800, 200, 200)]
