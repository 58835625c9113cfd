"""What `auto` has learnt, and how it unmixes a window with that."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...edges import linked, switched_off
from ...heights.terrain import read_heights
from ...solvers.fcls import fcls
from ...solvers.mixing import Mixing
from ...source import Source
from ...window import Window
from ..method import Estimate
from .frame import Frame
from .height_prior import HeightPrior, stated_costs, with_costs
from .links import EDGE_SLACK, EdgeOdds
from .pooling import Kinds
from .shadows import relit, seen_through
from .smoothing import refitted, smooth, support, tied


class Smoothed(NamedTuple):
    points: np.ndarray
    noise: np.ndarray  # the variance left in each point
    iterations: int


@dataclass(frozen=True)
class Auto:
    """A step whose part is None is skipped."""

    mixing: Mixing
    shade: int | None
    max_iterations: int
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)
    shift: tuple[int, int] = (0, 0)
    top: float | None = None  # a height above ground that few things pass; None if heights are of no use
    frame: Frame | None = None
    tint: np.ndarray | None = None
    odds: EdgeOdds | None = None
    strengths: np.ndarray | None = None  # of the smoothing, for each axis of the frame
    refits: np.ndarray | None = None  # likewise
    kinds: Kinds | None = None
    prior: HeightPrior | None = None
    fills_deep_shade: bool = False
    sees_neighbours = False

    @property
    def strength(self) -> float:
        return 0.0 if self.strengths is None else float(np.exp(np.log(self.strengths).mean()))

    @property
    def halo(self) -> int:
        return 0 if self.frame is None else 16

    @property
    def settings(self) -> dict[str, object]:
        return {
            "lambda": float(f"{self.strength:.3g}"),
            "heights_used": self.top is not None or bool(self.ranges),
            "dsm_shift_pixels": list(self.shift) if any(self.shift) else None,
        }

    def features(self, spectra: np.ndarray) -> np.ndarray:
        return self.mixing.coordinates(spectra)

    def solve(
        self,
        features: np.ndarray,
        valid: np.ndarray,
        source: Source,
        window: Window,
        check: Callable[[], None],
    ) -> Estimate:
        surface, above_ground = None, np.full(valid.shape, np.nan)
        if self.top is not None or self.ranges:
            surface, above_ground = read_heights(source, window, self.shift)
        level, coordinates = self.level(above_ground), features
        edges, iterations = np.ones(valid.shape, np.float32), 0
        if self.frame is not None:
            points, brightness = self.points(self.frame, features, check)
            slack = self.slack(points, brightness, valid, surface)
            edges = switched_off(1 / (1 + slack / EDGE_SLACK), linked(valid))
            points, noise, iterations = self.smoothed(points, brightness, slack, check)
            if self.kinds is not None:
                points[:, valid] = self.kinds.pooled(points[:, valid], noise[valid], level[valid], check)
            coordinates = self.frame.leave(points, brightness)
        if self.prior is not None:
            coordinates = with_costs(self.mixing, coordinates, self.prior.costs(level))
        allowed = valid
        if self.ranges:
            costs = stated_costs(self.mixing, self.ranges, above_ground, self.shade)
            coordinates, allowed = with_costs(self.mixing, coordinates, costs), valid & (costs == 0)
        abundances = fcls(self.mixing, coordinates, check)
        if self.shade is not None and self.fills_deep_shade:
            abundances = seen_through(abundances, self.shade, allowed)
        return Estimate(abundances, edges, iterations, iterations < self.max_iterations)

    def level(self, above_ground: np.ndarray) -> np.ndarray:
        """0 on the ground and 1 at the top, with most detail near the ground."""
        return np.sqrt(np.clip(above_ground / (self.top or np.nan), 0, 1.5)).astype(np.float32)

    def points(
        self, frame: Frame, coordinates: np.ndarray, check: Callable[[], None]
    ) -> tuple[np.ndarray, np.ndarray]:
        points, brightness = frame.enter(coordinates)
        if self.tint is not None:
            points = relit(points, fcls(self.mixing, coordinates, check)[self.shade], self.tint)
        return points, brightness

    def slack(
        self, points: np.ndarray, brightness: np.ndarray, valid: np.ndarray, surface: np.ndarray | None
    ) -> np.ndarray:
        if self.odds is None:
            return np.full((2, *valid.shape), np.inf, np.float32)
        return np.where(linked(valid), self.odds.slack(points, brightness**2, surface), np.inf)

    def smoothed(
        self, points: np.ndarray, brightness: np.ndarray, slack: np.ndarray, check: Callable[[], None]
    ) -> Smoothed:
        precision = brightness**2
        if self.strengths is None or self.refits is None:
            return Smoothed(points, 1 / precision, 0)
        planes, iterations = np.empty_like(points), []
        for result, plane, strength, refit in zip(planes, points, self.strengths, self.refits):
            ties = tied(slack, strength)
            once, first = smooth(plane, precision, ties, self.max_iterations, check)
            twice, second = smooth(once, precision, ties, self.max_iterations, check) if refit else (once, 0)
            result[:] = refitted(once, twice, refit)
            iterations += [first, second]
        return Smoothed(planes, 1 / (precision * support(tied(slack, self.strength))), max(iterations))
