"""A raster with a band for each material, such as Unmix writes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from osgeo import gdal

from ...core.errors import ImageError, ParameterError, UnmixingError
from ...core.feedback import Feedback
from ...core.spectra.selection import check_full_stops, listing
from ...core.window import Window
from ..rasters.datasets import gdal_errors, local_source, open_raster
from ..readers.formats import open_image
from ..readers.gaps import Range, as_ranges, as_stored, within
from .class_names import Legend, legends_of

_MOST_MATERIALS = 64
_LOWEST, _HIGHEST = -100, 1e15  # of a pixel's sum; beyond them lie only fill values
_HIGH_FILL = (255, 999, 9999, 32767, 65535, 99999)
_ROUNDING = 0.005  # beyond 0 to 1, as rounding or compression leaves it
_OVERSHOOT = 0.5  # as cubic resampling or unconstrained unmixing does


class Bands:
    """The named bands of a raster, on its own grid. `label` is the parameter that messages name."""

    all_zero_is_fill = False

    def __init__(self, source: str, label: str, nodata: Sequence[Range] = ()) -> None:
        self.label = label
        self.reader, self._info = open_image(source, Feedback())
        self.grid, count = self.reader.grid, self.reader.band_count
        if count > _MOST_MATERIALS:
            raise ImageError(f"{label} has {count} bands; give fractions, with a band for each material.")
        self.names = [f"band {number + 1}" for number in range(count)]
        self.metadata: dict[str, str] = {}
        self.legends: list[Legend] = []  # the sets of names that a single band has for its values
        dataset = None
        with suppress(ImageError):  # a file that only the plugin can read has no names
            dataset = open_raster(local_source(source, ImageError), ImageError)
        if dataset is not None:
            with gdal_errors(ImageError, source):
                self._describe(dataset)
        ranges = as_ranges([*((value, value) for value in self._info.nodata), *nodata])
        # Among several bands, 0 is an absent material whatever the file says; all 0 is no data anyway.
        self._voids = [as_stored(pair, self.reader.dtype) for pair in ranges if count == 1 or pair != (0, 0)]

    @property
    def categories(self) -> Legend:
        return self.legends[0] if self.legends else {}

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The values (bands, rows, columns), which are 0 where there is no data, and where there is some."""
        stored, kept = self.reader.read(window), self.reader.read_mask(window)
        values = np.ascontiguousarray(stored, np.result_type(stored, np.float32))
        with np.errstate(over="ignore", invalid="ignore"):
            if (self._info.gain != 1).any() or self._info.offset.any():
                values = values * self._info.gain[:, None, None] + self._info.offset[:, None, None]
            total = values.sum(axis=0)
        valid = (total > _LOWEST) & (total < _HIGHEST)
        if self.all_zero_is_fill and len(values) > 1:
            valid &= total != 0
        if self._voids:
            valid &= ~within(stored, self._voids).any(axis=0)
        if kept is not None:
            valid &= kept
        if not valid.all():
            np.copyto(values, 0, where=~valid)
        return values, valid

    def close(self) -> None:
        self.reader.close()

    def _describe(self, dataset: gdal.Dataset) -> None:
        if dataset.RasterCount >= len(self.names):
            bands = [dataset.GetRasterBand(number + 1) for number in range(len(self.names))]
            self.names = [band.GetDescription().strip() or name for band, name in zip(bands, self.names)]
            self.metadata = dataset.GetMetadata()
            self.legends = legends_of(dataset) if len(bands) == 1 else []


