"""What `auto` is given to learn from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...sample import Sample
from ...source import Source
from ...spectra.library import Library


@dataclass(frozen=True)
class Scene:
    source: Source
    sample: Sample
    noise: np.ndarray  # the variance of each band
    library: Library
    shade: int | None  # its index among the library's materials
    ranges: dict[int, tuple[float, float]]  # the heights that the user allows, by the same index

    @property
    def covers(self) -> tuple[str, ...]:
        """The materials other than shade."""
        return tuple(name for index, name in enumerate(self.library.materials) if index != self.shade)

    @property
    def is_cover(self) -> np.ndarray:
        """For each of the library's spectra."""
        return np.isin(self.library.names, self.covers)

    @property
    def labels(self) -> np.ndarray:
        """The index in `covers` of each spectrum other than shade."""
        covers = self.covers
        return np.array([covers.index(name) for name in self.library.names if name in covers])

    @property
    def cover_ranges(self) -> dict[int, tuple[float, float]]:
        """By the index in `covers`. Shade can lie on anything."""
        materials = self.library.materials
        return {self.covers.index(materials[k]): span for k, span in self.ranges.items() if k != self.shade}

    @property
    def sampled_heights_m(self) -> np.ndarray:
        """Above ground, where each spectrum other than shade was taken; NaN where the library has none."""
        texts = self.library.attributes.get("height_m", [""] * len(self.library.names))
        return np.array([_number(text) for text in texts])[self.is_cover]

    @property
    def states_heights(self) -> bool:
        """Whether the user says how high any material stands."""
        return bool(self.ranges) or bool(np.isfinite(self.sampled_heights_m).any())


def _number(text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return np.nan
    return value if np.isfinite(value) else np.nan
