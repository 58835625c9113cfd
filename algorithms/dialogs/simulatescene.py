"""The dialog of “Simulate a scene”."""

from __future__ import annotations

from ..framework import parameters as p
from ..framework.translation import tr
from .libraries import FILE_FILTER


def declare_simulatescene() -> list[p.Parameter]:
    return [
        p.choice(
            "SCENE",
            tr("Scene"),
            tr(
                "The town has buildings, trees, roads and shadows. SIM1-filtered is SIM1 without its "
                "one-pixel regions."
            ),
            ("town", "SIM1", "SIM2", "slope", "SIM1-filtered"),
        ),
        p.file(
            "ENDMEMBERS",
            tr("Material spectra"),
            tr("A library to take spectra from. Without one, they are generated."),
            file_filter=FILE_FILTER,
            optional=True,
        ),
        p.integer("SEED", tr("Random seed"), tr("The same seed gives the same scene."), default=0),
        *p.advanced(
            p.integer("ROWS", tr("Rows"), tr("Unset, up to 160 for the town, else 100."), minimum=8),
            p.integer("COLUMNS", tr("Columns"), tr("Unset, the same as the rows."), minimum=8),
            p.integer(
                "PIXEL_SIZE",
                tr("Pixel size (m)"),
                tr("For the town. Unset, 1. Its heights keep cells of 1 m, as LiDAR under a satellite does."),
                minimum=1,
                maximum=60,
            ),
            p.number(
                "SNR",
                tr("Signal-to-noise ratio of the image (dB)"),
                tr("Unset, 30 for the town and the paper's 20 for the others."),
                minimum=-20,
                maximum=200,
                decimals=1,
            ),
            p.number(
                "DSM_SNR",
                tr("Signal-to-noise ratio of the heights (dB)"),
                tr("SIM2 keeps its real heights."),
                default=50,
                minimum=-20,
                maximum=200,
                decimals=1,
            ),
            p.integer(
                "MATERIALS",
                tr("Number of materials"),
                tr("For the SIM1 scenes and slope. Unset, 5, or as many as a smaller library has."),
                minimum=2,
                maximum=40,
            ),
            p.integer(
                "SPECTRA_PER_MATERIAL",
                tr("Spectra per material"),
                tr("For the town. More than one shows how each material varies."),
                default=1,
                minimum=1,
                maximum=200,
            ),
            p.text(
                "CLASS_FIELD",
                tr("Library column that names the materials"),
                tr("Spectra with the same value in this column become one material."),
            ),
            p.text("SELECT", tr("Only these materials"), tr("Names, separated by commas.")),
            p.number(
                "LIBRARY_SCALE",
                tr("Library value of 100% reflectance"),
                tr("Unset, it is read from the file or estimated."),
                minimum=0,
            ),
            p.raster(
                "INPUT",
                tr("Real image, for SIM2"),
                tr("It is unmixed, and mixed again from those fractions."),
                optional=True,
            ),
            p.raster("DSM", tr("Real heights, for SIM2"), tr("On any grid."), optional=True),
            p.extent("EXTENT", tr("Only this extent, for SIM2"), tr("The part of the real image to use.")),
        ),
        p.raster_output("OUTPUT", tr("Simulated image"), tr("Reflectance, with its wavelengths.")),
        p.raster_output(
            "OUTPUT_DSM",
            tr("Simulated heights"),
            tr("A surface model, in metres."),
            optional=True,
            by_default=True,
        ),
        p.file_output(
            "OUTPUT_LIBRARY",
            tr("Simulated library"),
            tr("The spectra to unmix the image with."),
            tr("CSV files (*.csv);;ENVI spectral libraries (*.sli)"),
            optional=True,
            by_default=True,
        ),
        p.raster_output(
            "OUTPUT_FRACTIONS",
            tr("True fractions"),
            tr("A band per material."),
            optional=True,
            by_default=True,
        ),
        *p.advanced(
            p.raster_output(
                "OUTPUT_EDGES",
                tr("Edge mask"),
                tr("1 on the edges that RMSEe is measured on."),
                optional=True,
            ),
            p.raster_output(
                "OUTPUT_SHADOW", tr("Shadow mask"), tr("1 in the town's cast shadows."), optional=True
            ),
        ),
    ]
