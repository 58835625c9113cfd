"""A map of named classes, assessed as fractions of 0 and 1."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.window import Window
from ..maps.fractions import Bands, Fractions, open_estimate
from ..readers.gaps import Range
from .names import is_unlabelled
from .reference import MOST_CLASSES


class ClassMap(Fractions):
    """A band for each name. A pixel of shade, or of no named class, has no data."""

    def __init__(self, source: str, nodata: Sequence[Range], shade_material: str) -> None:
        super().__init__(source, "INPUT", nodata)
        shade = (shade_material or self.metadata.get("SHADE_MATERIAL") or "shade").strip().casefold()
        self._codes: dict[str, list[int]] = {}
        for code, name in sorted(self.categories.items()):
            if not is_unlabelled(name) and name.casefold() != shade:
                self._codes.setdefault(name, []).append(code)
        self.names = list(self._codes)
        if not 0 < len(self.names) <= MOST_CLASSES:
            self.close()
            raise ImageError(f"INPUT names {len(self.names)} classes; give a map with 1 to {MOST_CLASSES}.")

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        (found,), valid = Bands.read(self, window)
        is_class = np.array([np.isin(found, codes) & valid for codes in self._codes.values()])
        return is_class.astype(np.float32), is_class.any(axis=0)


def open_map(source: str, nodata: Sequence[Range], shade_material: str, feedback: Feedback) -> Fractions:
    """INPUT, whether it holds fractions or named classes."""
    with closing(Bands(source, "INPUT")) as bands:
        if not bands.legends:
            return open_estimate(source, nodata, shade_material, feedback)
    feedback.note("INPUT is a map of classes, so each pixel counts as all of its class.")
    return ClassMap(source, nodata, shade_material)
