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
    def cover_ranges(self) -> dict[int, tuple[float, float]]:
        """By the index in `covers`. Shade can lie on anything."""
        materials = self.library.materials
        return {self.covers.index(materials[k]): span for k, span in self.ranges.items() if k != self.shade}

    def sampled_heights(self) -> dict[int, np.ndarray]:
        """Above ground, where the library's spectra were taken, by the index in `covers`."""
        found: dict[int, list[float]] = {}
        for name, text in zip(self.library.names, self.library.attributes.get("height_m", ())):
            try:
                height_m = float(text.replace(",", "."))
            except ValueError:
                continue
            if np.isfinite(height_m) and name in self.covers:
                found.setdefault(self.covers.index(name), []).append(height_m)
        return {index: np.array(heights) for index, heights in found.items()}
