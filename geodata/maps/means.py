"""Means over the whole of one of the plugin's own outputs."""

from __future__ import annotations

import numpy as np

from ...core.errors import OutputError
from ..rasters.datasets import checked, gdal_errors, open_raster


def stored_statistics(path: str) -> np.ndarray:
    """Each band's mean, then each band's standard deviation, as the writer stored them."""
    dataset = open_raster(path, OutputError)
    bands = map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1))
    with gdal_errors(OutputError, path):
        return np.transpose([checked(band.GetStatistics(False, True))[2:] for band in bands])
