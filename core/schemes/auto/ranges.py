"""Keeps fractions to the heights that the user allows each material."""

from __future__ import annotations

import numpy as np

from ...matmul import mixed

_SAME_SHAPE = 1e-3  # 1 - the cosine between spectra that differ by noise alone
_UNSEEN = 0.1  # a material that the fit left out may still take what another loses


def capped(fractions: np.ndarray, outside: dict[int, np.ndarray], spectra: np.ndarray) -> np.ndarray:
    """No material covers the share of a pixel that is outside its heights, unless nothing else can.

    What it loses goes to the materials whose `spectra` are most like its own: a tree on the ground is grass.
    """
    room = np.ones_like(fractions)
    for index, share in outside.items():
        room[index] = 1 - share
    room = np.where(room.sum(axis=0) < 1, 1, room)
    shapes = spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-12)
    likeness = (1 + _SAME_SHAPE - shapes @ shapes.T).astype(fractions.dtype) ** -2
    for _ in outside:
        lost, fractions = np.maximum(fractions - room, 0), np.minimum(fractions, room)
        takers = (fractions + _UNSEEN) * (fractions < room)
        fractions += takers * mixed(likeness, lost / (mixed(likeness, takers) + 1e-30))
    return fractions
