"""Small rasters and vector layers in UTM, with their corner at WEST, NORTH."""

import itertools
import json

import numpy as np
from osgeo import gdal, gdal_array, ogr, osr

WEST, NORTH, CRS = 500_000, 4_000_000, "EPSG:32611"


def point(column, row):
    """WKT, as the other shapes are, from metres east and south of the corner."""
    return f"POINT ({WEST + column} {NORTH - row})"


def polygon(*rings):
    texts = (", ".join(f"{WEST + x} {NORTH - y}" for x, y in [*ring, ring[0]]) for ring in rings)
    return f"POLYGON (({'), ('.join(texts)}))"


def box(left, top, right, bottom):
    return polygon([(left, top), (right, top), (right, bottom), (left, bottom)])


class MapFiles:
    def __init__(self, folder):
        self._folder, self._numbers = folder, itertools.count()

    def raster(
        self,
        values,
        names="abc",
        *,
        pixel_m=1.0,
        west_m=WEST,
        north_m=NORTH,
        crs=CRS,
        dtype=np.float32,
        nodata=None,
        metadata=None,
        categories=None,
    ):
        path = str(self._folder / f"{next(self._numbers)}.tif")
        values = np.array(values, dtype, ndmin=3)
        kind = gdal_array.NumericTypeCodeToGDALTypeCode(dtype)
        dataset = gdal.GetDriverByName("GTiff").Create(path, *values.shape[::-1], kind)
        dataset.SetGeoTransform((west_m, pixel_m, 0, north_m, 0, -pixel_m))
        dataset.SetProjection(crs and osr.GetUserInputAsWKT(crs))
        dataset.SetMetadata(metadata or {})
        for number, plane in enumerate(values):
            band = dataset.GetRasterBand(number + 1)
            band.WriteArray(plane)
            band.SetDescription(names[number] if number < len(names) else "")
            if nodata is not None:
                band.SetNoDataValue(nodata)
            if categories:
                band.SetCategoryNames(categories)
        return path

    def classes(self, codes, **options):
        return self.raster(codes, "", **{"dtype": np.uint8, **options})

    def features(self, rows, *, crs=CRS, suffix=".gpkg"):
        """`rows` are (WKT or None, {field: value}). They are saved in `crs`."""
        features = [
            {
                "type": "Feature",
                "properties": fields,
                "geometry": wkt and json.loads(ogr.CreateGeometryFromWkt(wkt).ExportToJson()),
            }
            for wkt, fields in rows
        ]
        path = str(self._folder / f"{next(self._numbers)}{suffix}")
        collection = json.dumps({"type": "FeatureCollection", "features": features})
        gdal.VectorTranslate(path, collection, srcSRS=CRS, dstSRS=crs)
        return path
