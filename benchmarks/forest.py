"""A large four-band town, and the random forest that `auto` is timed against on it."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np
from timing import Case, Cost, repeated, timed

from lidar_unmixing.core.simulate import town
from lidar_unmixing.core.simulate.spectra import town_spectra
from lidar_unmixing.core.simulate.town import ROAD
from lidar_unmixing.core.spectra.library import Library

_WAVELENGTHS_NM = np.array([470.0, 540.0, 650.0, 820.0])
_TOWN_SIDE = 600  # of the town that is repeated to size
_SAMPLES = 60  # of each class
_CHUNK_ROWS = 250


def four_band_town(side: int) -> tuple[Case, np.ndarray]:
    """With shadows, a 1 m surface model and a library of pure pixels; and the heights above ground."""
    full, rng = town_spectra(), np.random.default_rng(0)
    spectra = np.array([np.interp(_WAVELENGTHS_NM, full.wavelengths_nm, each) for each in full.spectra])
    made = town(replace(full, spectra=spectra, wavelengths_nm=_WAVELENGTHS_NM), shape=(_TOWN_SIDE,) * 2)

    # The town's ground is a plane. It is taken out, or there would be a cliff between the repeats.
    terms = np.stack([np.ones(made.dsm.shape), *np.indices(made.dsm.shape)], axis=-1)
    road = made.abundances[ROAD] == 1
    height_m = made.dsm - terms @ np.linalg.lstsq(terms[road], made.dsm[road], rcond=None)[0]

    pixels = np.concatenate(
        [rng.choice(np.flatnonzero(fraction > 0.95), _SAMPLES, replace=False) for fraction in made.abundances]
    )
    library = Library(
        tuple(name for name in made.library.names for _ in range(_SAMPLES)),
        made.image.reshape(len(_WAVELENGTHS_NM), -1)[:, pixels].T.astype(float),
        _WAVELENGTHS_NM,
        attributes={"height_m": tuple(f"{max(value, 0):.1f}" for value in height_m.flat[pixels])},
    )
    image, height_m = repeated(made.image, side), repeated(height_m, side)
    image += 0.002 * rng.standard_normal(image.shape, np.float32)
    return Case(image, height_m + 120 + 0.02 * np.arange(side)[:, None], library), height_m


def prediction_cost(case: Case, height_m: np.ndarray) -> Cost:
    """Of 100 trees on two cores. Reading, features, training and writing are not counted."""
    from sklearn.ensemble import RandomForestClassifier

    library = case.library
    forest = RandomForestClassifier(100, n_jobs=2, random_state=0)
    forest.fit(_features(library.spectra.T, np.array(library.attributes["height_m"], float)), library.names)
    costs = []
    for row in range(0, len(height_m), _CHUNK_ROWS):
        rows = slice(row, row + _CHUNK_ROWS)
        features = _features(case.image[:, rows], height_m[rows])
        costs.append(timed(lambda features=features: forest.predict_proba(features)))
    return Cost(*np.sum(costs, axis=0))


def _features(bands: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    ratios = [first / np.maximum(second, 1e-4) for first, second in combinations(bands, 2)]
    return np.stack([each.ravel() for each in (*bands, *ratios, height_m)], axis=1).astype(np.float32)
