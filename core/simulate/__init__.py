"""Seeded scenes whose true fractions are known."""

from .protocols import sim1, sim2, slope
from .scene import Scene
from .town import town

__all__ = ["Scene", "sim1", "sim2", "slope", "town"]
