"""Choose an empty λ or σ² of a paper scheme by its estimated error on a sample of the scene."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..edges import linked
from ..feedback import Feedback
from ..solvers.fcls import fcls
from ..source import Sample, Source
from .paper import PaperScheme
from .risk import Risk, descend
from .weights import contrast

_PIXELS = 15_000
_TOLERANCE = 3e-3
_FACTORS = {"smoothing": 2.5, "sigma_image": 5.0, "sigma_height": 5.0}
_LABELS = {"smoothing": "λ", "sigma_image": "σ² for the image", "sigma_height": "σ² for the heights"}


def unset(scheme: PaperScheme, source: Source) -> list[str]:
    """The options that the scheme needs and the user left empty."""
    needed = {"smoothing": True, "sigma_image": scheme.guide, "sigma_height": source.dsm}
    return [name for name, need in needed.items() if need and getattr(scheme.options, name) is None]


def tune(
    scheme: PaperScheme, source: Source, sample: Sample, variances: np.ndarray, feedback: Feedback
) -> PaperScheme:
    free = unset(scheme, source)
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
        options = replace(scheme.options, **tried, tolerance=_TOLERANCE, max_iterations=150)
        quick = replace(scheme, options=options, rounds=2)
        return risk.of(
            lambda x: quick.estimate(np.concatenate([x, guides]), valid, heights, feedback.check).abundances
        )

    def improve(name: str, factor: float) -> None:
        values[name] = descend(lambda value: cost(**{**values, name: value}), values[name], factor)

    for done, name in enumerate(free):
        improve(name, _FACTORS[name])
        feedback.progress((done + 1) / (len(free) + 1))
    if "smoothing" in free:
        improve("smoothing", _FACTORS["smoothing"] ** 0.5)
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
    return float(max(4 * np.median(contrasts), np.percentile(contrasts[contrasts > 0], 90) / 1000))
