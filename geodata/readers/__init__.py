"""A reader for each kind of raster file, and what is learnt on opening one."""
