"""Endmembers as the corners of the cloud of pixels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from ..errors import ImageError
from ..feedback import Feedback
from ..solvers.fcls import fcls
from ..solvers.mixing import Mixing
from ..spectra.selection import MAX_MATERIALS
from .corners import find_corners, lifted
from .subspace import hysime, lone_pure_pixels, outliers, principal_axes

_SPARE_CORNERS = 3
_CLEARLY_BETTER = 0.97
_PURE_SIGMAS = 5.0
_PURE_MOST = 0.4
_FAINTEST = 0.012  # of the mean spectrum; real scenes vary this much in many directions within one material
_CLIFF = 4.0  # a fall in variance after which there is only noise


class Endmembers(NamedTuple):
    spectra: np.ndarray  # (endmembers, bands), brightest first
    sources: np.ndarray  # for each, the index of the pixel most like it
    averaged: np.ndarray  # for each, how many pixels it is the mean of


def extract(
    pixels: np.ndarray, *, count: int | None, method: str, seed: int, feedback: Feedback
) -> Endmembers:
    """Endmembers of (pixels, bands) by "N-FINDR" or "VCA". An empty `count` is estimated."""
    odd = outliers(pixels)
    signals = hysime(pixels[~odd]) if np.count_nonzero(~odd) >= 2 * pixels.shape[1] else None
    count = count or _estimated_count(signals, pixels[~odd], feedback)
    if odd.any() and count > 1:
        odd[odd] = ~lone_pure_pixels(pixels[odd], pixels[~odd], count)
    if odd.any():
        feedback.note(f"{odd.sum()} unusual pixels, such as glints, are not used as endmembers.")
    usable = np.flatnonzero(~odd)
    pixels = pixels[usable]
    mean, variances, axes = principal_axes(pixels)
    most = 1 + int(np.sum(variances > 1e-11 * (mean @ mean)))
    if count > most:
        raise ImageError(
            f"The image's usable pixels and bands can tell at most {most} materials apart, not {count}; "
            "give a lower COUNT, or a more varied image."
        )
    # The variants of a bright material can be more extreme than a dull material, and take its corner.
    # Spare corners find both; their merger is kept if it explains the pixels clearly better.
    sizes = range(count, max(count, min(count + _SPARE_CORNERS, signals or 0, most)) + 1)
    scores = (pixels - mean) @ axes[:, : sizes[-1] - 1]
    generator = np.random.default_rng(seed)
    tries: list[list[np.ndarray]] = []
    for size in sizes:
        feedback.progress(len(tries) / len(sizes))
        points = lifted(scores[:, : size - 1])
        scatter = np.sqrt(variances[size - 1]) if size <= variances.size else 0
        tries.append(
            _merged(_purest(points, find_corners(points, method, generator), scatter), pixels, count)
        )
    misfits = [_misfit(_means(groups, pixels), pixels[:: len(pixels) // 2000 + 1]) for groups in tries]
    groups = tries[np.argmin(misfits) if min(misfits) < _CLEARLY_BETTER * misfits[0] else 0]

    spectra = _means(groups, pixels)
    nearest = (np.linalg.norm(pixels[group] - mean, axis=1).argmin() for group, mean in zip(groups, spectra))
    sources = [group[index] for group, index in zip(groups, nearest)]
    order = np.argsort(-spectra.mean(axis=1))
    return Endmembers(spectra[order], usable[sources][order], np.array(list(map(len, groups)))[order])


def _means(groups: list[np.ndarray], pixels: np.ndarray) -> np.ndarray:
    return np.array([pixels[group].mean(axis=0, dtype=float) for group in groups])


def _merged(groups: list[np.ndarray], pixels: np.ndarray, count: int) -> list[np.ndarray]:
    """Join the two most alike groups of pixels until `count` are left."""
    while len(groups) > count:
        first, second = np.array(np.triu_indices(len(groups), 1))[:, pdist(_means(groups, pixels)).argmin()]
        groups[first] = np.union1d(groups[first], groups.pop(second))
    return groups


def _misfit(spectra: np.ndarray, pixels: np.ndarray) -> float:
    mixing = Mixing.of(spectra)
    fractions = fcls(mixing, mixing.coordinates(pixels.T))
    return float(np.linalg.norm(pixels - fractions.T @ spectra, axis=1).mean())


def _purest(points: np.ndarray, corners: np.ndarray, scatter: float) -> list[np.ndarray]:
    """For each corner, the pixels that `scatter` alone could have parted from it.

    The extreme pixel is extreme partly by noise, so the mean of these is nearer the material.
    """
    to_shares = np.linalg.inv(points[corners])
    shares = points @ to_shares
    slack = np.minimum(_PURE_SIGMAS * scatter * np.linalg.norm(to_shares[:-1], axis=0), _PURE_MOST)
    return [np.flatnonzero(share >= 1 - gap - 1e-6) for share, gap in zip(shares.T, slack)]


def _estimated_count(signals: int | None, pixels: np.ndarray, feedback: Feedback) -> int:
    """HySime's, if the signals end sharply. Where they fade, the faint ones are variants of the materials."""
    if signals is None:
        raise ImageError(
            "Estimating the number of materials takes twice as many usable pixels as bands, and the image "
            "has fewer; give COUNT."
        )
    mean, variances, _ = principal_axes(pixels)
    count = max(signals, 2)
    if count <= variances.size and variances[count - 2] < _CLIFF * variances[count - 1]:
        count = min(count, 1 + int(np.sum(variances > _FAINTEST**2 * (mean @ mean))))
    count = min(max(count, 2), MAX_MATERIALS)
    feedback.note(f"The number of materials is estimated at {count}; set COUNT if you know it.")
    return count
