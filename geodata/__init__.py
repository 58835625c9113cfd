"""Files to arrays and back, with GDAL and without QGIS."""
