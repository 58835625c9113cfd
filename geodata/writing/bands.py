"""Wavelengths in an output, where GDAL, QGIS and this plugin look for them."""

from __future__ import annotations

import numpy as np

from .writer import RasterWriter


def describe_bands(
    writer: RasterWriter, wavelengths_nm: np.ndarray | None, fwhm_nm: np.ndarray | None
) -> None:
    for key, values in (("wavelength", wavelengths_nm), ("fwhm", fwhm_nm)):
        for items, value in zip(writer.band_metadata, () if values is None else values):
            if np.isfinite(value):
                items.update({key: f"{value:.9g}", "wavelength_units": "Nanometers"})
