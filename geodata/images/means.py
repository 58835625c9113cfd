"""Means over the whole of one of the plugin's own outputs."""

from __future__ import annotations

import numpy as np

from ...core.errors import OutputError
from ...core.feedback import Feedback
from ...core.schemes.shade import without_shade
from ...core.window import cover
from ..rasters.datasets import checked, gdal_errors, open_raster

_SIDE = 512


def band_means(path: str, feedback: Feedback, *, shade: int | None = None) -> np.ndarray:
    """Of the pixels with data. The band `shade` is first divided out of each, as in NORMALISED."""
    dataset = open_raster(path, OutputError)
    windows = cover((dataset.RasterYSize, dataset.RasterXSize), _SIDE, _SIDE)
    sums, pixels = np.zeros(dataset.RasterCount - (shade is not None)), 0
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
