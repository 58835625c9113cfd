"""A raster with a band for each material, such as Unmix writes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from osgeo import gdal

from ...core.errors import ImageError, ParameterError, UnmixingError
from ...core.feedback import Feedback
from ...core.spectra.selection import listing
from ...core.window import Window
from ..rasters.datasets import local_source, open_raster
from ..readers.formats import open_image
from ..readers.gaps import Range, as_ranges, as_stored, within

_MOST_MATERIALS = 64
_LOWEST, _HIGHEST = -100, 1e15  # of a pixel's sum; beyond them lie only fill values


class Bands:
    """The named bands of a raster, on its own grid. `label` is the parameter that messages name."""

    _all_zero_is_fill = False

    def __init__(self, source: str, label: str, nodata: Sequence[Range] = ()) -> None:
        self.label = label
        self.reader, self._info = open_image(source, Feedback())
        self.grid, count = self.reader.grid, self.reader.band_count
        if count > _MOST_MATERIALS:
            raise ImageError(f"{label} has {count} bands; give fractions, with a band for each material.")
        self.names = [f"band {number + 1}" for number in range(count)]
        self.metadata: dict[str, str] = {}
        self.categories: dict[int, str] = {}  # the first band's names for its values
        with suppress(ImageError):  # a file that only the plugin can read has no names
            self._describe(open_raster(local_source(source, ImageError), ImageError))
        ranges = as_ranges([*((value, value) for value in self._info.nodata), *nodata])
        # Among several bands, 0 is an absent material whatever the file says; all 0 is no data anyway.
        self._voids = [as_stored(pair, self.reader.dtype) for pair in ranges if count == 1 or pair != (0, 0)]

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The values (bands, rows, columns), which are 0 where there is no data, and where there is some."""
        stored, kept = self.reader.read(window), self.reader.read_mask(window)
        values = np.ascontiguousarray(stored, np.result_type(stored, np.float32))
        with np.errstate(over="ignore", invalid="ignore"):
            if (self._info.gain != 1).any() or self._info.offset.any():
                values = values * self._info.gain[:, None, None] + self._info.offset[:, None, None]
            total = values.sum(axis=0)
        valid = (total > _LOWEST) & (total < _HIGHEST)
        if self._all_zero_is_fill and len(values) > 1:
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
            self.metadata, self.categories = dataset.GetMetadata(), _categories(bands[0])


class Fractions(Bands):
    """Bands of fractions. `shade` is the index of the band that is shade, if one is."""

    shade: int | None = None
    _all_zero_is_fill = True  # no material at all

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
                f"“{likely[0]}” counts as land cover, as Unmix did not record it as shade; to divide it out, "
                "name it in SHADE_MATERIAL."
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
    estimate = Fractions(source, "INPUT", nodata)
    try:
        if estimate.categories and len(estimate.names) == 1:
            raise ImageError("INPUT is a map of classes; give the fractions, with a band for each material.")
        estimate.find_shade(shade_material, feedback)
    except UnmixingError:
        estimate.close()
        raise
    return estimate


def check_sum(label: str, total: float, bands: int, feedback: Feedback) -> None:
    """`total` is the mean sum of a raster's bands."""
    if not 0 <= total <= 1.5:
        raise ImageError(
            f"The bands of {label} add up to {total:.4g} on average, not 1; give a band of "
            "fractions from 0 to 1 for each material, not percentages or class numbers."
        )
    if bands > 1 and abs(total - 1) > 0.05:
        feedback.warn(f"The bands of {label} add up to {total:.2f} on average, not 1.")


def is_shade(name: str) -> bool:
    return name.casefold() in ("shade", "shadow", "shadows")


def quoted(names: Sequence[str]) -> str:
    """All of a user's names, for a message."""
    return listing((f"“{name[:78]}”" for name in names), most=len(names))


def _categories(band: gdal.Band) -> dict[int, str]:
    """From GDAL's category names, or else from an attribute table, as ArcGIS and Erdas write."""
    named = dict(enumerate(band.GetCategoryNames() or ()))
    table = band.GetDefaultRAT()
    if not any(named.values()) and table is not None:
        columns = range(table.GetColumnCount())
        texts = [column for column in columns if table.GetTypeOfCol(column) == gdal.GFT_String]
        texts.sort(key=lambda column: table.GetUsageOfCol(column) != gdal.GFU_Name)
        codes = [
            column
            for column in columns
            if table.GetUsageOfCol(column) == gdal.GFU_MinMax or table.GetNameOfCol(column).lower() == "value"
        ]
        named = {
            table.GetValueAsInt(row, codes[0]) if codes else row: table.GetValueAsString(row, texts[0])
            for row in range(table.GetRowCount() if texts else 0)
        }
    return {code: name.strip() for code, name in named.items() if name.strip()}
