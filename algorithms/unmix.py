"""Unmix: a hyperspectral image, heights and spectra in, fractions out."""

from __future__ import annotations

import os
import tempfile
from typing import TYPE_CHECKING, Any

from ..core.errors import ParameterError
from ..core.feedback import Feedback
from ..core.heights.height_ranges import parse_height_ranges
from ..core.options import Options, needs_dsm
from .dialogs.heights import chosen_height_unit
from .dialogs.unmix import declare_unmix
from .framework.base import Algorithm
from .framework.given import Given
from .framework.translation import tr

if TYPE_CHECKING:
    from ..geodata.run import Summary

# Inputs that `unmix_files` takes as they are, under the same name in lower case.
_METHOD_OPTIONS = (
    "SCHEME",
    "SIGMA_IMAGE",
    "SIGMA_HEIGHT",
    "ADD_SHADE",
    "SHADE_MATERIAL",
    "TOLERANCE",
    "HEIGHT_RANGES",
    "SUN_AZIMUTH",
    "SUN_ELEVATION",
)
_DATA_OPTIONS = (
    "CLASS_FIELD",
    "SELECT",
    "DSM_BAND",
    "EXCLUDE_BANDS",
    "IMAGE_SCALE",
    "IMAGE_OFFSET",
    "WAVELENGTHS",
    "QUALITY_MASK",
    "LIBRARY_SCALE",
)
_OPTIONS = (
    *_METHOD_OPTIONS,
    *_DATA_OPTIONS,
    "MAX_ITERATIONS",
    "THREADS",
    "MEMORY_MB",
    "SCHEDULER",
)


class Unmix(Algorithm):
    libraries = ("ENDMEMBERS",)

    def displayName(self) -> str:
        return tr("Unmix")

    def tags(self) -> list[str]:
        return tr("hyperspectral,unmixing,abundance,fraction,cover,subpixel,lidar,fcls,sma").split(",")

    def about(self) -> list[str]:
        return [
            tr(
                "Maps the fraction of each material in every pixel of a hyperspectral or multispectral image."
            ),
            tr(
                "Choose a reflectance image and a library with a spectrum or more for each material, and "
                "press Run. LiDAR heights tell apart materials that look alike, such as tree and grass."
            ),
            tr(
                "No spectra yet? “Map land cover” needs none; “Find materials” and “Sample endmembers” make "
                "them. No height raster? Use “Point cloud to DSM”. No data at all? Try “Simulate a scene”."
            ),
            tr(
                "The result has a band per material; the fractions are 0 to 1 and add up to 1. A high "
                "residual marks a material that the library lacks. For figures to quote, ask for "
                "“Uncertainty” under the advanced parameters. Hover over a field for its help."
            ),
        ]

    def declare(self) -> list[Any]:
        return declare_unmix()

    def check(self, given: Given) -> None:
        scheme = given.choice("SCHEME")
        if needs_dsm(scheme) and not given.has("DSM"):
            message = tr("The method {scheme} needs heights; give a DSM as {dsm}, or set SCHEME to auto.")
            raise ParameterError(message.format(scheme=scheme, dsm=given.label("DSM")))
        method = {name.lower(): given.value(name) for name in _METHOD_OPTIONS}
        method["height_ranges"] = parse_height_ranges(method["height_ranges"])
        if method["shade_material"].casefold() in ("auto", "none"):
            del method["shade_material"]
        Options(**method, smoothing=given.number("LAMBDA"))  # checks itself

    def gains_from_heights(self, given: Given) -> bool:
        return given.choice("SCHEME") == "auto"

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.libraries import library_files
        from ..geodata.readers.inventory import files_behind
        from ..geodata.run import unmix_files
        from .dialogs.added_samples import with_added_samples
        from .display.delivery import delivery
        from .display.unmixed import unmixed_views
        from .reports.command import command_line
        from .reports.report import write_report

        image, dsm, library = given.raster("INPUT"), given.raster("DSM"), self.given_libraries["ENDMEMBERS"]
        dtm, mask = given.raster("DTM").source, given.layer_file("MASK")
        inputs = [*files_behind(image.source, dsm.source, dtm, mask), *library_files(library.file)]

        with delivery(given, inputs, feedback) as outputs, tempfile.TemporaryDirectory() as scratch:
            drafts = dict(outputs.drafts)
            if drafts["REPORT"] and not drafts["RMSE"]:  # the report maps the residual
                drafts["RMSE"] = os.path.join(scratch, "residual.tif")
            solving = 0.9 if drafts["REPORT"] else 1.0
            options = {name.lower(): given.value(name) for name in _OPTIONS}
            spectra = with_added_samples(library.to_read(feedback), given, scratch, feedback)
            options["shade_material"] = _shade_material(given, spectra, feedback)
            summary = unmix_files(
                image.source,
                spectra,
                drafts["OUTPUT"],
                rmse=drafts["RMSE"],
                classes=drafts["CLASSES"],
                normalised=drafts["NORMALISED"],
                uncertainty=drafts["UNCERTAINTY"],
                edges=drafts["EDGES"],
                dsm=dsm.source or None,
                dtm=dtm or None,
                mask=mask or None,
                extent=given.extent("EXTENT", "INPUT"),
                image_nodata=image.nodata,
                dsm_nodata=dsm.nodata,
                height_unit=chosen_height_unit(given),
                smoothing=given.number("LAMBDA"),
                feedback=feedback.part(0, solving),
                **options,
            )
            _warn_of_shade_as_cover(given, summary, feedback)
            run = f"{image.name} ({given.choice('SCHEME')})"
            title = tr("Unmixing of {run}").format(run=run)
            if drafts["REPORT"]:
                reporting = feedback.part(solving, 1, tr("Writing the report"))
                write_report(drafts, title, summary, command_line(given), reporting)
            outputs.show(title, unmixed_views(run, summary, outputs))
        return {
            "LAMBDA_USED": summary.settings["lambda"],
            "SIGMA_IMAGE_USED": summary.settings["sigma_image"],
            "SIGMA_HEIGHT_USED": summary.settings["sigma_height"],
            "MEAN_RMSE": float(summary.mean_rmse),
            "PIXELS": int(summary.pixels),
            "ITERATIONS": int(summary.iterations),
            "CONVERGED": bool(summary.converged),
        }


