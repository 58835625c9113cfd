"""Height rasters and point clouds."""
