"""What the user gives as reference data, and what every kind of it can do once it is open."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.feedback import Feedback
from ...core.window import Window, cover
from ..maps.fractions import Fractions
from ..readers.gaps import Range

BLOCK = 256
MOST_CLASSES = 255


class Features(NamedTuple):
    geometries: Sequence[bytes]  # valid WKB in the estimate's CRS; empty for a feature with no place
    fields: Mapping[str, Sequence[str]]  # every attribute as text; empty where it is null


@dataclass(frozen=True)
class Reference:
    """A raster or features, with the parameters of the same names."""

    raster: str = ""
    nodata: tuple[Range, ...] = ()
    legend: Mapping[int, str] = field(default_factory=dict)  # names of codes, should the file have none
    features: Features | None = None
    class_field: str = ""
    fraction_fields: Sequence[str] = ()
    fraction_unit: str = "auto"
    match: str = "auto"
    pairs: str = ""
    min_labelled: float = 0.8
    material: str = ""  # what a single measured fraction is of, should its name not say


class Batch(NamedTuple):
    """Places in one window of the estimate, where both it and the reference have a value."""

    window: Window
    rows: np.ndarray  # within the window
    columns: np.ndarray
    estimate: np.ndarray  # (materials, places)
    truth: np.ndarray  # (classes, places); NaN for what was not measured

    def only(self, kept: np.ndarray) -> Batch:
        return Batch(self.window, *(values[..., kept] for values in self[1:]))


class Truth:
    """A subclass gives `read`, or `batches` if it does not lie on the pixels."""

    names: list[str]
    codes: Sequence[int | None]  # the number by which each class would be paired with a band
    is_labels = False  # whether its values are the shares of a pixel that carry each label
    is_measured = False  # whether they are fractions from fields, which may be of only some materials
    unit = "pixels"

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The values (classes, rows, columns), and where they hold."""
        raise NotImplementedError

    def batches(self, estimate: Fractions, feedback: Feedback) -> Iterator[Batch]:
        windows = cover(estimate.grid.shape, BLOCK, BLOCK)
        for number, window in enumerate(windows):
            feedback.progress(number / len(windows))
            truth, known = self.read(window)
            if known.any():
                values, valid = estimate.read_materials(window)
                rows, columns = np.nonzero(known & valid)
                yield Batch(window, rows, columns, values[:, rows, columns], truth[:, rows, columns])
