"""Endmembers as the corners of the cloud of pixels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .errors import ImageError
from .feedback import Feedback
from .selection import MAX_MATERIALS
from .subspace import hysime, lone_pure_pixels, outliers, principal_axes

_STARTS = 12
_PURE_SIGMAS = 5.0
_PURE_MOST = 0.4


class Endmembers(NamedTuple):
    spectra: np.ndarray  # (endmembers, bands), brightest first
    sources: np.ndarray  # for each, the index of the pixel most like it
    averaged: np.ndarray  # for each, how many pixels it is the mean of


def extract(
    pixels: np.ndarray, *, count: int | None, method: str, seed: int, feedback: Feedback
) -> Endmembers:
    """Endmembers of (pixels, bands) by "N-FINDR" or "VCA". An empty `count` is estimated."""
    odd = outliers(pixels)
    count = count or _estimate_count(pixels[~odd], feedback)
    if odd.any() and count > 1:
        odd[odd] = ~lone_pure_pixels(pixels[odd], pixels[~odd], count)
    if odd.any():
        feedback.note(f"{odd.sum()} outlying pixels were passed over.")
    usable = np.flatnonzero(~odd)
    pixels = pixels[usable]
    mean, variances, axes = principal_axes(pixels)
    most = 1 + int(np.sum(variances > 1e-11 * (mean @ mean)))
    if count > most:
        raise ImageError(
            f"The image's usable pixels and bands can tell at most {most} materials apart, not {count}; "
            "give a lower COUNT, or a more varied image."
        )
    scores = (pixels - mean) @ axes[:, : count - 1]
    points = np.column_stack([scores, np.full(len(scores), np.linalg.norm(scores, axis=1).max() or 1)])
    generator, tries = np.random.default_rng(seed), []
    for start in range(_STARTS):
        feedback.progress(start / _STARTS)
        corners = vca(points, generator)
        tries.append(nfindr(points, corners) if method == "N-FINDR" else corners)
    corners = max(tries, key=lambda corners: round(np.linalg.slogdet(points[corners])[1], 9))

    groups = _purest(points, corners, np.sqrt(variances[count - 1]) if count <= variances.size else 0)
    spectra = np.array([pixels[group].mean(axis=0, dtype=float) for group in groups])
    sources = [
        g[np.argmin(np.linalg.norm(pixels[g] - spectrum, axis=1))] for g, spectrum in zip(groups, spectra)
    ]
    order = np.argsort(-spectra.mean(axis=1))
    return Endmembers(spectra[order], usable[sources][order], np.array([g.size for g in groups])[order])


def vca(points: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Vertex component analysis (Nascimento and Bioucas-Dias 2005), on points whose last column is constant.

    Each corner is the extreme along a random direction at right angles to those already found.
    """
    size = points.shape[1]
    corners: list[int] = []
    for _ in range(size):
        spanned = np.linalg.qr(points[corners].T if corners else np.eye(size)[:, -1:])[0]
        direction = generator.standard_normal(size)
        direction -= spanned @ (spanned.T @ direction)
        corners.append(int(np.argmax(np.abs(points @ direction))))
    return np.array(corners)


def nfindr(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """N-FINDR (Winter 1999): swap corners while the simplex grows.

    By Cramer's rule a swap multiplies the volume by the new point's share of the corner it replaces.
    """
    corners, grown = corners.copy(), True
    while grown:
        grown = False
        for index in range(len(corners)):
            gains = np.abs(points @ np.linalg.inv(points[corners])[:, index])
            if gains.max() > 1 + 1e-6:
                corners[index], grown = np.argmax(gains), True
    return corners


def _purest(points: np.ndarray, corners: np.ndarray, scatter: float) -> list[np.ndarray]:
    """For each corner, the pixels that `scatter` alone could have parted from it.

    The extreme pixel is extreme partly by noise, so the mean of these is nearer the material.
    """
    to_shares = np.linalg.inv(points[corners])
    shares = points @ to_shares
    slack = np.minimum(_PURE_SIGMAS * scatter * np.linalg.norm(to_shares[:-1], axis=0), _PURE_MOST)
    return [np.flatnonzero(share >= 1 - gap - 1e-6) for share, gap in zip(shares.T, slack)]


def _estimate_count(pixels: np.ndarray, feedback: Feedback) -> int:
    if len(pixels) < 2 * pixels.shape[1]:
        raise ImageError(
            f"{len(pixels)} usable pixels are too few to estimate how many materials {pixels.shape[1]} "
            "bands show; give COUNT."
        )
    estimate = hysime(pixels)
    count = min(max(estimate, 2), MAX_MATERIALS)
    feedback.note(
        f"HySime finds {estimate} distinct signals, so {count} endmembers were extracted. It counts the "
        "variants of a material too: set COUNT if you know how many materials there are."
    )
    return count
