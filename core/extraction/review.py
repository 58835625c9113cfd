"""Which materials of a library are confused with each other, and which spectra look mislabelled."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..spectra.library import Library
from ..spectra.selection import MAX_MATERIALS
from .features import RAISED_DISTANCE, raised, spectral_features

_MOST_COMPARED = 200  # spectra of a material that stand for it
_CHUNK = 2000
# A spectrum is as far from a material as from the nearest part of it that is this large. Single neighbours
# would not do: the pixels of one mislabelled polygon are near each other.
_CONFUSION_PART, _LABEL_PART = 0.1, 0.35
_CONFUSED_SHARE = 0.1
_TWINS = 0.05  # means this close, about 3°, are confused even if there is one spectrum of each
_TALLER_M, _TALLER_SHARE = 1.0, 2 / 3  # taller by so much in so many pairs of samples; surveys blur edges
_CLEARLY_NEARER = 2.0
_UNUSUAL = 1.5  # times the usual distance within its material; roofs, which vary much, may look like anything
_FEWEST_TO_JUDGE = 4


class Confusion(NamedTuple):
    materials: tuple[int, int]
    angle_deg: float  # between their means
    shares: tuple[float, float]  # of each one's spectra that are nearer the other; NaN for a single spectrum
    heights_differ: bool | None  # enough to tell the two apart; None if either's heights are unknown


class Review(NamedTuple):
    bands: np.ndarray  # those for which every material has a value
    means: np.ndarray  # (materials, those bands)
    labels: np.ndarray  # the material of each spectrum
    heights_m: np.ndarray  # of each spectrum; NaN where unknown
    confusions: list[Confusion]  # the worst first
    suspects: dict[int, int]  # for each spectrum that looks mislabelled, the material that it looks like


def review(library: Library, metres_per_unit: float = 1.0) -> Review | None:
    """None if there are more materials than can be unmixed, or they share too few bands to compare."""
    if len(library.materials) > MAX_MATERIALS:
        return None
    labels = np.array([library.materials.index(name) for name in library.names])
    members = [np.flatnonzero(labels == label) for label in range(len(library.materials))]
    bands = np.flatnonzero(np.all([np.isfinite(library.spectra[own]).any(axis=0) for own in members], axis=0))
    if bands.size < 2:
        return None
    spectra = library.spectra[:, bands]
    means = np.array([np.nanmean(spectra[own], axis=0) for own in members])
    features = spectral_features(np.where(np.isfinite(spectra), spectra, means[labels]))
    heights_m = _heights_m(library)
    suspects = _suspects(features, members, labels, raised(metres_per_unit * heights_m))
    # A wrong label is a fault of the sample, and says nothing about the two materials.
    trusted = [kept if (kept := np.setdiff1d(own, list(suspects))).size else own for own in members]
    confusions = _confusions(features, trusted, means, metres_per_unit * heights_m)
    return Review(bands, means, labels, heights_m, confusions, suspects)


def _heights_m(library: Library) -> np.ndarray:
    def number(cell: str) -> float:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return np.nan

    return np.array([number(cell) for cell in library.attributes.get("height_m", [""] * len(library.names))])


def _distances(points: np.ndarray, members: list[np.ndarray], part: float) -> np.ndarray:
    """(spectra, materials), each spectrum left out of its own material; infinite where it is alone."""
    result = np.empty((len(points), len(members)))
    for label, own in enumerate(members):
        compared = _spread(own)
        rank = int(part * (compared.size - 1))
        for rows in np.array_split(np.arange(len(points)), len(points) // _CHUNK + 1):
            apart = np.where(rows[:, None] == compared, np.inf, cdist(points[rows], points[compared]))
            result[rows, label] = np.partition(apart, rank, axis=1)[:, rank]
    return result


def _confusions(
    features: np.ndarray, members: list[np.ndarray], means: np.ndarray, heights_m: np.ndarray
) -> list[Confusion]:
    nearest = _distances(features, members, _CONFUSION_PART).argmin(axis=1)
    centres = np.array([features[own].mean(axis=0) for own in members])
    units = means / np.maximum(np.linalg.norm(means, axis=1), 1e-30)[:, None]

    def share(label: int, other: int) -> float:
        return float(np.mean(nearest[members[label]] == other)) if members[label].size > 1 else np.nan

    found = []
    for first, second in combinations(range(len(members)), 2):
        shares = share(first, second), share(second, first)
        if np.fmax(*shares) >= _CONFUSED_SHARE or np.linalg.norm(centres[first] - centres[second]) < _TWINS:
            angle_deg = float(np.degrees(np.arccos(np.dot(units[first], units[second]).clip(-1, 1))))
            heights_differ = _differ(heights_m[members[first]], heights_m[members[second]])
            found.append(Confusion((first, second), angle_deg, shares, heights_differ))
    return sorted(found, key=lambda pair: (-np.nansum(pair.shares), pair.angle_deg))


def _differ(first_m: np.ndarray, second_m: np.ndarray) -> bool | None:
    first_m, second_m = (own[np.isfinite(own)] for own in (first_m, second_m))
    if not (first_m.size and second_m.size):
        return None
    steps_m = np.subtract.outer(_spread(first_m), _spread(second_m))
    return bool(max(np.mean(steps_m > _TALLER_M), np.mean(steps_m < -_TALLER_M)) >= _TALLER_SHARE)


def _spread(values: np.ndarray) -> np.ndarray:
    return values[:: (values.size - 1) // _MOST_COMPARED + 1]


def _suspects(
    features: np.ndarray, members: list[np.ndarray], labels: np.ndarray, levels: np.ndarray
) -> dict[int, int]:
    levels = levels.copy()
    for own in members:  # a missing height is no evidence against a label
        known = np.isfinite(levels[own])
        levels[own[~known]] = np.median(levels[own[known]]) if known.any() else np.nan
    points = features if np.isnan(levels).any() else np.column_stack([features, RAISED_DISTANCE * levels])
    distances = _distances(points, members, _LABEL_PART)
    to_own, like = distances[np.arange(len(labels)), labels], distances.argmin(axis=1)
    odd = (to_own > np.maximum(_CLEARLY_NEARER * distances.min(axis=1), _TWINS)) & (like != labels)
    odd &= to_own > _UNUSUAL * np.array([np.median(to_own[own]) for own in members])[labels]
    odd &= np.bincount(labels)[labels] >= _FEWEST_TO_JUDGE
    return dict(zip(np.flatnonzero(odd).tolist(), like[odd].tolist()))
