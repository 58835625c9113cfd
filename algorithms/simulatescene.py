"""Simulate a scene: an image, heights and a library whose true fractions are known."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import ParameterError
from ..core.feedback import Feedback
from .dialogs.simulatescene import declare_simulatescene
from .framework.base import Algorithm
from .framework.given import Given
from .framework.translation import tr

if TYPE_CHECKING:
    from ..core.simulate import Scene
    from ..core.spectra.library import Library
    from ..geodata.rasters.grid import Grid
    from .display.canvas import View
    from .display.delivery import Outputs


class SimulateScene(Algorithm):
    def displayName(self) -> str:
        return tr("Simulate a scene")

    def tags(self) -> list[str]:
        return tr("simulation,synthetic,demo,example,test,hyperspectral,lidar,unmixing").split(",")

    def about(self) -> list[str]:
        return [
            tr("Makes a hyperspectral image, heights and a library whose true fractions are known."),
            tr("Press Run for a small town to try “Unmix” on, then score the result with “Assess accuracy”."),
            tr(
                "SIM1 and SIM2 follow the paper: SIM1 is random regions, each with one mixture and one "
                "height; SIM2 remixes a real image, DSM and library, given under the advanced parameters. "
                "SIM1-filtered is SIM1 without its one-pixel regions, and comes nearest to the paper's "
                "results. slope is SIM1 on sloping ground, with some edges that the heights do not show."
            ),
        ]

    def declare(self) -> list[Any]:
        return declare_simulatescene()

    def check(self, given: Given) -> None:
        if given.choice("SCENE") != "town" and (given.integer("PIXEL_SIZE") or 1) > 1:
            raise ParameterError(tr("Only the town has a PIXEL_SIZE; choose the town, or leave it unset."))
        if given.choice("SCENE") == "SIM2":
            if not all(given.has(name) for name in ("INPUT", "DSM", "ENDMEMBERS")):
                raise ParameterError(tr("SIM2 remixes a real scene; give its INPUT, DSM and ENDMEMBERS."))
        elif given.has("INPUT") or given.has("DSM"):
            raise ParameterError(
                tr("Only SIM2 uses a real image and heights; choose SIM2, or leave them empty.")
            )

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.libraries import library_files
        from ..geodata.libraries.writing import check_library_output, write_draft
        from ..geodata.readers.inventory import files_behind
        from ..geodata.scenes import made_up_grid, write_image, write_planes
        from .display.delivery import delivery

        inputs = files_behind(given.raster("INPUT").source, given.raster("DSM").source)
        inputs += library_files(given.file("ENDMEMBERS")) if given.has("ENDMEMBERS") else ()
        if library_path := given.output("OUTPUT_LIBRARY"):
            check_library_output(library_path, inputs=inputs)
        with delivery(given, inputs, feedback) as outputs:
            scene, grid = _simulate(given, feedback.part(0.01, 0.5, tr("Making the scene")))
            settings = {
                name: str(given.value(name))
                for name in ("SCENE", "SEED", "SNR", "DSM_SNR", "PIXEL_SIZE")
                if given.value(name) is not None
            }
            writing = feedback.part(0.5, 0.95, tr("Writing the scene"))
            write_image(outputs.drafts["OUTPUT"], grid, scene, settings, writing)
            shadow = np.zeros(grid.shape, bool) if scene.shadow is None else scene.shadow
            for name, band_names, planes in (
                ("OUTPUT_DSM", ["height"], scene.dsm),
                ("OUTPUT_FRACTIONS", scene.library.materials, scene.abundances),
                ("OUTPUT_EDGES", ["edge"], scene.edges),
                ("OUTPUT_SHADOW", ["shadow"], shadow),
            ):
                if outputs.drafts[name]:
                    own = (
                        grid
                        if planes.shape[-2:] == grid.shape
                        else made_up_grid((len(planes), planes.shape[1]))
                    )
                    write_planes(outputs.drafts[name], own, band_names, planes, feedback.part(0.95, 0.95))
            if library_path:
                write_draft(scene.library, outputs.drafts["OUTPUT_LIBRARY"], library_path)
            outputs.show(tr("Simulated {scene}").format(scene=given.choice("SCENE")), _views(scene, outputs))
        return {}


def _simulate(given: Given, feedback: Feedback) -> tuple[Scene, Grid]:
    from ..core import simulate
    from ..core.spectra.selection import select_materials, select_spectra
    from ..geodata.libraries import read_library
    from ..geodata.scenes import as_reflectance, check_scene_size, made_up_grid

    kind, library = given.choice("SCENE"), None
    options: dict[str, Any] = {"seed": given.integer("SEED")}
    if given.has("SNR"):
        options["snr_db"] = given.number("SNR")
    if given.has("ENDMEMBERS"):
        select = select_materials if kind == "SIM2" else select_spectra  # the others draw a few from many
        library = read_library(given.file("ENDMEMBERS"), feedback=feedback)
        library = select(
            library, class_field=given.text("CLASS_FIELD"), select=given.text("SELECT"), feedback=feedback
        )
        if kind == "SIM2":
            return _remix(given, library, options, feedback)
        library = as_reflectance(library, given.number("LIBRARY_SCALE"), feedback)

    pixel_m = given.integer("PIXEL_SIZE") or 1
    usual = 100 if kind != "town" else min(160, 1800 // pixel_m)
    rows = given.integer("ROWS") or given.integer("COLUMNS") or usual
    shape = rows, given.integer("COLUMNS") or rows
    check_scene_size(shape, 224 if library is None else library.spectra.shape[1], pixel_m)
    options.update(shape=shape, dsm_snr_db=given.number("DSM_SNR"), feedback=feedback)
    if kind == "town":
        spectra = given.integer("SPECTRA_PER_MATERIAL")
        scene = simulate.town(library, spectra_per_material=spectra, pixel_m=pixel_m, **options)
    else:
        materials = given.integer("MATERIALS") or (5 if library is None else min(5, len(library.materials)))
        if kind == "slope":
            scene = simulate.slope(library, materials=materials, **options)
        else:
            scene = simulate.sim1(library, materials=materials, filtered=kind == "SIM1-filtered", **options)
    feedback.note(
        tr("The scene's materials are: {materials}.").format(materials=", ".join(scene.library.materials))
    )
    return scene, made_up_grid(shape, pixel_m)


def _remix(given: Given, library: Library, options: dict[str, Any], feedback: Feedback) -> tuple[Scene, Grid]:
    from ..geodata.images.cube import open_cube
    from ..geodata.lidar.heights import open_heights
    from ..geodata.prepare import prepare
    from ..geodata.scenes import remix

    image, dsm = given.raster("INPUT"), given.raster("DSM")
    cube = open_cube(
        image.source, extent=given.extent("EXTENT", "INPUT"), nodata=image.nodata, feedback=feedback
    )
    cube, library = prepare(cube, library, library_scale=given.number("LIBRARY_SCALE"), feedback=feedback)
    heights = open_heights(dsm.source, cube.grid, nodata=dsm.nodata, feedback=feedback)
    return remix(cube, heights, library, feedback, **options), cube.grid


def _views(scene: Scene, outputs: Outputs) -> list[View]:
    from ..geodata.maps.preview import colour_bands
    from .display import styles
    from .display.canvas import View
    from .display.colours import material_colours
    from .display.unmixed import blend_view, fractions_view

    paths, colours = outputs.paths, material_colours(scene.library.materials)
    bands, _ = colour_bands(scene.library.wavelengths_nm, len(scene.image))
    bright = float(np.nanpercentile(scene.image[bands], 99))
    heights = styles.ramp(styles.HEIGHT, float(np.nanmin(scene.dsm)), float(np.nanmax(scene.dsm)))
    return [
        View(tr("Simulated image"), paths["OUTPUT"], styles.composite([band + 1 for band in bands], bright)),
        View(tr("Simulated heights"), paths["OUTPUT_DSM"], heights),
        *blend_view(tr("True blend of materials"), outputs, "OUTPUT_FRACTIONS", colours),
        fractions_view(tr("True fractions"), paths["OUTPUT_FRACTIONS"], scene.library.materials, colours, 0),
        View(tr("Edge mask"), paths["OUTPUT_EDGES"], styles.ramp(styles.EDGES, 0, 1)),
        View(tr("Shadow mask"), paths["OUTPUT_SHADOW"], styles.ramp(styles.EDGES, 0, 1)),
    ]
