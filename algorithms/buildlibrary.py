"""Build library: many files of spectra in, one library out."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessing, QgsProcessingParameterFile, QgsProcessingParameterMultipleLayers

from ..core.errors import ParameterError
from ..core.feedback import Feedback
from ..core.spectra.library import Library
from .dialogs.libraries import image_options, library_outputs, mean_switch
from .dialogs.spectra import report_output
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.given import Given
from .framework.translation import tr


class BuildLibrary(Algorithm):
    def displayName(self) -> str:
        return tr("Build library")

    def tags(self) -> list[str]:
        return tr("spectra,endmember,merge,resample,convert,asd,sed,sig,usgs,ecostress,envi").split(",")

    def about(self) -> list[str]:
        return [
            tr("Merges, selects and resamples spectra from many files into one library."),
            tr(
                "Reads CSV and Excel tables, ENVI and EnMAP-Box libraries, ECOSTRESS, ASTER and USGS "
                "downloads, and .asd, .sed and .sig files from field spectrometers, in any mix of units."
            ),
            tr("To gather measurements into materials, select like this: grass = lawn*; road = asph*"),
        ]

    def declare(self) -> list[Any]:
        files = QgsProcessingParameterMultipleLayers(
            "INPUT", tr("Files of spectra"), QgsProcessing.SourceType.TypeFile, optional=True
        )
        folder = QgsProcessingParameterFile(
            "FOLDER", tr("Or a folder of them"), QgsProcessingParameterFile.Behavior.Folder, optional=True
        )
        return [
            p.described(files, tr("Any number of libraries or single spectra, of any kinds.")),
            p.described(folder, tr("Every library in this folder and its subfolders is added.")),
            p.raster(
                "REFERENCE",
                tr("Resample to the bands of this image"),
                tr("Without it, the spectra get the finest bands among the files."),
                optional=True,
            ),
            p.text(
                "SELECT",
                tr("Only these spectra"),
                tr("Names, separated by commas. * stands for any text, and “tree = oak*” names a group."),
            ),
            p.text(
                "CLASS_FIELD",
                tr("Column that names the materials"),
                tr("Spectra with the same value become one material. “file” groups them by their file."),
            ),
            *p.advanced(
                mean_switch(),
                p.number(
                    "LIBRARY_SCALE",
                    tr("Value of 100% reflectance"),
                    tr("Such as 1 or 100, for files that do not state it. Unset, it is estimated for each."),
                    minimum=0,
                ),
                *(option for option in image_options() if option.name() == "WAVELENGTHS"),
            ),
            *library_outputs(),
            report_output(tr("The spectra, the materials that are confused, and spectra that look wrong.")),
        ]

    def check(self, given: Given) -> None:
        if given.has("WAVELENGTHS") and not given.has("REFERENCE"):
            raise ParameterError(
                tr("WAVELENGTHS describes the image in REFERENCE; give that too, or neither.")
            )

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..core.spectra.merge import mean_per_material
        from ..geodata.building import build_library, image_bands, library_paths
        from ..geodata.libraries import library_files
        from .reports.library_delivery import library_delivery
        from .reports.library_report import LibraryReport

        files = (
            self.parameterAsFileList(given.parameters, "INPUT", given.context) if given.has("INPUT") else []
        )
        paths = library_paths([file for file in files if file], given.file("FOLDER"))
        reference = given.raster("REFERENCE").source
        bands, image_files = (
            image_bands(reference, given.text("WAVELENGTHS"), feedback) if reference else (None, ())
        )
        inputs = [*image_files, *dict.fromkeys(file for path in paths for file in library_files(path))]
        title = tr("Library {file}").format(file=Path(given.output("OUTPUT")).name)
        with library_delivery(given, title, inputs, feedback) as write:
            singles = build_library(
                paths,
                bands=bands,
                class_field=given.text("CLASS_FIELD"),
                select=given.text("SELECT"),
                scale=given.number("LIBRARY_SCALE"),
                feedback=feedback.part(0, 0.9, tr("Reading the spectra")),
            )
            library = mean_per_material(singles) if given.switch("MEAN") else singles
            feedback.part(0.9, 1, tr("Comparing the materials"))
            write(library, LibraryReport(singles, _origins(singles)))
        return {"MATERIALS": len(library.materials), "SPECTRA": len(library.names)}


def _origins(library: Library) -> list[str]:
    """Each spectrum's own name and file, and its number where these do not tell it from others."""
    pairs = list(
        zip(library.attributes.get("name", library.names), library.attributes.get("file", library.names))
    )
    totals, seen, origins = Counter(pairs), Counter[tuple[str, str]](), []
    for name, file in pairs:
        seen[name, file] += 1
        number = f" {seen[name, file]}/{totals[name, file]}" * (totals[name, file] > 1)
        origins.append(tr("“{name}”{number} in {file}").format(name=name, number=number, file=file))
    return origins