class Fractions(Bands):
    """Bands of fractions. `shade` is the index of the band that is shade, if one is."""

    shade: int | None = None
    all_zero_is_fill = True  # no material at all

    def __init__(
        self, source: str, label: str, nodata: Sequence[Range] = (), feedback: Feedback | None = None
    ) -> None:
        super().__init__(source, label, nodata)
        self._feedback = feedback or Feedback()

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Only values from 0 to 1. Others are fill, overshoot that is clipped, or an error."""
        values, valid = super().read(window)
        if values.min() >= 0 and values.max() <= 1:
            return values, valid
        if (fill := undeclared_fill(values)).any():
            value = values[:, fill][:, 0]
            self._feedback.note(
                f"{self.label} has pixels of {value[abs(value - 0.5).argmax()]:g}, which is no fraction; "
                "they count as having no data."
            )
            values[:, fill], valid[fill] = 0, False
        worst = values.flat[abs(values - 0.5).argmax()]
        if abs(worst - 0.5) > 0.5 + _OVERSHOOT:
            raise ImageError(
                f"{self.label} holds the value {worst:.4g}; give a band of fractions from 0 to 1 for each "
                "material, not percentages or class numbers. If it marks missing data, set it as the layer's "
                "nodata."
            )
        if abs(worst - 0.5) > 0.5 + _ROUNDING:
            self._feedback.warn(
                f"{self.label} has fractions below 0 or above 1, which count as 0 and 1. Unconstrained "
                "unmixing and cubic resampling cause this; for exact cover, make the map without them."
            )
        return values.clip(0, 1), valid

    def find_shade(self, name: str, feedback: Feedback) -> None:
        """`name` is SHADE_MATERIAL. If it is empty, the one that Unmix recorded counts, or else “shade”."""
        wanted = (name or self.metadata.get("SHADE_MATERIAL") or "shade").strip()
        keys = [band.casefold() for band in self.names]
        if wanted.casefold() in keys and len(keys) > 1:
            self.shade = self.names.index(wanted) if wanted in self.names else keys.index(wanted.casefold())
        elif name and name.casefold() != "none":
            raise ParameterError(
                f"{self.label} has no band “{name}” beside its other materials; set SHADE_MATERIAL to none "
                f"or to one of {quoted(self.names)}."
            )
        elif not name and (likely := [band for band in self.names if is_shade(band)]):
            feedback.warn(
                f"“{likely[0]}” counts as land cover, which makes the other shares too small; if it is "
                "shade, name it in SHADE_MATERIAL."
            )

    def tell_shade(self, feedback: Feedback) -> None:
        if self.shade is not None:
            feedback.note(f"“{self.names[self.shade]}” is shade, and is divided out of each pixel.")

    @property
    def materials(self) -> list[str]:
        """The names other than shade's."""
        return [name for index, name in enumerate(self.names) if index != self.shade]

    def read_materials(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """As `read`, with shade divided out."""
        values, valid = self.read(window)
        return self.divide_out_shade(values, valid), valid

    def divide_out_shade(self, values: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """As in Unmix's NORMALISED: of pure shade nothing is known, so each material gets an equal share."""
        if self.shade is None:
            return values
        lit = values[:-1] if self.shade == len(values) - 1 else np.delete(values, self.shade, axis=0)
        total = lit.sum(axis=0)
        dark = total <= 0
        if dark.any():
            lit, total[dark] = np.where(dark, valid, lit), len(lit)
        return lit / total


def open_estimate(source: str, nodata: Sequence[Range], shade_material: str, feedback: Feedback) -> Fractions:
    """INPUT, with its shade found."""
    estimate = Fractions(source, "INPUT", nodata, feedback)
    try:
        if estimate.legends:
            raise ImageError("INPUT is a map of classes; give the fractions, with a band for each material.")
        check_full_stops(estimate.names, feedback)
        estimate.find_shade(shade_material, feedback)
    except UnmixingError:
        estimate.close()
        raise
    return estimate


def undeclared_fill(values: np.ndarray) -> np.ndarray:
    """The pixels with a usual mark of missing data in any band, or the same impossible value in all."""
    is_mark = ((values <= -1) & (values % 1 == 0)) | np.isin(values, _HIGH_FILL)
    is_level = (values == values[0]).all(axis=0) & ((values[0] < 0) | (values[0] > 100))
    return is_mark.any(axis=0) | (is_level & (len(values) > 1))


def check_sum(label: str, total: float, bands: int, feedback: Feedback) -> None:
    """`total` is the mean sum of a raster's bands."""
    if not 0 <= total <= 1.5:
        raise ImageError(
            f"The bands of {label} add up to {total:.4g} on average, not 1; give a band of "
            "fractions from 0 to 1 for each material, not percentages or class numbers."
        )
    if bands > 1 and abs(total - 1) > 0.05:
        feedback.warn(
            f"The bands of {label} add up to {total:.2f} on average, not 1, so the shares will not add up to "
            "100%; check that no material's band is missing."
        )


def is_shade(name: str) -> bool:
    return name.casefold() in ("shade", "shadow", "shadows")


def quoted(names: Sequence[str]) -> str:
    """All of a user's names, for a message."""
    return listing((f"“{name[:78]}”" for name in names), most=len(names))
