"""A small town with variable spectra and the shadows that its surface casts. Heights have cells of 1 m."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..feedback import Feedback
from ..spectra.library import Library
from .scene import Scene, beside_steps, mix, noisy, texture
from .spectra import town_spectra, usable

ROOF, ROAD, TREE, GRASS, SOIL = range(5)
_NAMES = (
    ("roof", "building", "tile"),
    ("road", "asphalt", "pavement"),
    ("tree",),
    ("grass", "low vegetation"),
    ("soil", "dirt", "sand"),
)
_FINE = 3  # cells across a pixel, at least: outlines fall inside pixels, which makes those pixels mixed
_BLOCK_M, _ROAD_M = 46, 7


def town(
    library: Library | None = None,
    *,
    shape: tuple[int, int] = (160, 160),
    snr_db: float = 30,
    dsm_snr_db: float = 50,
    seed: int = 0,
    spectra_per_material: int = 1,
    pixel_m: int = 1,
    feedback: Feedback | None = None,
) -> Scene:
    """The true fractions are those on the ground, whether lit or not.

    The library holds each material's mean spectrum, or several samples of how it varies. The heights
    have `pixel_m` cells across a pixel.
    """
    rng, feedback = np.random.default_rng(seed), feedback or Feedback()
    library = town_spectra() if library is None else _cast_roles(library)
    size_m, per_m = (shape[0] * pixel_m, shape[1] * pixel_m), -(-_FINE // pixel_m)
    cover, objects_m = _lay_out(size_m, per_m, rng, feedback.part(0, 0.3))
    abundances = np.array([_coarse(cover == material, per_m * pixel_m) for material in range(5)])
    worn = abundances[GRASS] * np.clip(0.3 * texture(shape, 5, rng), 0, 1)
    abundances[GRASS] -= worn
    abundances[SOIL] += worn

    bands = library.spectra.shape[1]
    modes = np.cos(np.pi * np.arange(4)[:, None] * np.linspace(0, 1, bands)) * [
        [0.05],
        [0.03],
        [0.02],
        [0.02],
    ]
    image = np.zeros((bands, *shape), np.float32)
    samples = []
    for spectrum, fraction in zip(library.spectra, abundances):
        drift = [0.9 * texture(shape, 6, rng) + 0.44 * rng.standard_normal(shape) for _ in modes]
        image += mix(np.vstack([spectrum, spectrum * modes]), fraction * np.array([np.ones(shape), *drift]))
        samples.append(spectrum * (1 + rng.standard_normal((spectra_per_material, len(modes))) @ modes))
        feedback.progress(0.3 + 0.1 * len(samples))

    hidden = _cast_shadows(objects_m, per_m, rng.uniform(120, 240), rng.uniform(40, 55))
    unlit = _coarse(hidden, per_m * pixel_m)
    feedback.progress(0.9)
    skylight = np.full(bands, 0.2)
    if library.wavelengths_nm is not None:
        skylight = 0.15 + 0.15 * (450 / np.maximum(library.wavelengths_nm, 400)) ** 2  # the sky is blue
    image *= 1 - mix((1 - skylight)[None], unlit[None])

    if spectra_per_material > 1:
        names = tuple(name for name in library.names for _ in range(spectra_per_material))
        library = replace(library, names=names, spectra=np.vstack(samples))
    rows, columns = np.indices(size_m)
    height_m = _coarse(objects_m, per_m)
    dsm = 120 + 0.02 * rows + 0.01 * columns + noisy(height_m, dsm_snr_db, rng)
    edges = beside_steps(_coarse(height_m, pixel_m), 2.0)
    return Scene(noisy(image, snr_db, rng), dsm, library, abundances, edges, unlit > 0.5)


def _cast_roles(library: Library) -> Library:
    """A spectrum for roof, road, tree, grass and soil: by name where one fits, else in order."""
    library = usable(library, len(_NAMES))
    left = list(library.materials)
    named = []
    for words in _NAMES:
        name = next((name for name in left if any(word in name.lower() for word in words)), None)
        named.append(None if name is None else left.pop(left.index(name)))
    names = tuple(left.pop(0) if name is None else name for name in named)
    spectra = [library.spectra[np.array(library.names) == name].mean(axis=0) for name in names]
    return replace(library, names=names, spectra=np.array(spectra))


def _coarse(fine: np.ndarray, cells: int) -> np.ndarray:
    return fine.reshape(fine.shape[0] // cells, cells, -1, cells).mean(axis=(1, 3))


def _lay_out(
    size_m: tuple[int, int], per_m: int, rng: np.random.Generator, feedback: Feedback
) -> tuple[np.ndarray, np.ndarray]:
    """The material and the height above ground of every fine cell."""
    south_m, east_m = np.indices((size_m[0] * per_m, size_m[1] * per_m)) / per_m
    cover = np.where(texture(south_m.shape, 7 * per_m, rng) > 1.2, SOIL, GRASS)
    height_m = np.zeros(cover.shape)

    feedback.progress(0.3)
    angle = rng.uniform(0.1, 0.5)
    along_m = east_m * np.cos(angle) + south_m * np.sin(angle) + rng.uniform(0, _BLOCK_M)
    across_m = south_m * np.cos(angle) - east_m * np.sin(angle) + rng.uniform(0, _BLOCK_M)
    cover[(along_m % _BLOCK_M < _ROAD_M) | (across_m % _BLOCK_M < _ROAD_M)] = ROAD

    # Each block has four plots, and most plots a house with a pitched roof.
    plot_m = (_BLOCK_M - _ROAD_M) / 2
    inside = [(metres % _BLOCK_M - _ROAD_M) / plot_m for metres in (along_m, across_m)]
    u, v = (2 * (m // _BLOCK_M) + (i > 1) for m, i in zip((along_m, across_m), inside))
    u, v = (u - u.min()).astype(int), (v - v.min()).astype(int)
    built, length, width, eaves = rng.random((4, u.max() + 1, v.max() + 1))[:, u, v]
    from_centre_m, from_ridge_m = (np.abs(i % 1 - 0.5) * plot_m for i in inside)
    house = (
        (cover != ROAD) & (built < 0.6) & (from_centre_m < 5 + 3 * length) & (from_ridge_m < 4 + 3 * width)
    )
    cover[house] = ROOF
    height_m[house] = (7 + 7 * eaves - 0.4 * from_ridge_m)[house]
    feedback.progress(0.7)

    for row, column in rng.integers(0, cover.shape, (size_m[0] * size_m[1] // 220, 2)):
        radius_m, top_m = rng.uniform(2.5, 5.5), rng.uniform(7, 15)
        if cover[row, column] in (ROOF, ROAD):
            continue
        near = tuple(slice(max(centre - 6 * per_m, 0), centre + 6 * per_m) for centre in (row, column))
        out = np.hypot(south_m[near] - row / per_m, east_m[near] - column / per_m) / radius_m
        crown_m = top_m * (1 - 0.4 * out**2) + rng.normal(0, 0.3, out.shape)
        shown = (out < 1) & (crown_m > height_m[near])
        cover[near][shown] = TREE
        height_m[near][shown] = crown_m[shown]
    return cover, height_m


def _cast_shadows(height_m: np.ndarray, per_m: int, azimuth_deg: float, elevation_deg: float) -> np.ndarray:
    """The fine cells from which something higher hides the sun."""
    rise_m = np.tan(np.radians(elevation_deg)) / per_m
    reach = int(height_m.max() / rise_m) + 1
    padded = np.pad(height_m, reach)
    hidden = np.zeros(height_m.shape, bool)
    for step in range(2, reach):
        row = reach - round(step * np.cos(np.radians(azimuth_deg)))
        column = reach + round(step * np.sin(np.radians(azimuth_deg)))
        sunward_m = padded[row : row + height_m.shape[0], column : column + height_m.shape[1]]
        hidden |= sunward_m > height_m + step * rise_m + 0.5
    return hidden