def _shade_material(given: Given, path: str, feedback: Feedback) -> str:
    """SHADE_MATERIAL as a material's name, or "" for none."""
    from ..core.spectra.selection import select_spectra
    from ..geodata.libraries import read_library
    from ..geodata.maps.fractions import is_shade

    wanted = given.text("SHADE_MATERIAL")
    if wanted.casefold() not in ("auto", "none"):
        return wanted
    if wanted.casefold() == "none" or given.switch("ADD_SHADE"):
        return ""
    quiet = Feedback(is_cancelled=feedback.is_cancelled)  # the run itself tells what it finds in the library
    choice = {"class_field": given.text("CLASS_FIELD"), "select": given.text("SELECT")}
    materials = select_spectra(read_library(path, feedback=quiet), **choice, feedback=quiet).materials
    shade = next(filter(is_shade, materials), "") if len(materials) > 1 else ""
    if shade:
        message = tr("“{name}” is taken as shade, not as cover; to count it, set SHADE_MATERIAL to none.")
        feedback.note(message.format(name=shade))
    return shade


def _warn_of_shade_as_cover(given: Given, summary: Summary, feedback: Feedback) -> None:
    from ..geodata.maps.fractions import is_shade

    counted = [
        name for index, name in enumerate(summary.materials) if is_shade(name) and index != summary.shade
    ]
    if counted and len(summary.materials) > 1 and given.text("SHADE_MATERIAL").casefold() in ("", "auto"):
        message = tr(
            "“{name}” is counted as land cover, so the other materials' cover is too low; if it is shade, "
            "name it in SHADE_MATERIAL and leave ADD_SHADE off."
        )
        feedback.warn(message.format(name=counted[0]))
