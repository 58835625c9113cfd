"""One rule for the unit of heights: given, the band's, the vertical CRS's, the horizontal CRS's."""

import numpy as np
import pytest
from image_files import write_raster
from osgeo import gdal, osr

from lidar_unmixing.core.errors import HeightError, ParameterError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.window import Window
from lidar_unmixing.geodata.lidar.heights import open_heights
from lidar_unmixing.geodata.lidar.units import metres_in
from lidar_unmixing.geodata.rasters.grid import Grid

FOOT, SURVEY_FOOT = 0.3048, 1200 / 3937
PLACE = (2_000_000, 1, 0, 700_000, 0, -1)
IN_FEET, IN_METRES = "EPSG:6543", "EPSG:6542"


def tens(path, crs, unit="", metadata=None):
    def edit(dataset):
        dataset.SetProjection(osr.GetUserInputAsWKT(crs) if crs else "")
        dataset.SetMetadata(metadata or {})
        if unit:
            dataset.GetRasterBand(1).SetUnitType(unit)

    values = np.full((6, 8), 10, np.float32)
    return str(write_raster(path, values, transform=PLACE, epsg=None, edit=edit))


def opened(path, grid=None, **options):
    """The metres in a stored unit, the heights and the log."""
    feedback, grid = Feedback(), grid or Grid.of(gdal.Open(str(path)))
    heights = open_heights(path, grid, feedback=feedback, **options)
    return np.nanmax(heights.read(Window(0, 0, *grid.shape))) / 10, heights, feedback


def mosaic(path, *sources):
    gdal.BuildVRT(str(path), list(sources)).FlushCache()
    return str(path)


@pytest.mark.parametrize("wrapped", [0, 1, 2])
@pytest.mark.parametrize(
    ("crs", "declared", "metres"),
    [
        (IN_METRES, "", 1),
        (IN_FEET, "", SURVEY_FOOT),
        ("EPSG:2222", "", FOOT),
        (IN_FEET + "+5703", "", 1),
        (IN_METRES + "+6360", "", SURVEY_FOOT),
        (IN_FEET, "m", 1),
        (IN_METRES, "Feet", FOOT),
        (IN_FEET + "+6360", "cm", 0.01),
        ("", "ft", FOOT),
    ],
)
def test_the_rule_holds_in_a_file_and_behind_vrts(tmp_path, crs, declared, metres, wrapped):
    path = tens(tmp_path / "a & b.tif", crs, declared)
    for level in range(wrapped):
        path = mosaic(tmp_path / f"{level}.vrt", path)
    found, heights, feedback = opened(path)
    assert found == pytest.approx(metres, rel=1e-9)
    assert heights.in_metres
    assert sum("The unit of the heights" in note for note in feedback.notes) == 1
    assert opened(path, unit="decimetre")[0] == pytest.approx(0.1)


def test_units_that_gdal_does_not_report(tmp_path):
    noted = tens(tmp_path / "a.tif", IN_METRES)
    dataset = gdal.Open(noted, gdal.GA_Update)
    dataset.GetRasterBand(1).SetMetadataItem("units", "feet")
    del dataset
    grid = str(tmp_path / "b.asc")
    gdal.Translate(grid, tens(tmp_path / "b.tif", ""))
    (tmp_path / "b.prj").write_text("Projection UTM\nZone 17\nDatum NAD83\nZunits FEET\nUnits METERS\n")
    for path in (noted, grid, mosaic(tmp_path / "a.vrt", noted), mosaic(tmp_path / "b.vrt", grid)):
        assert opened(path)[0] == pytest.approx(FOOT)


def test_a_warped_vrt_keeps_the_unit_of_its_source(tmp_path):
    gdal.Warp(str(tmp_path / "w.vrt"), tens(tmp_path / "a.tif", IN_FEET), dstSRS="EPSG:32617").FlushCache()
    assert opened(tmp_path / "w.vrt")[0] == pytest.approx(SURVEY_FOOT)


def test_a_vrt_that_converts_is_not_converted_again(tmp_path):
    source = mosaic(tmp_path / "a.vrt", tens(tmp_path / "a.tif", IN_METRES, "ft"))
    gdal.Translate(str(tmp_path / "m.vrt"), source, scaleParams=[[0, 1, 0, FOOT]]).FlushCache()
    assert opened(tmp_path / "m.vrt")[0] == pytest.approx(FOOT)


def test_a_mosaic_of_two_units_is_refused(tmp_path):
    tiles = [tens(tmp_path / f"{unit}.tif", IN_METRES, unit) for unit in ("m", "ft")]
    with pytest.raises(HeightError, match=r"metre in 'm\.tif' and the foot in 'ft\.tif'"):
        opened(mosaic(tmp_path / "a.vrt", *tiles))


@pytest.mark.parametrize("crs", [IN_FEET, IN_FEET + "+6360"])
def test_a_surface_model_of_version_1_0_is_in_metres_though_it_names_no_unit(tmp_path, crs):
    assert opened(tens(tmp_path / "a.tif", crs, metadata={"Z_UNIT_M": "0.3048"}))[0] == 1


def test_without_a_crs_the_images_counts_and_without_either_the_unit_is_unknown(tmp_path):
    path = tens(tmp_path / "a.tif", "")
    assert opened(path, Grid(6, 8, PLACE, osr.GetUserInputAsWKT(IN_FEET)))[0] == pytest.approx(SURVEY_FOOT)
    found, heights, feedback = opened(path)
    assert (found, heights.in_metres) == (1, False)
    assert "set HEIGHT_UNIT" in feedback.notes[0]
    assert opened(path, unit="metre")[1].in_metres


def test_a_unit_that_is_no_length(tmp_path):
    path = tens(tmp_path / "a.tif", IN_METRES, "DN")
    assert "'DN'" in opened(path)[2].warnings[0]
    with pytest.raises(ParameterError, match="HEIGHT_UNIT cannot be 'cubit'"):
        opened(path, unit="cubit")


@pytest.mark.parametrize(
    ("metres", "spellings"),
    [
        (1, ["m", "Meters", "metre", "m a.s.l.", "masl", "meters above sea level", "[m]"]),
        (FOOT, ["ft", "FEET", "international foot", "ft (NAVD88)"]),
        (SURVEY_FOOT, ["US survey foot", "US_survey_feet", "Foot_US", "ftUS", "us-ft", "U.S. Survey Feet"]),
        (0.01, ["cm", "centimeters"]),
        (None, ["", "m/s", "m2", "m^2", "magnitude", "intensity", "in metres or so"]),
    ],
)
def test_spellings(metres, spellings):
    assert [metres_in(text) for text in spellings] == [metres] * len(spellings)


def test_a_point_cloud_is_sent_to_the_algorithm_that_grids_it(tmp_path):
    (tmp_path / "a.LAZ").write_bytes(b"LASF" + bytes(400))
    with pytest.raises(HeightError, match="Point cloud to DSM"):
        opened(tmp_path / "a.LAZ", Grid(6, 8))
