"""The 4-neighbour grid.

A quantity on edges has a leading axis of 2: [0] joins each pixel to the one below it and [1] to the
one on its right. The last row of [0] and the last column of [1] join nothing and hold 0.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

# The two ends of the edges of each direction.
ENDS = ((np.s_[..., :-1, :], np.s_[..., 1:, :]), (np.s_[..., :-1], np.s_[..., 1:]))


def across(values: np.ndarray, measure: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """`measure(one end, other end)` of every edge, as (2, rows, columns)."""
    measured = [measure(values[near], values[far]) for near, far in ENDS]
    result = np.zeros((2, *values.shape[-2:]), measured[0].dtype)
    for plane, (near, _), part in zip(result, ENDS, measured):
        plane[near] = part
    return result


def linked(valid: np.ndarray) -> np.ndarray:
    """The edges that join two valid pixels."""
    return across(valid, np.logical_and)


def squared_norm(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("k...,k...->...", vectors, vectors)


def around(on_edges: np.ndarray, fill: float = 0) -> np.ndarray:
    """Each pixel's own edges, as (4, rows, columns): below, right, above, left."""
    result = np.full((4, *on_edges.shape[1:]), fill, on_edges.dtype)
    for direction, (near, far) in enumerate(ENDS):
        result[direction][near] = result[direction + 2][far] = on_edges[direction][near]
    return result


def switched_off(weights: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Per pixel, from 0 where it is tied to every neighbour to 1 where an edge is cut."""
    return np.clip(1 - around(np.where(links, weights, 1), 1).min(axis=0), 0, 1)
