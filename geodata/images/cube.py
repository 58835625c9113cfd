"""A hyperspectral image, read a window at a time as reflectance."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ...core.spectra.band_ranges import parse_bands
from ...core.window import Window
from ..rasters.grid import Extent, Grid
from ..readers.blocks import file_blocks
from ..readers.formats import open_image, open_whole
from ..readers.gaps import Gaps, Range
from ..readers.reader import BandInfo
from ..readers.recognition import with_expected_scale, with_sensor_bands
from ..readers.sun import Sun, sun_position
from ..readers.vrt import files_within
from .calibration import Calibration
from .inspection import inspect, wanted_bands
from .mask import Selection, select_clear
from .pixel_sample import sample_pixels
from .radiance import sign_of_radiance
from .supplied import supplied_file, with_wavelengths


@dataclass(frozen=True, eq=False)
class Cube:
    """Picklable and thread-safe. Windows count from the corner of `grid`."""

    bands: np.ndarray  # 0-based indices of the bands in use, ascending
    calibration: Calibration
    _selection: Selection
    _info: BandInfo
    _gaps: Gaps
    subsets: tuple[np.ndarray, ...]  # ever fewer of the bands, which a shorter library may be made for
    _other_files: tuple[str, ...]
    _sampled: np.ndarray | None = None  # stored spectra; too large to send with every job
    sun: Sun | None = None  # as the metadata gives it

    def __getstate__(self) -> dict:
        return {**self.__dict__, "_sampled": None}

    @property
    def name(self) -> str:
        return self._selection.reader.name

    @property
    def grid(self) -> Grid:
        return self._selection.reader.grid.cropped(self._selection.area)

    @property
    def files(self) -> tuple[str, ...]:
        """Every file that is read, the mask's too."""
        return self._selection.reader.files + self._selection.mask_files + self._other_files

    @property
    def band_count(self) -> int:
        """The number of bands in the file, used or not."""
        return self._selection.reader.band_count

    @property
    def stored_dtype(self) -> np.dtype:
        return self._selection.reader.dtype

    @property
    def all_band_names(self) -> tuple[str, ...]:
        """Empty if the file has none."""
        return self._info.names

    @property
    def all_wavelengths_nm(self) -> np.ndarray | None:
        """NaN for a band that has none, and is therefore not in use."""
        return self._info.wavelengths_nm

    @property
    def all_fwhm_nm(self) -> np.ndarray | None:
        return self._info.fwhm_nm

    @property
    def wavelengths_nm(self) -> np.ndarray | None:
        return None if self.all_wavelengths_nm is None else self.all_wavelengths_nm[self.bands]

    @property
    def fwhm_nm(self) -> np.ndarray | None:
        return None if self.all_fwhm_nm is None else self.all_fwhm_nm[self.bands]

    @property
    def scale(self) -> float:
        """The stored value that means reflectance 1."""
        return self.calibration.scale

    @property
    def settings(self) -> dict[str, object]:
        """How the image is read, for an output's metadata. The offset is in reflectance."""
        offset = float(f"{self.calibration.convention.offset / self.scale:.8g}")
        wavelengths_nm = None if self.wavelengths_nm is None else np.round(self.wavelengths_nm, 2).tolist()
        return {"image_scale": self.scale, "image_offset": offset or None, "wavelengths": wavelengths_nm}

    def with_scale(self, scale: float | None, offset: float | None = None) -> Cube:
        """Under IMAGE_SCALE and IMAGE_OFFSET; None leaves one as it was."""
        if scale is None and offset is None:
            return self
        return replace(self, calibration=self.calibration.overridden(scale, offset))

    def with_bands(self, bands: np.ndarray) -> Cube:
        return replace(self, bands=np.unique(bands))

    def blocks(self) -> list[Window]:
        """Windows that cover the grid once, in the order and shape that the file is quickest to read in."""
        area = self._selection.area
        return [block.within(area) for block in file_blocks(self._selection.reader, area)]

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Float32 reflectance (bands, rows, columns), 0 in nodata pixels, and which pixels are valid."""
        area = self._selection.area
        window = window._replace(row=window.row + area.row, column=window.column + area.column)
        kept = self._selection.kept(window)
        if not kept.any():
            return np.zeros((len(self.bands), *kept.shape), np.float32), kept
        return self._reflectance(self._selection.reader.read(window), kept)

    def sample(self) -> np.ndarray:
        """Valid spectra (pixels, bands) from all over the image; always the same, and 8000 at most."""
        stored = self._sampled
        if stored is None:
            stored = sample_pixels(self._selection, self._gaps, ~self._info.unusable, Feedback()).stored
        reflectance, valid = self._reflectance(stored.T[:, None], np.ones((1, len(stored)), bool))
        return reflectance[:, 0].T[valid[0]]

    def close(self) -> None:
        """Release the files. They open again when needed."""
        self._selection.reader.close()

    def _reflectance(self, stored: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Runs of bands are views, where picking bands by index would copy the block once more.
        runs = np.split(self.bands, np.flatnonzero(np.diff(self.bands) > 1) + 1)
        parts = [stored[run[0] : run[-1] + 1] for run in runs]
        valid = kept & self._gaps.valid(parts)
        for part in parts if self.calibration.zero_is_fill else ():
            valid &= (part != 0).all(axis=0)
        shape = (len(self.bands), *kept.shape)
        if not valid.any():
            return np.zeros(shape, np.float32), valid
        reflectance = np.empty_like(stored, np.float32, shape=shape)
        gain, offset = (
            (values[self.bands, None, None] / self.scale).astype(np.float32)
            for values in (self.calibration.gain, self.calibration.offset)
        )
        ends = np.cumsum([len(run) for run in runs])[:-1]
        with np.errstate(over="ignore", invalid="ignore"):  # only in nodata pixels
            for part, gains, out in zip(parts, np.split(gain, ends), np.split(reflectance, ends)):
                np.multiply(part, gains if np.ptp(gains) else gains[0], out=out, casting="unsafe")
            if offset.any():
                reflectance += offset
        if not valid.all():
            reflectance[:, ~valid] = 0
        return reflectance, valid


def open_cube(
    source: str | os.PathLike,
    *,
    extent: Extent | None = None,
    mask: str | os.PathLike | None = None,
    quality_mask: str = "auto",
    exclude_bands: str = "",
    nodata: Sequence[Range] = (),
    wavelengths: str = "",
    scale: float | None = None,
    offset: float | None = None,
    feedback: Feedback,
) -> Cube:
    """Open an image and settle its bands, nodata and scale from a sample of its pixels.

    `extent` is in the image's CRS, `mask` is a raster or polygon file, and `nodata` adds
    (low, high) ranges of stored values to those that the file declares. `quality_mask`,
    `wavelengths`, `scale` and `offset` are QUALITY_MASK, WAVELENGTHS, IMAGE_SCALE and IMAGE_OFFSET.
    """
    reader, info = open_whole(source, feedback)
    try:
        if wavelengths.strip():
            info = with_wavelengths(info, wavelengths, _subsets(info, exclude_bands), feedback)
        info = with_expected_scale(with_sensor_bands(info, reader.name, feedback), reader.name)
        bands = wanted_bands(reader, info, exclude_bands, feedback)
        area = Window(0, 0, *reader.grid.shape) if extent is None else reader.grid.window_of(extent)
        behind = files_within(reader.files)
        selection = select_clear((reader, info), behind, area, mask, quality_mask, feedback)
        found = inspect(selection, info, bands, Gaps.of(info, reader.dtype, nodata), feedback)
    finally:
        reader.close()
    subsets, files = _subsets(info, exclude_bands), tuple(filter(None, [supplied_file(wavelengths)]))
    calibration = replace(
        found.calibration, radiance=sign_of_radiance(behind, info, found.stored, found.bands)
    )
    cube = Cube(found.bands, calibration, selection, info, found.gaps, subsets, files, found.stored)
    return replace(cube.with_scale(scale, offset), sun=sun_position(behind))


def _subsets(info: BandInfo, exclude_bands: str) -> tuple[np.ndarray, ...]:
    """The bands that are not excluded, those that are usable, those that see the ground, and both."""
    kept = np.ones(len(info.gain), bool)
    with suppress(ParameterError):  # it may name wavelengths that are yet to come; `wanted_bands` reports
        kept = ~parse_bands(exclude_bands, len(kept), info.wavelengths_nm)
    usable, ground = ~info.unusable, ~info.unusable & ~info.atmospheric
    return kept, usable, kept & usable, ground, kept & ground


def open_grid(source: str | os.PathLike) -> Grid:
    """The grid of any raster, without reading its pixels."""
    return open_image(source, Feedback())[0].grid
