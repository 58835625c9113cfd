"""Shadows are lit by the sky, which has a colour of its own. Learn it across their edges, and undo it."""

from __future__ import annotations

import numpy as np

from ...edges import squared_norm
from ...matmul import mixed

_LIT, _SHADED = 0.2, 0.7  # fractions of shade
_REACH = (1, 2, 4)  # pixels from a shaded pixel to a lit one
_FEWEST_PAIRS = 50
_DARKER = 0.65  # a shaded pixel's brightness over its partner's, at most
_SAME_LEVEL = 0.1  # partners further apart in height are likely of another material
_TRUE_PAIRS = 40  # per cent: those that fit best are taken to be of one material
_RIDGE, _ROUNDS = 0.005, 8


def depth_of_shadow(shade: np.ndarray) -> np.ndarray:
    return np.clip((shade - _LIT) / (_SHADED - _LIT), 0, 1)


def relit(points: np.ndarray, shade: np.ndarray, tint: np.ndarray) -> np.ndarray:
    return points + mixed(tint, points) * depth_of_shadow(shade)


def learn_tint(
    points: np.ndarray, brightness: np.ndarray, shade: np.ndarray, valid: np.ndarray, level: np.ndarray
) -> np.ndarray | None:
    """The matrix that takes a point in deep shadow to its difference from a lit neighbour at its `level`."""
    pairs = []
    for lag in _REACH:
        for ends in ((np.s_[..., lag:, :], np.s_[..., :-lag, :]), (np.s_[..., lag:], np.s_[..., :-lag])):
            for dark, lit in (ends, ends[::-1]):
                used = valid[dark] & valid[lit] & (brightness[dark] < _DARKER * brightness[lit])
                used &= (shade[dark] > _LIT) & (shade[lit] < _LIT + 0.1)
                alike = np.exp(-(np.nan_to_num((level[dark] - level[lit])[used] / _SAME_LEVEL) ** 2))
                own = points[dark][:, used]
                pairs.append((own * depth_of_shadow(shade[dark][used]), points[lit][:, used] - own, alike))
    causes, changes, alike = (np.concatenate(part, axis=-1).astype(np.float64) for part in zip(*pairs))
    if alike.sum() < _FEWEST_PAIRS:
        return None
    tint = np.zeros((len(points), len(points)))
    size = np.median(squared_norm(points)[valid])
    for _ in range(_ROUNDS):
        # Many pairs straddle two materials, and these weights all but ignore them.
        errors = squared_norm(changes - tint @ causes)
        weights = alike / (1 + errors / (2 * np.percentile(errors, _TRUE_PAIRS) + 1)) ** 2
        ridge = (_RIDGE * weights.sum() + 1) * size * np.eye(len(points))
        tint = changes * weights @ causes.T @ np.linalg.inv(causes * weights @ causes.T + ridge)
    return tint
