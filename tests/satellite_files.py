"""One scene as several satellites see it, and the files that their providers make of it."""

import numpy as np
from image_files import LIBRARY, bands_of, write_raster
from osgeo import gdal

SHAPE = (12, 16)
SPECTRA = LIBRARY.spectra[[0, 2, 4]]
TRUTH = np.moveaxis(np.random.default_rng(0).dirichlet(np.full(len(SPECTRA), 0.5), SHAPE), 2, 0)

LANDSAT = "LC08_L2SP_197030_20240628_20240709_02_T1"
HLS = "HLS.L30.T31TEJ.2024180T103000.v2.0"
TILE = "T31TEJ_20240628T103000"
ENMAP = "ENMAP01-____L2A-DT0000000001_20250701T100000Z_001_V010502_20250709T100000Z"
PLANET = "20240628_101010_11_2474"


class Bands:
    """`table` has "name centre width" for each band."""

    def __init__(self, table):
        rows = [row.rsplit(maxsplit=2) for row in table.split(", ")]
        self.names = [row[0] for row in rows]
        self.centres_nm, widths_nm = np.array([row[1:] for row in rows], float).T
        distance = (LIBRARY.wavelengths_nm[:, None] - self.centres_nm) * 2.355 / widths_nm
        response = np.exp(-0.5 * distance**2)
        self.spectra = SPECTRA @ (response / response.sum(axis=0))
        self.image = np.einsum("mb,myx->byx", self.spectra, TRUTH)
        self.stored = np.round(self.image * 10000).astype(np.int16)

    def write(self, path, values=None, *, names=None, wavelengths=True, **options):
        def describe(dataset):
            for band, name in zip(bands_of(dataset), self.names if names is None else names):
                band.SetDescription(name)
            for band, centre in zip(bands_of(dataset), self.centres_nm if wavelengths else ()):
                band.SetMetadataItem("wavelength", str(centre))

        return write_raster(path, self.stored if values is None else values, edit=describe, **options)

    def write_each(self, folder, pattern, values=None, **options):
        """A file for each band, whose name goes into `pattern`."""
        paths = [folder / pattern.format(name) for name in self.names]
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        planes = self.stored if values is None else values
        return [write_raster(path, plane[None], **options) for path, plane in zip(paths, planes)]

    @staticmethod
    def write_library(folder, factor=1):
        """Field spectra, which suit any sensor."""
        table = np.column_stack([LIBRARY.wavelengths_nm, factor * SPECTRA.T])
        np.savetxt(folder / "field.csv", table, delimiter=",", header="wavelength_nm,a,b,c", comments="")
        return folder / "field.csv"


OLI = Bands("B2 482 60, B3 561 57, B4 655 37, B5 865 28, B6 1609 85, B7 2201 187")
MSI = Bands(
    "B02 492 66, B03 560 36, B04 665 31, B05 704 15, B06 740 15, B07 783 20, B08 833 106, B8A 865 21, "
    "B11 1614 91, B12 2202 175"
)
SUPERDOVE = Bands(
    "coastal_blue 443 20, blue 490 50, green_i 531 36, green 565 36, yellow 610 20, red 665 31, "
    "rededge 705 15, nir 865 40"
)


def stack(path, files):
    gdal.BuildVRT(str(path), [*map(str, files)], separate=True).FlushCache()
    return path


def read(path):
    """With NaN for nodata."""
    dataset = gdal.Open(str(path))
    values = dataset.ReadAsArray()
    return np.where(values == dataset.GetRasterBand(1).GetNoDataValue(), np.nan, values)
