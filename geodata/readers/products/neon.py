"""NEON's HDF5: Reflectance_Data is (rows, columns, bands), and its position is an ENVI map info."""

from __future__ import annotations

from dataclasses import replace

from ....core.feedback import Feedback
from ...rasters.grid import Grid, epsg_wkt
from ..headers import stand_in
from ..metadata import numbers
from ..reader import BandInfo, Reader
from . import cf
from .arrays import ArrayReader, Part, described
from .container import Container, Variable


def open_neon(container: Container, cube: Variable, feedback: Feedback) -> tuple[Reader, BandInfo] | None:
    map_info, axis = container.find("mapinfo"), container.find("wavelength")
    if axis is None or (map_info is None and cube.name != "reflectancedata"):
        return None
    lists = cf.band_lists(container, axis)
    is_early = cube.name == "reflectance" and cube.shape[0] == len(lists.wavelengths)  # before 2016
    reader = ArrayReader(container, [Part(cube, "byx" if is_early else "yxb")])
    if map_info is not None:
        with stand_in({"mapinfo": ",".join(container.texts(map_info))}) as dataset:
            grid = Grid.of(dataset)
        code = container.values(container.find("epsgcode"))
        crs_wkt = epsg_wkt(int(code[0])) if len(code) == 1 else ""
        reader.grid = replace(reader.grid, transform=grid.transform, crs_wkt=crs_wkt or grid.crs_wkt)
    return reader, _with_bad_windows(described(reader, lists, feedback), container.attributes[cube.group])


def _with_bad_windows(info: BandInfo, attributes: dict[str, str]) -> BandInfo:
    """Bad bands are given as ranges, named Band_Window_1_Nanometers and so on."""
    windows = [numbers(text) for name, text in attributes.items() if name.startswith("bandwindow")]
    for limits in windows:
        if len(limits) == 2 and info.wavelengths_nm is not None:
            inside = (info.wavelengths_nm >= limits[0]) & (info.wavelengths_nm <= limits[1])
            info = replace(info, flagged=info.flagged | inside)
    return info
