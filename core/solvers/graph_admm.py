"""Total-variation unmixing on a small graph, by an ADMM in which each edge has its own penalty."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..matmul import mixed
from .modes import Modes

# An edge's penalty is its cost over this typical step in the fractions. The cost that just joins two regions
# grows with their size, as does the best penalty, so one value suits regions of every size.
_TYPICAL_STEP = 0.02
_HIGHEST = 1e9  # times the typical curvature; under higher penalties, rounding loses the misfit
_RELAXATION = 1.8
_CHECK_EVERY, _MOST_ITERATIONS = 10, 300
_SETTLED = 0.02  # the RMS change from one check to the next, in tolerances


class Graph(NamedTuple):
    sizes: np.ndarray  # (nodes,), in pixels
    pull: np.ndarray  # (modes, nodes), summed over those pixels
    differences: sparse.csr_matrix  # (edges, nodes)
    costs: np.ndarray  # (edges,)


def graph_admm(
    modes: Modes, graph: Graph, tolerance: float, check: Callable[[], None]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The modes of each node, and each material's multipliers of a >= 0 and of the edges."""
    sizes, pull, differences, costs = graph
    nodes, curvatures = len(sizes), modes.curvatures[:, None] * sizes
    # Both splittings are one operator: the fractions themselves, then their differences.
    split = sparse.vstack([sparse.identity(nodes), differences], format="csr")
    typical = np.sqrt(modes.curvatures[0] * modes.curvatures[-1])
    penalties = np.concatenate([typical * sizes, np.minimum(costs / _TYPICAL_STEP, _HIGHEST * typical)])
    lower = np.concatenate([np.full(nodes, -np.inf), -costs])
    upper = np.concatenate([np.zeros(nodes), costs])
    stiffness = split.T @ sparse.diags(penalties) @ split
    factors = [_factorised(stiffness + sparse.diags(own)) for own in curvatures]

    penalties = modes.shares[:, None] * penalties
    position, duals = np.zeros_like(pull), np.zeros_like(penalties)
    checked = np.inf
    for iteration in range(1, _MOST_ITERATIONS + 1):
        check()
        fractions = mixed(modes.shapes, position) + 1 / len(modes.shares)
        multipliers = np.maximum(np.minimum(duals + penalties * (split @ fractions.T).T, upper), lower)
        load = (split.T @ (2 * multipliers - duals).T).T
        residual = pull - curvatures * position - mixed(modes.shapes.T, load)
        step = np.array([solve(part) for solve, part in zip(factors, residual)])
        estimate = position + step
        position += _RELAXATION * step
        duals += _RELAXATION * (multipliers - duals)
        if iteration % _CHECK_EVERY == 0:
            change, checked = np.mean((fractions - checked) ** 2, axis=0), fractions
            if np.average(change, weights=sizes) < (_SETTLED * tolerance) ** 2:
                break
    return estimate, multipliers[:, :nodes], multipliers[:, nodes:]


def _factorised(matrix: sparse.spmatrix) -> Callable[[np.ndarray], np.ndarray]:
    """scipy has no sparse Cholesky, but LU without pivoting fills in as little."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve
