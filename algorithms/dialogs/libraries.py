"""What the dialogs of the algorithms that read or write libraries share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputNumber, QgsProcessingParameterBand

from ...core.feedback import Feedback
from ..framework import parameters as p
from ..framework.given import Given
from ..framework.translation import tr

if TYPE_CHECKING:
    from ...geodata.images.cube import Cube

FILE_FILTER = (
    "Spectral libraries (*.csv *.tsv *.txt *.xlsx *.sli *.hdr *.gpkg *.geojson *.asd *.sed *.sig);;"
    "All files (*)"
)


def library_outputs() -> list[Any]:
    return [
        p.file_output(
            "OUTPUT",
            tr("Spectral library"),
            tr("Reflectance from 0 to 1, as a .csv with a column per spectrum, or as an ENVI .sli."),
            tr("CSV files (*.csv);;ENVI spectral libraries (*.sli)"),
        ),
        QgsProcessingOutputNumber("MATERIALS", tr("Number of materials")),
        QgsProcessingOutputNumber("SPECTRA", tr("Number of spectra")),
    ]


def mean_switch() -> p.Parameter:
    return p.switch(
        "MEAN",
        tr("One mean spectrum per material"),
        tr("Gives a tidier library, but unmixing can then not allow for how a material varies."),
    )


def image_options() -> list[p.Parameter]:
    clouds = p.choice(
        "QUALITY_MASK",
        tr("Cloud mask"),
        tr(
            "What the product's own quality layer, such as SCL, QA_PIXEL or Fmask, leaves out. auto: cloud, "
            "cirrus and cloud shadow. clouds: cloud only. strict: haze and snow too. none: nothing."
        ),
        ("auto", "clouds", "strict", "none"),
    )
    return [
        p.optional(clouds),
        p.text(
            "EXCLUDE_BANDS",
            tr("Bands to leave out"),
            tr("Band numbers or wavelengths, such as: 1-4, 200, 1340-1450 nm"),
        ),
        p.number(
            "IMAGE_SCALE",
            tr("Image value of 100% reflectance"),
            tr("Such as 1 or 10000. Unset, it is read from the file or estimated."),
            minimum=0,
        ),
        p.number(
            "IMAGE_OFFSET",
            tr("Image offset"),
            tr(
                "As the product quotes it: -0.2 for Landsat Collection 2, -1000 for Sentinel-2 since 2022, 0 "
                "for none. Unset, it is read from the file or estimated."
            ),
        ),
        p.text(
            "WAVELENGTHS",
            tr("Image wavelengths"),
            tr(
                "For an image that lacks them: one for each band, such as 475, 560, 668 or, with widths, "
                "475/32, 560/27, 668/14; a sensor, such as Sentinel-2; or a file that lists them."
            ),
        ),
    ]


def open_input(given: Given, feedback: Feedback, **subset: Any) -> Cube:
    """INPUT, with the `image_options` applied."""
    from ...geodata.images.cube import open_cube

    image = given.raster("INPUT")
    cube = open_cube(
        image.source,
        nodata=image.nodata,
        quality_mask=given.choice("QUALITY_MASK"),
        exclude_bands=given.text("EXCLUDE_BANDS"),
        wavelengths=given.text("WAVELENGTHS"),
        scale=given.number("IMAGE_SCALE"),
        offset=given.number("IMAGE_OFFSET"),
        feedback=feedback,
        **subset,
    )
    cube.calibration.tell(feedback)
    return cube


def dsm_band() -> p.Parameter:
    parameter = QgsProcessingParameterBand("DSM_BAND", tr("Band of the heights"), 1, "DSM", True)
    return p.described(parameter, tr("Which band of the height raster to use."))
