"""The names that a user gave an earlier run's materials, and the new materials that they belong to."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from ...core.errors import LibraryError
from ...core.feedback import Feedback
from ...core.spectra.library import Library
from .reading import read_library

_FIRST_NAME = re.compile(r"material \d+|.* \(suggested\)")
_AGREEING = 2 / 3  # of a material's spectra
_NEAR = 0.02  # of a spectrum's length
_HEIGHT_SCALE_M, _HEIGHT_WEIGHT = 2.5, 0.3  # raised against low counts as much as spectra that differ by 30%


def named_library(path: str) -> Library | None:
    """The library at `path`, if there is one and the user has named any of its materials."""
    if Path(path).is_file():
        with suppress(LibraryError):
            library = read_library(path, feedback=Feedback())
            return library if typed_names(library) else None
    return None


def typed_names(library: Library) -> list[str]:
    return [name for name in library.materials if not _FIRST_NAME.fullmatch(name)]


def inherited_names(new: Library, earlier: Library) -> dict[str, str]:
    """By new name, the typed name of each material whose spectra mostly lie among an earlier one's."""
    if new.spectra.shape[1] != earlier.spectra.shape[1]:
        return {}
    bands = np.isfinite(np.vstack([new.spectra, earlier.spectra])).all(axis=0)
    if not bands.any():
        return {}
    length = np.linalg.norm(new.spectra[:, bands], axis=1).mean()
    now, before = new.spectra[:, bands] / length, earlier.spectra[:, bands] / length
    heights = _raised(new), _raised(earlier)
    if all(np.isfinite(each).all() for each in heights):
        now, before = np.column_stack([now, heights[0]]), np.column_stack([before, heights[1]])

    names, distances = np.array(earlier.names), cdist(now, before)
    reach = {name: _spacing(before[names == name]) for name in earlier.materials}
    votes = [
        name if distance <= reach[name] else ""
        for name, distance in zip(names[distances.argmin(axis=1)].tolist(), distances.min(axis=1))
    ]
    winners = {
        material: _winner([vote for vote, name in zip(votes, new.names) if name == material])
        for material in new.materials
    }
    return {material: name for material, name in winners.items() if name in typed_names(earlier)}


def _raised(library: Library) -> np.ndarray:
    with suppress(KeyError, ValueError):
        return _HEIGHT_WEIGHT * np.tanh(np.array(library.attributes["height_m"], float) / _HEIGHT_SCALE_M)
    return np.full(len(library.names), np.nan)


def _spacing(points: np.ndarray) -> float:
    """The largest distance from one of a material's spectra to its nearest neighbour."""
    return max(_NEAR, np.sort(cdist(points, points))[:, :2].max())


def _winner(votes: Sequence[str]) -> str:
    name, count = Counter(votes).most_common(1)[0]
    return name if count >= _AGREEING * len(votes) else ""
