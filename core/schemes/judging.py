"""The uncertainty of `fcls` and the paper's schemes, which `auto` judges."""

from __future__ import annotations

import numpy as np

from ..options import Options
from .plan import Plan
from .shade import without_shade


def as_judge(options: Options) -> Options:
    return Options(add_shade=options.add_shade, shade_material=options.shade_material, with_uncertainty=True)


def judged(normalised: np.ndarray, judge: Plan, layers: np.ndarray) -> np.ndarray:
    """The truth is expected at the judge's fractions, give or take the judge's own uncertainty."""
    abundances, *_, uncertainty = judge.split(layers)
    apart = normalised - without_shade(abundances, judge.shade)
    return np.minimum(np.hypot(apart, uncertainty), 1) if len(uncertainty) else np.abs(apart)
