"""The uncertainty of `fcls` and the paper's schemes, from a run of `auto` beside them."""

from __future__ import annotations

import numpy as np

from ..options import Options
from .plan import Plan
from .shade import without_shade


def options_for_auto(options: Options) -> Options:
    return Options(add_shade=options.add_shade, shade_material=options.shade_material, with_uncertainty=True)


def uncertainty_against(normalised: np.ndarray, auto: Plan, layers: np.ndarray) -> np.ndarray:
    """The truth is expected at the fractions of `auto`, give or take its own uncertainty."""
    abundances, *_, uncertainty = auto.split(layers)
    apart = normalised - without_shade(abundances, auto.shade)
    return np.minimum(np.hypot(apart, uncertainty), 1) if len(uncertainty) else np.abs(apart)
