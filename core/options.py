"""What a user can choose, and the checks that need no data."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from .errors import ParameterError
from .heights.sun import Sun, given_sun

PAPER_SCHEMES = ("no-weight", "w-HI", "w-PC1", "w-A", "w-DSM", "w-HI-DSM", "w-PC1-DSM", "w-A-DSM")
SCHEMES = ("auto", "fcls", *PAPER_SCHEMES)
TOLERANCE = 5e-4
MAX_ITERATIONS = 5000


def image_guide(scheme: str) -> str | None:
    """Which of "HI", "PC1" and "A" the scheme uses."""
    return next((part for part in scheme.split("-") if part in ("HI", "PC1", "A")), None)


def needs_dsm(scheme: str) -> bool:
    return scheme.endswith("DSM")


@dataclass(frozen=True)
class Options:
    """None means chosen from the data."""

    scheme: str = "auto"
    smoothing: float | None = None  # the paper's λ
    sigma_image: float | None = None  # the paper's σ², as is the next
    sigma_height: float | None = None
    add_shade: bool = False
    shade_material: str = ""
    height_ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    tolerance: float = TOLERANCE
    max_iterations: int = MAX_ITERATIONS
    sun_azimuth: float | None = None  # degrees clockwise from north
    sun_elevation: float | None = None  # degrees above the horizon
    with_uncertainty: bool = False
    left_out: tuple[str, ...] = ()  # steps of auto, for the benchmark that shows what each is worth

    def __post_init__(self) -> None:
        if self.scheme not in SCHEMES:
            raise ParameterError(f"There is no scheme '{self.scheme}'; use one of {', '.join(SCHEMES)}.")
        if self.smoothing is not None and not 0 <= self.smoothing <= 1e6:
            raise ParameterError(
                f"LAMBDA is {self.smoothing}; give a number from 0 to 1000000 (0.001 to 1.5 is usual), "
                "or leave it empty."
            )
        for name, value in (
            ("SIGMA_IMAGE", self.sigma_image),
            ("SIGMA_HEIGHT", self.sigma_height),
            ("TOLERANCE", self.tolerance),
            ("MAX_ITERATIONS", self.max_iterations),
        ):
            if value is not None and not 0 < value < math.inf:
                raise ParameterError(f"{name} is {value}; give a number above 0, or leave it empty.")
        given_sun(self.sun_azimuth, self.sun_elevation)
        if self.add_shade and self.shade_material:
            raise ParameterError("ADD_SHADE and SHADE_MATERIAL both say what shade is; use only one of them.")

    @property
    def sun(self) -> Sun | None:
        return given_sun(self.sun_azimuth, self.sun_elevation)

    @property
    def uses_heights(self) -> bool:
        return self.scheme == "auto" or needs_dsm(self.scheme)
