"""A warm start for the solver, from the same problem on superpixels.

Where λ is large beside the misfit, pixels that strong edges join share their fractions. What is left is to
level regions of very different sizes, which on the grid is slow because no one penalty suits them all. On the
graph of superpixels it is quick. The solver on the grid then checks the result, and mends any wrong merge.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, sparse

from ..edges import ENDS, across
from ..matmul import mixed
from .graph_admm import Graph, graph_admm
from .modes import Modes

_CELL = 12  # no superpixel crosses the border of a square of this side
# A strong edge costs over this many times the misfit's usual pull on a pixel, and this share of the mean.
_OVER_PULL, _OF_MEAN_COST = 10, 0.5
_FEWEST_PIXELS = 8  # in the mean superpixel; a larger graph is no quicker to solve than the grid
_FLATTEST = 1e-3  # of the largest curvature; from a warm start, flatter modes drift on rounding errors


class Start(NamedTuple):
    position: np.ndarray  # (modes, rows, columns)
    multipliers: np.ndarray  # (3, materials, rows, columns): of a >= 0, of edges downward, and to the right


def superpixel_start(
    modes: Modes,
    pull: np.ndarray,
    costs: np.ndarray,
    valid: np.ndarray,
    tolerance: float,
    check: Callable[[], None],
) -> Start | None:
    """None if too few edges are strong, or if some materials are nearly duplicates."""
    if modes.curvatures[0] < _FLATTEST * modes.curvatures[-1]:
        return None
    forces = mixed(modes.shares[:, None] * modes.shapes, pull)  # on each material
    labels = _superpixels(forces, costs, valid)
    if labels is None:
        return None
    sizes = np.bincount(labels.ravel())
    between = across(labels, np.not_equal) & (costs > 0)
    differences, edge_of, direction = _adjacency(labels, between)
    graph = Graph(sizes, _sums(pull, labels), differences, np.bincount(edge_of, costs[between]))
    position, of_signs, of_edges = graph_admm(modes, graph, tolerance, check)

    multipliers = np.zeros((3, *forces.shape), np.float32)
    multipliers[0] = (of_signs / sizes).astype(np.float32)[:, labels]
    flows = multipliers[1:].swapaxes(0, 1)
    flows[:, between] = (of_edges / graph.costs)[:, edge_of] * (direction * costs[between])
    for axis, (near, far) in enumerate(ENDS):
        forces[near] += flows[:, axis][near]
        forces[far] -= flows[:, axis][near]
    forces -= (_sums(forces, labels) / sizes).astype(np.float32)[:, labels]
    inside = np.where(between, 0, costs)
    for top in range(0, len(labels), _CELL):
        check()
        rows = np.s_[..., top : top + _CELL, :]
        flows[rows] += _balancing_flows(forces[rows], inside[rows])
    np.clip(flows, -costs, costs, out=flows)
    return Start(position.astype(np.float32)[:, labels], multipliers)


def _superpixels(forces: np.ndarray, costs: np.ndarray, valid: np.ndarray) -> np.ndarray | None:
    """Labels from 0, for the pieces of each cell that strong edges hold together. Nodata is one piece."""
    pixels = np.count_nonzero(valid)
    if not pixels:
        return None
    usual_pull = np.sqrt(np.mean([force[valid].var() for force in forces]))
    strong = costs > max(_OVER_PULL * usual_pull, _OF_MEAN_COST * costs.sum() / (2 * pixels))
    strong[0, _CELL - 1 :: _CELL] = strong[1, :, _CELL - 1 :: _CELL] = False
    # At twice the resolution, an edge is the cell between its two pixels.
    joined = np.zeros((2 * valid.shape[0], 2 * valid.shape[1]), bool)
    joined[::2, ::2], joined[1::2, ::2], joined[::2, 1::2] = valid, strong[0], strong[1]
    labels, count = ndimage.label(joined)
    return None if count * _FEWEST_PIXELS > pixels else labels[::2, ::2] - int(valid.all())


def _sums(planes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(labels.ravel(), plane.ravel()) for plane in planes])


def _adjacency(labels: np.ndarray, between: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray, np.ndarray]:
    """The graph's difference operator; and for each edge `between`, its index and its sign in the graph."""
    near, far = across(labels, lambda own, _: own)[between], across(labels, lambda _, other: other)[between]
    count = int(labels.max()) + 1
    codes = np.minimum(near, far).astype(np.int64) * count + np.maximum(near, far)
    pairs, edge_of = np.unique(codes, return_inverse=True)
    nodes = sparse.identity(count, format="csr")
    return nodes[pairs % count] - nodes[pairs // count], edge_of, np.sign(far - near)


def _balancing_flows(forces: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Multipliers, (materials, 2, rows, columns), that cancel forces which sum to 0 over each superpixel.

    They are the currents in a network whose conductances are the costs. Numbered down the columns of a row
    of cells, its Laplacian is banded.
    """
    materials, rows, columns = forces.shape
    down, right = (plane.T.ravel().astype(float) for plane in costs)
    bands = np.zeros((rows + 1, rows * columns))
    degrees = down + right + np.roll(down, 1) + np.roll(right, rows)
    bands[0] = np.where(degrees > 0, degrees * (1 + 1e-9), 1)  # as the Laplacian itself is singular
    bands[1] -= down
    bands[rows] -= right
    potentials = linalg.solveh_banded(bands, forces.T.reshape(-1, materials), lower=True, check_finite=False)
    flows = (
        np.array([across(-plane, np.subtract) for plane in potentials.reshape(columns, rows, -1).T]) * costs
    )
    # Fractions sum to one, so the same amount may be added to every material's. Centred ones fit best.
    return flows - (flows.max(axis=0) + flows.min(axis=0)) / 2
