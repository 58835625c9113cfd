"""All that is learnt about a scene's labels, and what the log says of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..feedback import Feedback
from ..matmul import product
from .labelling import Labeller
from .likelihood import Pixels
from .posterior import ROUNDS, fitted_priors
from .validation import separation

# A guide sees materials for itself, so it is trusted more against the map, whose errors flatten the ratios.
_GUIDED_CONTRAST, _GUIDED_ROUNDS = 1.4, 1


class Model(NamedTuple):
    ratios: np.ndarray  # (materials, labels): the likelihood ratios
    affinities: np.ndarray  # (labels, labels)
    groups_by_height: list[list[int]]  # of materials that stay mixed
    groups_with_guide: list[list[int]] | None  # None where no guide is of use

    @classmethod
    def fit(cls, labeller: Labeller, windows: Sequence[tuple[np.ndarray, np.ndarray]]) -> Model:
        """From pairs of fractions and counts of each label, both (..., rows, columns)."""
        by_height = separation(Pixels.of((pair[0], labeller.counts_by_height(pair[1])) for pair in windows))
        ratios, guided_groups = [np.ones((len(by_height.ratios), 1)), by_height.ratios], None
        if labeller.overlap is not None:
            guided = separation(Pixels.of((pair[0], pair[1][labeller.first_guided :]) for pair in windows))
            if len(guided.groups) > 1:
                ratios, guided_groups = [*ratios, guided.ratios**_GUIDED_CONTRAST], guided.groups
            else:  # as with a guide of a few pixels, which must not spoil what the heights show
                ratios.append(product(by_height.ratios, labeller.overlap))
        return cls(
            np.hstack(ratios).astype(np.float32), labeller.affinities(), by_height.groups, guided_groups
        )

    def priors(self, fractions: np.ndarray, counts: np.ndarray) -> np.ndarray:
        rounds = ROUNDS if self.groups_with_guide is None else _GUIDED_ROUNDS
        return fitted_priors(fractions, counts, self.ratios, rounds)

    def describe(self, names: Sequence[str], guided_share: float | None, feedback: Feedback) -> None:
        """`guided_share` is that of the cells with a height which a guide covers, if one was given."""
        if guided_share is not None and sum(map(len, self.groups_by_height)) > 1:
            covers = f"GUIDE covers {guided_share:.0%} of the heights"
            if self.groups_with_guide is None:
                feedback.warn(f"{covers} and tells no materials apart; check that it lines up with INPUT.")
            elif guided_share < 0.99:
                feedback.note(f"{covers}; in the rest, they alone are used.")
        groups, subject = self.groups_by_height, "The heights"
        advice = " A GUIDE may separate them." if guided_share is None else ""
        if self.groups_with_guide is not None:
            if len(groups) > 1:
                feedback.note(f"The heights alone tell these apart: {_contrast(groups, names)}.")
            groups, subject = self.groups_with_guide, "The heights and GUIDE"
        mixed = [group for group in groups if len(group) > 1]
        if len(groups) > 1:
            feedback.note(f"{subject} tell these apart: {_contrast(groups, names)}.")
            for group in mixed:
                feedback.note(f"{subject} hardly separate {_names(group, names)}, which stay mixed.{advice}")
        elif mixed:
            feedback.warn(
                f"{subject} hardly separate {_names(mixed[0], names)}, so the result is little sharper than "
                "INPUT; check that the layers line up, that DSM shows buildings and trees, and that the map "
                "is at least some ten pixels wide."
            )


def _contrast(groups: list[list[int]], names: Sequence[str]) -> str:
    return "; ".join(" or ".join(f"“{names[index]}”" for index in group) for group in groups)


def _names(group: list[int], names: Sequence[str]) -> str:
    *others, last = (f"“{names[index]}”" for index in group)
    return f"{', '.join(others)} and {last}"
