"""A check without truth: unmix mixtures of library spectra that were held out of the learning."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...feedback import Feedback
from .mixtures import Palette
from .regression import learn_regression

_FOLDS = 3
_MIXTURES = 600  # in each fold
_LANDMARKS = 160  # fewer than in earnest, which costs the trial a few per cent
_MOSTLY = 0.8  # the fraction from which a mixture stands for its material
_CONFUSED = 0.4  # what another material is given in it, over what it is given itself

# From a palette to learn from and pixels (bands, count) to fractions.
Rival = Callable[[Palette, np.ndarray], np.ndarray]


class Trial(NamedTuple):
    """Arrays are (materials, mixtures)."""

    truth: np.ndarray
    lit: np.ndarray
    regressed: np.ndarray  # as `Regression.apply` gives it
    rivals: list[np.ndarray]

    def error(self, found: np.ndarray) -> float:
        return float(np.sqrt(np.mean((found - self.truth) ** 2)))

    def best_blend(self, first: np.ndarray, second: np.ndarray) -> float:
        """The weight of `second` that errs least."""
        step = second - first
        return float(np.clip(np.sum((self.truth - first) * step) / (np.sum(step**2) + 1e-12), 0, 1))

    def tell_confusions(self, found: np.ndarray, names: tuple[str, ...], feedback: Feedback) -> None:
        mostly = (self.truth > _MOSTLY) & (self.lit == 1)
        given = np.einsum("km,jm->kj", mostly, found) + 1e-6 * np.eye(len(names))
        confused = given / np.diag(given)[:, None] > _CONFUSED
        pairs = [f"'{names[a]}' and '{names[b]}'" for a, b in np.argwhere(np.triu(confused | confused.T, 1))]
        if pairs:
            feedback.warn(
                f"In a test on mixtures of the library's spectra, these could not be told apart well: "
                f"{'; '.join(pairs)}. Trust the sum of each pair more than its parts, or give both one name."
            )


def hold_trial(palette: Palette, rivals: list[Rival], feedback: Feedback) -> Trial:
    rng, bands = np.random.default_rng(1), palette.spectra.shape[1]
    counts = np.bincount(palette.materials)[palette.materials]
    # Spectra next to each other in a file are often next to each other on the ground, so they go together.
    ranks = np.array([np.sum(palette.materials[:at] == k) for at, k in enumerate(palette.materials)])
    folds = _FOLDS if counts.max() > 1 else 1
    results = []
    for fold in range(folds):
        held = ranks == np.where(counts < folds, fold % counts, -1)
        held |= (counts >= folds) & (ranks * folds // counts == fold)
        known = palette.only(~held | (counts == 1))
        quiet = replace(palette.only(held), noise=0 * palette.noise)
        pixels, truth = quiet.draw(_MIXTURES * _FOLDS // folds, np.eye(bands), rng, spread=False)
        regressed = learn_regression(known, _LANDMARKS, rng).apply(pixels.T)
        results.append([truth.T, regressed, *(rival(known, pixels.T) for rival in rivals)])
        feedback.progress((fold + 1) / folds)
    truth, regressed, *found = (np.hstack(parts) for parts in zip(*results))
    return Trial(truth[:-1], 1 - truth[-1], regressed, found)
