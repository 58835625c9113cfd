"""Takes the sensor's noise out of the linear fit, with like neighbours and then like pixels anywhere."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...edges import linked, switched_off
from ...feedback import Feedback
from ...heights.strata import Strata
from ...options import Options
from ...solvers.fcls import fcls
from ...solvers.mixing import Mixing
from .frame import Frame
from .links import EDGE_SLACK, EdgeOdds, image_steps, learn_odds
from .pooling import Kinds, learn_kinds
from .smoothing import learn_strengths, refitted, smooth, support, tied
from .tint import learn_tint, relit


class Denoised(NamedTuple):
    coordinates: np.ndarray
    noise: np.ndarray  # the variance that is left, along each axis of the frame
    edges: np.ndarray
    iterations: int


@dataclass(frozen=True)
class Denoiser:
    """A step whose part is None is skipped."""

    frame: Frame
    mixing: Mixing
    shade: int | None
    max_iterations: int
    tint: np.ndarray | None = None
    odds: EdgeOdds | None = None
    strengths: np.ndarray | None = None  # of the smoothing, for each axis of the frame
    refits: np.ndarray | None = None  # likewise
    kinds: Kinds | None = None

    @property
    def strength(self) -> float:
        return 0.0 if self.strengths is None else float(np.exp(np.log(self.strengths).mean()))

    def apply(
        self, coordinates: np.ndarray, valid: np.ndarray, strata: Strata | None, check: Callable[[], None]
    ) -> Denoised:
        points, brightness = self._points(coordinates, check)
        slack = self._slack(points, brightness, valid, strata)
        points, noise, iterations = self._smoothed(points, brightness, slack, check)
        if self.kinds is not None:
            level = np.full(valid.sum(), np.nan, np.float32) if strata is None else strata.level[valid]
            points[:, valid], noise[valid] = self.kinds.pooled(points[:, valid], noise[valid], level, check)
        edges = switched_off(1 / (1 + slack / EDGE_SLACK), linked(valid))
        return Denoised(self.frame.leave(points, brightness), noise * brightness**2, edges, iterations)

    def _points(self, coordinates: np.ndarray, check: Callable[[], None]) -> tuple[np.ndarray, np.ndarray]:
        points, brightness = self.frame.enter(coordinates)
        if self.tint is not None:
            points = relit(points, fcls(self.mixing, coordinates, check)[self.shade], self.tint)
        return points, brightness

    def _slack(
        self, points: np.ndarray, brightness: np.ndarray, valid: np.ndarray, strata: Strata | None
    ) -> np.ndarray:
        if self.odds is None:
            return np.full((2, *valid.shape), np.inf, np.float32)
        surface = None if strata is None else strata.surface
        return np.where(linked(valid), self.odds.slack(points, brightness**2, surface), np.inf)

    def _smoothed(
        self, points: np.ndarray, brightness: np.ndarray, slack: np.ndarray, check: Callable[[], None]
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The points, the variance left in each, and the iterations used."""
        precision = brightness**2
        if self.strengths is None or self.refits is None:
            return points, 1 / precision, 0
        planes, iterations = np.empty_like(points), []
        for result, plane, strength, refit in zip(planes, points, self.strengths, self.refits):
            ties = tied(slack, strength)
            once, first = smooth(plane, precision, ties, self.max_iterations, check)
            twice, second = smooth(once, precision, ties, self.max_iterations, check) if refit else (once, 0)
            result[:] = refitted(once, twice, refit)
            iterations += [first, second]
        return planes, 1 / (precision * support(tied(slack, self.strength))), max(iterations)


def learn_denoiser(
    denoiser: Denoiser,
    coordinates: np.ndarray,
    valid: np.ndarray,
    strata: Strata | None,
    options: Options,
    feedback: Feedback,
) -> Denoiser:
    """Fills in the steps of a `denoiser` that has none."""
    links, check = linked(valid), feedback.check
    level = np.full(valid.shape, np.nan, np.float32) if strata is None else strata.level
    seeds, brightness = denoiser.frame.enter(coordinates)
    if denoiser.shade is not None and "tint" not in options.left_out:
        shade = fcls(denoiser.mixing, coordinates, check)[denoiser.shade]
        denoiser = replace(denoiser, tint=learn_tint(seeds, brightness, shade, valid, level))
    if denoiser.tint is not None:
        feedback.note("Learnt the colour of shadows across their edges, and took it out.")
    points, _ = denoiser._points(coordinates, check)
    if "smoothing" not in options.left_out and options.smoothing != 0:
        surface = None if strata is None else strata.surface
        denoiser = replace(
            denoiser, odds=learn_odds(image_steps(points, brightness**2), len(points), links, surface)
        )
    slack = denoiser._slack(points, brightness, valid, strata)
    if denoiser.odds is not None:
        strengths, refits = learn_strengths(points, brightness**2, slack, valid, check)
        denoiser = replace(denoiser, strengths=strengths, refits=refits)
        if options.smoothing is not None:
            denoiser = replace(denoiser, strengths=strengths * options.smoothing / denoiser.strength)
        _tell(denoiser.strength, float(np.mean(slack[links] < EDGE_SLACK)), options, feedback)
    feedback.progress(0.6)
    if "pooling" in options.left_out:
        return denoiser
    points, left, _ = denoiser._smoothed(points, brightness, slack, check)
    kinds = learn_kinds(points[:, valid], left[valid], level[valid], seeds[:, valid], check)
    return replace(denoiser, kinds=kinds)


def _tell(strength: float, alike: float, options: Options, feedback: Feedback) -> None:
    reason = "for the lowest estimated error" if options.smoothing is None else "as LAMBDA says"
    word = "lightly" if strength < 0.3 else "moderately" if strength < 5 else "strongly"
    share = f"About {alike:.0%} of" if alike >= 0.01 else "Hardly any"
    feedback.note(
        f"{share} neighbours differ by noise alone, and are smoothed {word} (λ = {strength:.3g}, {reason})."
    )
