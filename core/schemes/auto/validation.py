"""Cross-validation, a check without truth: unmix mixtures of spectra that were held out of the fit."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...feedback import Feedback
from .mixtures import Simulator
from .regression import Projection, Regression

_FOLDS = 3
_MIXTURES = 1800
_EFFORT = 0.25  # less than in earnest, which costs a few per cent
_MOSTLY = 0.8  # the fraction from which a mixture stands for its material
_CONFUSED, _HOPELESS = 0.4, 0.7  # what another material is given in it, over what it is given itself


class Validation(NamedTuple):
    truth: np.ndarray  # (materials, mixtures)
    found: np.ndarray

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean((self.found - self.truth) ** 2)))


def cross_validate(simulator: Simulator, feedback: Feedback) -> Validation:
    rng, labels = np.random.default_rng(1), simulator.labels
    counts = np.bincount(labels)[labels]
    # Spectra next to each other in a file are often next to each other on the ground, so they go together.
    ranks = np.array([np.sum(labels[:at] == label) for at, label in enumerate(labels)])
    folds, results = _FOLDS if counts.max() > 1 else 1, []
    for fold in range(folds):
        held = np.where(counts < folds, ranks == fold % counts, ranks * folds // counts == fold)
        known = simulator.only(~held | (counts == 1))
        projection = Projection.of(known)
        # Sampled spectra bring their own noise.
        tested = replace(simulator.only(held), noise=simulator.noise * (folds == 1))
        spectra, heights, truth, _ = tested.draw(_MIXTURES // folds, projection.axes, rng, unseen=False)
        found = Regression.fit(known, projection, _EFFORT).predict(spectra - projection.centre, heights)
        results.append([truth, found[:-1]])
        feedback.progress((fold + 1) / folds)
    return Validation(*(np.hstack(parts) for parts in zip(*results)))


def tell_confusions(
    validation: Validation, names: tuple[str, ...], has_heights: bool, feedback: Feedback
) -> None:
    given = np.einsum("km,jm->kj", validation.truth > _MOSTLY, validation.found) + 1e-6 * np.eye(len(names))
    confusion = given / np.diag(given)[:, None]
    confusion = np.triu(np.maximum(confusion, confusion.T), 1)
    pairs = "; ".join(f"“{names[a]}” and “{names[b]}”" for a, b in np.argwhere(confusion > _CONFUSED))
    if not pairs:
        return
    tell = feedback.warn if confusion.max() > _HOPELESS else feedback.note
    if has_heights:
        tell(
            f"These cannot be told apart well by spectrum or height: {pairs}. Their sum is more reliable "
            "than each alone; if two are the same cover, give them one name."
        )
    else:
        tell(
            f"These cannot be told apart well by their spectra: {pairs}. If they differ in height, give a "
            "DSM; if not, their sum is more reliable than each alone."
        )
