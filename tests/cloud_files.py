"""Small point clouds for tests: a slope with one building, under an image of 20 x 30 pixels at `UTM`."""

import numpy as np
import pytest
from image_files import UTM

laspy = pytest.importorskip("laspy")

ROW, COLUMN = np.indices((20, 30))
GROUND = 100 + 0.1 * COLUMN
ROOF = (abs(ROW - 10) < 4) & (abs(COLUMN - 15) < 4)
SURFACE = np.where(ROOF, 112, GROUND)


def points(kept=None):
    """x, y, z and class: a return from the surface in each kept pixel, and a lower one beside it."""
    kept = np.ones(ROOF.shape, bool) if kept is None else kept
    top = np.array([UTM[0] + COLUMN + 0.5, UTM[3] - ROW - 0.5, SURFACE, np.where(ROOF, 6, 2)])[:, kept]
    lower = top + np.array([[0.2], [0.2], [-0.5], [0]])
    lower[3] = 1
    return np.hstack([top, lower])


def write_cloud(path, cloud, *, version="1.4", wkt=None, keys=None, records=(), withheld=None):
    header = laspy.LasHeader(version=version, point_format=6 if version == "1.4" else 1)
    header.scales, header.offsets = [0.001] * 3, np.floor(cloud[:3].min(axis=1))
    if wkt:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
    if keys:
        entries, doubles = [1, 1, 0, len(keys)], []
        for key, value in keys.items():
            entries += [key, 34736, 1, len(doubles)] if isinstance(value, float) else [key, 0, 1, value]
            doubles += [value] * isinstance(value, float)
        header.vlrs.append(laspy.VLR("LASF_Projection", 34735, "", np.array(entries, "<u2").tobytes()))
        if doubles:
            header.vlrs.append(laspy.VLR("LASF_Projection", 34736, "", np.array(doubles, "<f8").tobytes()))
    data = laspy.LasData(header)
    data.x, data.y, data.z = cloud[:3]
    data.classification = cloud[3].astype(np.uint8)
    if withheld is not None:
        data.withheld = withheld
    if records:  # which come after the points
        data.evlrs = laspy.vlrs.vlrlist.VLRList(records)
    data.write(path)
    return path
