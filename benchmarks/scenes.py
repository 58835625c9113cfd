"""Simulated scenes for the accuracy benchmark, among them some that break the assumptions of `auto`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from common import DATA, real_scene, usgs
from scipy import ndimage

from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.simulate import Scene, sim1, sim2, slope, town
from lidar_unmixing.core.simulate.protocols import potts
from lidar_unmixing.core.simulate.scene import beside_steps, mix, noisy, texture
from lidar_unmixing.core.simulate.spectra import draw_spectra
from lidar_unmixing.core.spectra.library import Library
from lidar_unmixing.geodata.libraries import read_library

SHAPE = (100, 100)


def unique_regions(seed: int) -> Scene:
    """As SIM1, but no two regions share a mixture or a height, so there is nothing to pool."""
    rng = np.random.default_rng(seed)
    library, classes = draw_spectra(usgs(), 5, rng), potts(SHAPE, 4, rng, sweeps=25)
    regions = np.zeros(SHAPE, int)
    for number in range(4):
        found, _ = ndimage.label(classes == number)
        regions[found > 0] = found[found > 0] + regions.max()
    abundances = rng.dirichlet(np.ones(5), regions.max() + 1).T[:, regions]
    dsm = noisy(rng.uniform(1, 30, regions.max() + 1)[regions], 50, rng)
    return Scene(
        noisy(mix(library.spectra, abundances), 20, rng), dsm, library, abundances, beside_steps(regions)
    )


def uneven_noise(seed: int) -> Scene:
    """As SIM1, but the noise differs tenfold along the spectrum, as a real sensor's does."""
    scene, rng = sim1(usgs(), seed=seed), np.random.default_rng(seed)
    clean = mix(scene.library.spectra, scene.abundances)
    spread = 10 ** (0.5 * np.sin(np.linspace(0, 12, len(clean)) + rng.uniform(0, 6)))
    spread /= np.sqrt(np.mean(spread**2))
    return replace(scene, image=clean + (scene.image - clean) * spread[:, None, None])


def mixed_town(seed: int) -> Scene:
    """USGS spectra that vary from pixel to pixel, grey shadows, and no pure pixel."""
    layout, rng = _blended(seed, 0.2), np.random.default_rng(seed)
    library, slant = draw_spectra(usgs(), 5, rng), np.linspace(-1, 1, 224)[:, None, None]
    image = np.zeros((224, *SHAPE))
    for spectrum, fraction in zip(library.spectra, layout.abundances):
        gain = 1 + 0.08 * rng.standard_normal(SHAPE) + 0.04 * slant * texture(SHAPE, 3, rng)
        image += spectrum[:, None, None] * fraction * gain
    return _lit(layout, image, library, np.full(224, 0.3), rng)


def patchy_town(seed: int) -> Scene:
    """Each roof, crown and lawn has its own brightness and slant, which no smoothing averages out."""
    layout, rng = _blended(seed, 0.1), np.random.default_rng(seed)
    slant, image = np.linspace(-1, 1, 224)[:, None, None], np.zeros((224, *SHAPE))
    for index, (spectrum, fraction) in enumerate(zip(layout.library.spectra, layout.abundances)):
        objects, count = ndimage.label(layout.abundances.argmax(axis=0) == index)
        gain, tilt = rng.standard_normal((2, count + 1))[:, objects]
        image += spectrum[:, None, None] * fraction * (1 + 0.1 * gain + 0.06 * slant * tilt)
    return _lit(layout, image, layout.library, np.full(224, 0.35), rng)


def berlin_town(seed: int) -> Scene:
    """Each material drifts among measured spectra of its class, and the library holds their means."""
    layout, rng = _blended(seed, 0.1), np.random.default_rng(seed)
    berlin = read_library(DATA / "libraries/envi_sli/library_berlin.sli", feedback=Feedback())
    names, bands = ("roof", "pavement", "tree", "low vegetation", "soil"), berlin.spectra.shape[1]
    image, means = np.zeros((bands, *SHAPE)), []
    for name, fraction in zip(names, layout.abundances):
        members = berlin.spectra[np.array(berlin.attributes["level_3"]) == name] / 1e4
        members = members[:4] if name == "roof" else members  # one kind of roof; the rest share nothing
        shares = np.exp([2 * texture(SHAPE, 4, rng) + rng.standard_normal(SHAPE) for _ in members])
        means.append(members.mean(axis=0))
        image += fraction * mix((members + means[-1]) / 2, shares / shares.sum(axis=0))
    return _lit(
        layout, image, Library(names, np.array(means)), 0.3 + 0.15 * np.linspace(1, 0, bands) ** 3, rng
    )


def remixed(name: str, seed: int, **options: float) -> Scene:
    """SIM2. Its protocol brings a shade spectrum of its own."""
    scene = real_scene(name)
    kept = [index for index, material in enumerate(scene.library.names) if material != "shadow"]
    library = Library(tuple(scene.library.names[index] for index in kept), scene.library.spectra[kept])
    return sim2(scene.image, scene.dsm, library, seed=seed, **options)


def _blended(seed: int, share: float) -> Scene:
    layout = town(shape=SHAPE, seed=seed)
    blend = (1 - share) * np.eye(5) + share * np.random.default_rng(seed).dirichlet(np.ones(5), 5).T
    return replace(layout, abundances=np.tensordot(blend, layout.abundances, 1))


def _lit(
    layout: Scene, image: np.ndarray, library: Library, sky: np.ndarray, rng: np.random.Generator
) -> Scene:
    shaded = image * np.where(np.asarray(layout.shadow), sky[:, None, None], 1)
    return replace(layout, image=noisy(shaded.astype(np.float32), 30, rng), library=library)


SIMULATED: dict[str, Callable[[int], Scene]] = {
    "SIM1": lambda seed: sim1(usgs(), seed=seed),
    "SIM1, unique regions": unique_regions,
    "SIM1, uneven noise": uneven_noise,
    "slope": lambda seed: slope(usgs(), seed=seed),
    "town": lambda seed: town(shape=SHAPE, seed=seed),
    "town, mixed": mixed_town,
    "town, patchy": patchy_town,
    "town, Berlin": berlin_town,
    "SIM2 on MUUFL": lambda seed: remixed("muufl", seed),
}
