"""Build library: many files of spectra in, one library out."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessing, QgsProcessingParameterFile, QgsProcessingParameterMultipleLayers

from ..core.feedback import Feedback
from .dialogs.libraries import library_outputs, mean_switch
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
            mean_switch(),
            *p.advanced(
                p.number(
                    "LIBRARY_SCALE",
                    tr("Value of 100% reflectance"),
                    tr("Such as 1 or 100, for files that do not state it. Unset, it is estimated for each."),
                    minimum=0,
                )
            ),
            *library_outputs(),
        ]

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.building import build_library, image_bands, library_paths
        from ..geodata.libraries import check_library_output, library_files, write_library

        files = (
            self.parameterAsFileList(given.parameters, "INPUT", given.context) if given.has("INPUT") else []
        )
        paths = library_paths([file for file in files if file], given.file("FOLDER"))
        reference = given.raster("REFERENCE").source
        bands, image_files = image_bands(reference, feedback) if reference else (None, ())
        inputs = [*image_files, *dict.fromkeys(file for path in paths for file in library_files(path))]
        check_library_output(given.output("OUTPUT"), inputs=inputs)
        library = build_library(
            paths,
            bands=bands,
            class_field=given.text("CLASS_FIELD"),
            select=given.text("SELECT"),
            mean=given.switch("MEAN"),
            scale=given.number("LIBRARY_SCALE"),
            feedback=feedback,
        )
        feedback.check()
        write_library(library, given.output("OUTPUT"), inputs=inputs)
        return {"MATERIALS": len(library.materials), "SPECTRA": len(library.names)}
