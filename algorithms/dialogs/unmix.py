"""The dialog of “Unmix”."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingOutputBoolean,
    QgsProcessingOutputNumber,
)

from ...core.options import MAX_ITERATIONS, TOLERANCE
from ..framework import parameters as p
from ..framework.translation import tr
from .heights import height_unit
from .libraries import FILE_FILTER, dsm_band, image_options
from .sun import sun_position
from .workers import worker_options


def declare_unmix() -> list[Any]:
    return [
        *_main_inputs(),
        *p.advanced(*_first_options(), *_material_options(), *_data_options(), *_solver_options()),
        *_files(),
        QgsProcessingOutputNumber("LAMBDA_USED", tr("Smoothing (λ) used")),
        QgsProcessingOutputNumber("SIGMA_IMAGE_USED", tr("Image edge scale (σ²) used")),
        QgsProcessingOutputNumber("SIGMA_HEIGHT_USED", tr("Height edge scale (σ²) used")),
        QgsProcessingOutputNumber("MEAN_RMSE", tr("Mean residual, in reflectance")),
        QgsProcessingOutputNumber("PIXELS", tr("Pixels unmixed")),
        QgsProcessingOutputNumber("ITERATIONS", tr("Iterations")),
        QgsProcessingOutputBoolean("CONVERGED", tr("Converged")),
    ]


def _main_inputs() -> list[p.Parameter]:
    return [
        p.raster(
            "INPUT",
            tr("Hyperspectral image"),
            tr(
                "Reflectance at any scale. Its grid is the outputs' grid. For a file that QGIS cannot "
                "list, such as .he5 or .nc, give its path with “…”."
            ),
        ),
        p.raster(
            "DSM",
            tr("LiDAR heights"),
            tr("A surface or canopy height model, on any grid and in any CRS. Finer than the image is best."),
            optional=True,
        ),
        _library(),
        p.choice(
            "SCHEME",
            tr("Method"),
            tr(
                "auto is the most accurate. Those that smooth are the methods of Uezato, Fauvel and "
                "Dobigeon's paper; those ending in DSM need heights."
            ),
            _schemes(),
        ),
    ]


def _schemes() -> dict[str, str]:
    return {
        "auto": tr("recommended, tunes itself"),
        "fcls": tr("quick, each pixel on its own"),
        "no-weight": tr("smooths evenly"),
        "w-HI": tr("smooths, keeps edges in the spectra"),
        "w-PC1": tr("smooths, keeps edges in the first principal component"),
        "w-A": tr("smooths, keeps edges in the fractions"),
        "w-DSM": tr("smooths, keeps edges in the heights"),
        "w-HI-DSM": tr("smooths, keeps edges in spectra and heights"),
        "w-PC1-DSM": tr("smooths, keeps edges in first component and heights"),
        "w-A-DSM": tr("smooths, keeps edges in fractions and heights"),
    }


def _first_options() -> list[p.Parameter]:
    return [
        p.number(
            "LAMBDA",
            tr("Smoothing (λ), if not automatic"),
            tr(
                "Unset, it is chosen from the data, and given in the log. Larger is smoother and 0 is "
                "off: 0.1 to 100 is usual for auto, and 0.001 to 1 for the paper's methods."
            ),
            minimum=0,
        ),
        p.switch(
            "ADD_SHADE",
            tr("Add shade as a material"),
            tr(
                "Adds a band named shade. auto allows for shadows with or without it; the other methods need "
                "it, or take shadows for a dark material."
            ),
        ),
    ]


def _library() -> p.Parameter:
    parameter = p.file(
        "ENDMEMBERS",
        tr("Material spectra"),
        tr("The layer of “Find materials”, or a spectral library: CSV, Excel, ENVI or EnMAP-Box."),
        file_filter=FILE_FILTER,
    )
    parameter.setMetadata({"widget_wrapper": {"class": f"{__package__}.library_picker.LibraryPicker"}})
    return parameter


def _material_options() -> list[p.Parameter]:
    shade = p.text(
        "SHADE_MATERIAL",
        tr("Material that is shade"),
        tr(
            "The library's own shade spectrum, which is then not counted as cover. auto takes the one called "
            "shade or shadow, if there is one; none counts every material as cover."
        ),
    )
    shade.setGuiDefaultValueOverride("auto")  # scripts keep their empty default
    return [
        shade,
        p.text(
            "CLASS_FIELD",
            tr("Library column that names the materials"),
            tr("Spectra with the same value in this column become one material."),
        ),
        p.text(
            "SELECT", tr("Only these materials"), tr("Names, separated by commas. * stands for any text.")
        ),
        p.text(
            "HEIGHT_RANGES",
            tr("Heights of materials above ground"),
            tr("For auto, in metres, such as: tree > 2; grass < 0.5; shrub 0.5..2"),
        ),
    ]


def _data_options() -> list[p.Parameter]:
    return [
        dsm_band(),
        p.optional(height_unit()),
        p.raster(
            "DTM",
            tr("Terrain heights"),
            tr("The bare ground under the DSM. Without it, the ground is estimated."),
            optional=True,
        ),
        *sun_position(),
        p.extent(
            "EXTENT",
            tr("Only this extent"),
            tr("The outputs are cut to the image's pixels in this rectangle."),
        ),
        p.mask(
            "MASK",
            tr("Only inside this mask"),
            tr(
                "Polygons, a raster that is 0 or nodata where nothing should be unmixed, or a quality layer "
                "such as SCL, QA_PIXEL or Fmask."
            ),
        ),
        *image_options(),
        p.number(
            "LIBRARY_SCALE",
            tr("Library value of 100% reflectance"),
            tr("Such as 1 or 100. Unset, it is read from the file or estimated."),
            minimum=0,
        ),
    ]


def _solver_options() -> list[p.Parameter]:
    return [
        p.number(
            "SIGMA_IMAGE",
            tr("Image edge scale (σ²)"),
            tr("The paper's σ² for HI, PC1 or A. Smaller keeps fainter edges. Unset, it is chosen."),
            minimum=0,
            decimals=10,
        ),
        p.number(
            "SIGMA_HEIGHT",
            tr("Height edge scale (σ²)"),
            tr("The paper's σ² for the DSM. Smaller keeps lower steps. Unset, it is chosen."),
            minimum=0,
            decimals=10,
        ),
        p.number(
            "TOLERANCE",
            tr("Tolerance"),
            tr("How close to the exact optimum to get, as a root mean square of fractions."),
            default=TOLERANCE,
            minimum=0,
            maximum=1,
        ),
        p.integer(
            "MAX_ITERATIONS",
            tr("Most iterations"),
            tr("The solver stops here, with a warning, if it has not met the tolerance."),
            default=MAX_ITERATIONS,
            minimum=1,
        ),
        *worker_options(),
    ]


def _files() -> list[p.Parameter]:
    return [
        p.raster_output("OUTPUT", tr("Fractions"), tr("A band per material, 0 to 1, adding up to 1.")),
        p.raster_output(
            "CLASSES",
            tr("Dominant material"),
            tr("The number of the material with the largest fraction, shade aside."),
            optional=True,
            by_default=True,
        ),
        *p.advanced(*_more_maps()),
        p.file_output(
            "REPORT",
            tr("Report"),
            tr("One web page with the maps, spectra, areas, fit and every guess that was made."),
            tr("HTML files (*.html)"),
            optional=True,
            by_default=True,
        ),
    ]


def _more_maps() -> list[p.Parameter]:
    return [
        p.raster_output(
            "RMSE",
            tr("Residual"),
            tr("How far each pixel is from its fitted mixture, in reflectance."),
            optional=True,
            by_default=True,
        ),
        p.raster_output(
            "NORMALISED",
            tr("Fractions without shade"),
            tr("The other materials' fractions, rescaled to add up to 1."),
            optional=True,
        ),
        p.raster_output(
            "UNCERTAINTY",
            tr("Uncertainty"),
            tr(
                "The expected error (root mean square) of each fraction without shade. With it, the report "
                "and “Cover per zone” give intervals. With another method than auto, it costs a run of "
                "auto as well."
            ),
            optional=True,
        ),
        p.raster_output(
            "EDGES",
            tr("Edges kept"),
            tr("From 0, fully smoothed, to 1, where smoothing was switched off."),
            optional=True,
        ),
    ]
