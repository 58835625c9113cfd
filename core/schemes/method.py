"""What `fcls`, the paper's schemes and `auto` have in common, once their global choices are made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..solvers.fcls import fcls
from ..solvers.mixing import Mixing
from ..source import Source
from ..window import Window


class Estimate(NamedTuple):
    abundances: np.ndarray
    edges: np.ndarray  # per pixel, from 0 where it is smoothed to 1 where smoothing is off
    iterations: int
    converged: bool
    uncertainty: np.ndarray | None = None  # the RMS error of each fraction with shade divided out


class Method(Protocol):
    @property
    def halo(self) -> int:
        """The overlap that tiles start with, in pixels; 0 if pixels are independent."""

    @property
    def settings(self) -> dict[str, object]:
        """The choices, for the output's metadata."""

    @property
    def may_leave_seams(self) -> bool:
        """Whether smoothing can reach beyond the halo."""

    @property
    def sees_neighbours(self) -> bool:
        """Whether a pixel's features depend on the spectra next to it."""

    def features(self, spectra: np.ndarray, window: Window) -> np.ndarray:
        """The few planes that stand for the spectra (bands, rows, columns) from here on."""

    def solve(
        self,
        features: np.ndarray,
        valid: np.ndarray,
        source: Source,
        window: Window,
        check: Callable[[], None],
    ) -> Estimate:
        """Unmix one window."""


@dataclass(frozen=True)
class PixelByPixel:
    mixing: Mixing
    halo = 0
    may_leave_seams = False
    sees_neighbours = False

    @property
    def settings(self) -> dict[str, object]:
        return {"lambda": 0.0}

    def features(self, spectra: np.ndarray, window: Window) -> np.ndarray:
        return self.mixing.coordinates(spectra)

    def solve(
        self,
        features: np.ndarray,
        valid: np.ndarray,
        source: Source,
        window: Window,
        check: Callable[[], None],
    ) -> Estimate:
        return Estimate(fcls(self.mixing, features, check), np.ones(valid.shape, np.float32), 0, True)
