"""Where to look for a material, from the sampled pixels that were given to it."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from .clusters import halved

_NEIGHBOURS = 21  # a disc five pixels wide, where every pixel was sampled
_HALVINGS = 2  # four places


def clear_places(cells: np.ndarray, labels: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """A few (row, column), spread over the `typical` among `cells` and well inside patches of their label."""
    distances, around = KDTree(cells).query(cells[typical], min(_NEIGHBOURS, len(cells)))
    alike = (labels[around].reshape(len(typical), -1) == labels[typical, None]).mean(axis=1)
    # Shadow and nodata are not sampled, so beside them the neighbours are far.
    depth = alike / (1 + distances.reshape(len(typical), -1).mean(axis=1))
    inside = cells[typical[depth >= np.quantile(depth, 0.75)]]
    parts = [inside[part] for part in halved(inside.astype(float), _HALVINGS, 1)]
    return np.array([part[np.linalg.norm(part - part.mean(axis=0), axis=1).argmin()] for part in parts])


def sketch(
    cells: np.ndarray, labels: np.ndarray, shape: tuple[int, ...], step: int, reach: float
) -> np.ndarray:
    """For every `step`-th pixel the label of the nearest cell, or -1 if none is within `reach`."""
    wanted = np.moveaxis(np.indices(shape), 0, -1) * step
    return np.append(labels, -1)[KDTree(cells).query(wanted, distance_upper_bound=reach)[1]]
