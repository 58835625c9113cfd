"""All that is learnt about a scene's labels, and what the log says of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..feedback import Feedback
from .labelling import Labeller
from .likelihood import Pixels
from .validation import separation

_GUIDED_CONTRAST = 1.4  # errors in the map flatten what is learnt from it, and a guide deserves more trust


class Model(NamedTuple):
    ratios: np.ndarray  # (materials, labels): the likelihood ratios
    affinities: np.ndarray  # (labels, labels)
    groups_by_height: list[list[int]]  # of materials that stay mixed
    groups_with_guide: list[list[int]] | None

    @classmethod
    def fit(cls, labeller: Labeller, windows: Sequence[tuple[np.ndarray, np.ndarray]]) -> Model:
        """From pairs of fractions and counts of each label, both (..., rows, columns)."""
        by_height = separation(Pixels.of((pair[0], labeller.counts_by_height(pair[1])) for pair in windows))
        ratios, guided_groups = [np.ones((len(by_height.ratios), 1)), by_height.ratios], None
        if labeller.guided:
            guided = separation(Pixels.of((pair[0], pair[1][labeller.first_guided :]) for pair in windows))
            ratios, guided_groups = [*ratios, guided.ratios**_GUIDED_CONTRAST], guided.groups
        return cls(
            np.hstack(ratios).astype(np.float32), labeller.affinities(), by_height.groups, guided_groups
        )

    def describe(self, names: Sequence[str], feedback: Feedback) -> None:
        groups, subject, advice = self.groups_by_height, "The heights", " A GUIDE may separate them."
        if self.groups_with_guide is not None:
            if len(groups) > 1:
                feedback.note(f"The heights alone tell these apart: {_contrast(groups, names)}.")
            groups, subject, advice = self.groups_with_guide, "The heights and GUIDE", ""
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
