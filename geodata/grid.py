"""Where released scripts import `Extent` from. The rest of the grid is in `rasters/grid.py`."""

from .rasters.grid import Extent

__all__ = ["Extent"]
