"""GUIDE: a few bands of a finer image, on the fine grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.heights.survey import per_pixel
from ...core.sharpening.features import colour_features
from ...core.window import Window
from ..rasters.grid import Grid
from ..readers.aligned import AlignedBand
from ..readers.gaps import Range
from ..writing.staging import PathLike
from .fine_grid import LEAST_RATIO, centres

_MOST_BANDS = 4
_MOST_POINTS = 3  # across a cell
_FILL = ((-np.inf, -9999.0), (1e30, np.inf))  # in files that forget to declare it
_DARK = 0.1  # of a band's mean


@dataclass(frozen=True)
class Guide:
    bands: list[AlignedBand]
    alpha: AlignedBand | None = None
    dark: np.ndarray | None = None  # for each band; set by `calibrated`

    def covers(self, window: Window) -> bool:
        return any(np.nan_to_num(band.at(*centres(window))).any() for band in self.bands)

    def calibrated(self, windows: list[Window]) -> Guide:
        """Without bands that are empty in these windows, and with a fourth band of 0 and 255 as the mask."""
        values = np.hstack([[band.at(*centres(window)).ravel() for band in self.bands] for window in windows])
        used = np.nan_to_num(values).any(axis=1)
        is_alpha = self.bands[0].band_count == 4 and np.isin(np.nan_to_num(values[-1]), (0, 255)).all()
        alpha, used[-1] = self.bands[-1] if is_alpha and used[-1] else None, used[-1] and not is_alpha
        if not used.any():
            raise ImageError(
                f"{self.bands[0].title} has no data where INPUT and DSM have; check its CRS, or choose an "
                "image of the same place."
            )
        bands = [band for band, kept in zip(self.bands, used) if kept]
        return replace(self, bands=bands, alpha=alpha, dark=_DARK * np.nanmean(np.abs(values[used]), axis=1))

    def features(self, window: Window) -> np.ndarray:
        points = int(np.clip(round(self.bands[0].fineness), 1, _MOST_POINTS))
        at = centres(window, points)
        values = np.array([band.at(*at) for band in self.bands], np.float32)
        if self.alpha:
            values[:, self.alpha.at(*at) == 0] = np.nan
        if len(values) > 1:  # the black collar of a mosaic
            values[:, ~values.any(axis=0)] = np.nan
        return colour_features(np.stack([per_pixel(band, points) for band in values]), np.asarray(self.dark))


def open_guide(
    source: PathLike, nodata: Sequence[Range], grid: Grid, cells_per_pixel: float, feedback: Feedback
) -> Guide:
    def band(number: int) -> AlignedBand:
        return AlignedBand(
            source,
            grid,
            band=number,
            nodata=[*nodata, *_FILL],
            label="GUIDE",
            error=ImageError,
            feedback=Feedback(),
        )

    first = band(1)
    first.close()
    if first.fineness * cells_per_pixel < LEAST_RATIO:
        raise ImageError(
            f"{first.title} is no finer than INPUT, so it cannot sharpen it; give a finer image, such as an "
            "aerial photograph, or leave GUIDE empty."
        )
    count = min(first.band_count, _MOST_BANDS)
    numbers = [int((index + 0.5) * first.band_count / count) + 1 for index in range(count)]
    if count < first.band_count:
        feedback.note(f"Of {first.title}, bands {', '.join(map(str, numbers))} are used.")
    return Guide([band(number) for number in numbers])
