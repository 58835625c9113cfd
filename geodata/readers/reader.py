"""What every kind of image file must tell and do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...core.errors import ImageError
from ...core.spectra.band_names import named_for_the_air, not_reflectance
from ...core.spectra.conventions import Convention
from ...core.spectra.sensors import atmospheric_bands
from ...core.window import Window
from ..rasters.grid import Grid

MAX_BANDS = 5000
MAX_SIDE = 1_000_000
MAX_PIXELS = 4_000_000_000
MAX_VALUES = 100_000_000_000  # inside EXTENT
MAX_BLOCK_BYTES = 2**30  # of one band


@dataclass(frozen=True)
class BandInfo:
    """What a file declares. Arrays have a value for each band."""

    wavelengths_nm: np.ndarray | None  # NaN for a band that has none
    fwhm_nm: np.ndarray | None
    flagged: np.ndarray  # True for bad bands
    gain: np.ndarray
    offset: np.ndarray
    scale_factor: float | None  # reflectance is (stored * gain + offset) / scale_factor
    nodata: tuple[float, ...]
    units: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    description: str = ""
    band_nodata: tuple[float | None, ...] = ()  # which of `nodata` each band declares
    expected: tuple[Convention, ...] = ()  # what such a product's values mean, if it declares no scale
    conceivable: tuple[Convention, ...] = ()  # what else they could mean

    @property
    def declares_scale(self) -> bool:
        return bool((self.gain != 1).any() or self.offset.any() or self.scale_factor)

    @property
    def not_spectral(self) -> np.ndarray:
        """The bands that are not reflectance by their names, or have no wavelength among others that do."""
        found = not_reflectance(self.names, len(self.flagged))
        return found if self.wavelengths_nm is None else found | np.isnan(self.wavelengths_nm)

    @property
    def unusable(self) -> np.ndarray:
        return self.flagged | self.not_spectral

    @property
    def atmospheric(self) -> np.ndarray:
        """The bands of a spectrum that do not see the ground."""
        found = named_for_the_air(self.names) if self.names else np.zeros(len(self.flagged), bool)
        if self.wavelengths_nm is None:
            return found
        return found | atmospheric_bands(np.where(self.not_spectral, np.nan, self.wavelengths_nm))


class Reader(Protocol):
    """Picklable and thread-safe access to the stored values."""

    name: str
    grid: Grid
    files: tuple[str, ...]
    band_count: int
    dtype: np.dtype
    block_shape: tuple[int, int]  # the rows and columns that are stored together

    def read(self, window: Window) -> np.ndarray:
        """(bands, rows, columns), in the file's own order in memory."""

    def read_mask(self, window: Window) -> np.ndarray | None:
        """The pixels that the file's mask or alpha band keeps, if it has one."""

    def close(self) -> None: ...


def check_size(name: str, rows: int, columns: int, bands: int) -> None:
    if not 0 < bands <= MAX_BANDS:
        raise ImageError(
            f"'{name}' claims {bands:,} bands and the limit is {MAX_BANDS:,}; check its header, "
            "or keep fewer bands."
        )
    if max(rows, columns) > MAX_SIDE or not 0 < rows * columns <= MAX_PIXELS:
        raise ImageError(
            f"'{name}' claims {columns:,} × {rows:,} pixels and the limits are {MAX_SIDE:,} a side and "
            f"{MAX_PIXELS:,} in all; check its header, or cut it into parts."
        )
