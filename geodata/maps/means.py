"""Means over the whole of one of the plugin's own outputs."""

from __future__ import annotations

import numpy as np

from ...core.errors import OutputError
from ...core.feedback import Feedback
from ...core.schemes.shade import without_shade
from ...core.window import cover
from ..rasters.datasets import checked, gdal_errors, open_raster

_SIDE = 512


def stored_statistics(path: str) -> np.ndarray:
    """Each band's mean, then each band's standard deviation, as the writer stored them."""
    dataset = open_raster(path, OutputError)
    bands = map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1))
    with gdal_errors(OutputError, path):
        return np.transpose([checked(band.GetStatistics(False, True))[2:] for band in bands])


def means_without_shade(path: str, shade: int, feedback: Feedback) -> np.ndarray:
    """The means that NORMALISED would have, from the fractions with shade."""
    dataset = open_raster(path, OutputError)
    windows = cover((dataset.RasterYSize, dataset.RasterXSize), _SIDE, _SIDE)
    sums, pixels = np.zeros(dataset.RasterCount - 1), 0
    for done, window in enumerate(windows):
        feedback.progress(done / len(windows))
        with gdal_errors(OutputError, path):
            values = checked(dataset.ReadAsArray(window.column, window.row, window.columns, window.rows))
            dataset.FlushCache()  # nothing is read twice, so memory need not grow with the map
        values = values.reshape(dataset.RasterCount, -1)
        values = values[:, np.isfinite(values[0])]
        if values.size:
            sums += without_shade(values, shade).sum(axis=1, dtype=np.float64)
            pixels += values.shape[1]
    return sums / pixels
