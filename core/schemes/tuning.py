"""Choose an empty λ or σ² of a paper scheme by its estimated error on a sample of the scene."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from ..edges import linked
from ..feedback import Feedback
from ..sample import Sample
from ..solvers.fcls import fcls
from ..source import Source
from .paper import PaperScheme
from .risk import Risk, descend
from .weights import contrast

_PIXELS = 15_000
# Candidates are only ranked, so they are solved roughly: to this tolerance, in so many iterations and rounds.
_TOLERANCE, _ITERATIONS, _ROUNDS = 3e-3, 150, 2
_USUAL_CANDIDATES = 4  # in the search for one value; paces the progress bar
# From one candidate to the next. The error is flatter in σ² than in λ.
_FACTORS = {"smoothing": 2.5, "sigma_image": 5.0, "sigma_height": 5.0}
# A first σ² keeps three quarters of the weight of a median contrast. Where that is 0, as on a canopy
# model's ground, it is far enough below the large contrasts to cut them all.
_ABOVE_WITHIN, _BELOW_BETWEEN = 4, 1000
_LABELS = {"smoothing": "λ", "sigma_image": "σ² for the image", "sigma_height": "σ² for the heights"}


def unset(scheme: PaperScheme, source: Source) -> list[str]:
    """The options that the scheme needs and the user left empty."""
    needed = {"smoothing": True, "sigma_image": scheme.guide, "sigma_height": source.dsm}
    return [name for name, need in needed.items() if need and getattr(scheme.options, name) is None]


def tune(
    scheme: PaperScheme, source: Source, sample: Sample, variances: np.ndarray, feedback: Feedback
) -> PaperScheme:
    free = unset(scheme, source)
    feedback = feedback.part(0, 1, "Choosing " + " and ".join(_LABELS[name] for name in free))
    rows = np.s_[..., : np.searchsorted(sample.valid.sum(axis=1).cumsum(), _PIXELS) + 1, :]
    features, valid = scheme.features(sample.spectra[rows]), sample.valid[rows]
    heights = sample.stack(source.dsm)[rows] if source.dsm else None
    mixing, links = scheme.mixing, linked(valid)
    coordinates, guides = np.split(features, [mixing.materials - 1])
    noise = mixing.axes * variances @ mixing.axes.T + 1e-14 * np.eye(len(mixing.axes))

    values: dict[str, Any] = {"smoothing": np.sqrt(np.diag(noise).mean()) * np.median(mixing.gains)}
    if scheme.guide:
        values["sigma_image"] = _typical(
            (guides if len(guides) else contrast(fcls(mixing, coordinates)))[links]
        )
    if heights is not None and "sigma_height" in free:
        known = np.abs(heights[np.isfinite(heights)])
        scheme = replace(scheme, typical_height=float(known.mean()) if known.any() else 1.0)
        values["sigma_height"] = _typical(scheme.height_contrast(heights)[links])
    values = {name: values[name] for name in free}
    risk = Risk(mixing, coordinates, valid, noise)

    @cache
    def cost(**tried: Any) -> float:
        options = replace(scheme.options, **tried, tolerance=_TOLERANCE, max_iterations=_ITERATIONS)
        quick = replace(scheme, options=options, rounds=_ROUNDS)
        return risk.of(
            lambda x: quick.estimate(np.concatenate([x, guides]), valid, heights, feedback.check).abundances
        )

    def improve(name: str, factor: float, search: Feedback) -> None:
        candidates = count(1)

        def of_value(value: float) -> float:
            found = cost(**{**values, name: value})
            search.progress(float(np.tanh(next(candidates) / _USUAL_CANDIDATES)))
            return found

        values[name] = descend(of_value, values[name], factor)

    # λ is searched again at the end, in half steps, as the best one depends on the σ².
    searches = [(name, _FACTORS[name]) for name in free]
    searches += [(name, factor**0.5) for name, factor in searches if name == "smoothing"]
    for done, search in enumerate(searches):
        improve(*search, feedback.part(done / len(searches), (done + 1) / len(searches)))
    if "smoothing" in free:
        values["smoothing"] = float(f"{values['smoothing']:.2g}")
    values = {name: float(value) for name, value in values.items()}
    chosen = ", ".join(f"{_LABELS[name]} = {value:.2g}" for name, value in values.items())
    feedback.note(f"Chose {chosen}, for the lowest estimated error on a sample of the scene.")
    if scheme.typical_height is not None:
        feedback.note(
            f"As σ² was chosen, height steps are measured against one height, {scheme.typical_height:.4g}, "
            "not against each pixel's own, so the datum does not matter."
        )
    return replace(scheme, options=replace(scheme.options, **values))


def _typical(contrasts: np.ndarray) -> float:
    """A contrast above most of those within regions and below those between them."""
    if not contrasts.any():
        return 1.0
    within, between = np.median(contrasts), np.percentile(contrasts[contrasts > 0], 90)
    return float(max(_ABOVE_WITHIN * within, between / _BELOW_BETWEEN))
