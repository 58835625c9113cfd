"""One self-contained page about a run of “Unmix”."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from ...core.feedback import Feedback
from ...geodata.maps.preview import colour_bands, preview_step, read_cube_preview, read_preview
from ..framework.translation import tr
from . import styles
from .colours import material_colours, rgb
from .cover_table import cover_section
from .figures import labelled, map_figure, ramp_figure, spectra_chart, stretched
from .markup import Markup, bullets, percent, table, tag, write_page
from .unmixed import error_limit, lit_materials, residual_limit

if TYPE_CHECKING:
    from ...geodata.run import Summary

_MAP_PIXELS = 640
_WORST_PLACES = 5


def write_report(
    files: Mapping[str, str], title: str, summary: Summary, command: str, feedback: Feedback
) -> None:
    """Write `files["REPORT"]` about the rasters OUTPUT, RMSE and, if there is one, UNCERTAINTY."""
    report = _Report(files, summary, feedback.part(0, 0.8))
    program = tr("On Debian 12 the program is qgis_process.bin; on Windows, qgis_process-qgis(-ltr).bat.")
    sections = {
        tr("Area per material"): cover_section(files, summary, report.labels, feedback.part(0.8, 1)),
        tr("Maps"): report.maps(),
        tr("Uncertainty"): report.uncertainty(files["UNCERTAINTY"]),
        tr("Material spectra"): report.spectra(),
        tr("Fit and convergence"): report.fit(),
        tr("Where the fit is poor"): report.poor_fit(),
        tr("Guesses and choices"): [bullets(feedback.notes or [tr("Nothing had to be guessed.")])],
        tr("Repeat this run"): [tag("pre", command), tag("p", program)],
    }
    write_page(files["REPORT"], title, sections, feedback.warnings)


class _Report:
    """Each public method gives the content of one section."""

    def __init__(self, files: Mapping[str, str], summary: Summary, feedback: Feedback) -> None:
        self._summary, self._grid = summary, summary.cube.grid
        self._colours = material_colours(summary.materials, summary.shade)
        self.labels = [labelled(*pair) for pair in zip(summary.materials, self._colours)]
        step = preview_step(self._grid.shape, _MAP_PIXELS)
        bands, self._is_true_colour = colour_bands(summary.wavelengths_nm, summary.spectra.shape[1])
        try:
            self._image = read_cube_preview(summary.cube, bands, step, feedback)
        finally:
            summary.cube.close()
        self._fractions = read_preview(files["OUTPUT"], step)
        self._residual = read_preview(files["RMSE"], step)[0]
        scores = np.nan_to_num(self._fractions)
        if summary.shade is not None:
            scores[summary.shade] = -1
        self._dominant = scores.argmax(axis=0)

    def maps(self) -> list[Markup]:
        palette = rgb(self._colours)
        dominant = np.where(np.isnan(self._fractions[0, ..., None]), np.nan, palette[self._dominant])
        overview = [
            map_figure(
                tr("True colour") if self._is_true_colour else tr("False colour"), stretched(self._image)
            ),
            map_figure(tr("Blend of materials"), np.moveaxis(self._fractions, 0, -1) @ palette),
            map_figure(tr("Dominant material"), dominant),
        ]
        step = preview_step(self._dominant.shape, _MAP_PIXELS // 2)
        each = [
            ramp_figure(name, plane[::step, ::step], (styles.WHITE, colour), 1)
            for name, plane, colour in zip(self._summary.materials, self._fractions, self._colours)
        ]
        return [
            tag("div", *overview, class_="maps"),
            tag("p", *self.labels),
            tag("div", *each, class_="maps small"),
        ]

    def uncertainty(self, path: str) -> list[Markup]:
        if not path:
            return []
        errors, high = read_preview(path, preview_step(self._grid.shape, _MAP_PIXELS // 2)), error_limit(path)
        names = [self._summary.materials[index] for index in lit_materials(self._summary)]
        each = [
            ramp_figure(tr("Error of {material}").format(material=name), plane, styles.UNCERTAINTY, high)
            for name, plane in zip(names, errors)
        ]
        meaning = tr(
            "The expected error of each pixel's fraction, with shade divided out, as a root mean square. "
            "Darker is less certain."
        )
        return [tag("p", meaning), tag("div", *each, class_="maps small")]

    def spectra(self) -> list[Markup]:
        positions, label = self._summary.wavelengths_nm, tr("Wavelength (nm)")
        if positions is None:
            positions, label = np.asarray(self._summary.cube.bands) + 1, tr("Band")
        return [
            spectra_chart(positions, label, self._summary.spectra, self._colours),
            tag("p", *self.labels),
        ]

    def fit(self) -> list[Markup]:
        summary = self._summary
        rows = {
            tr("Method"): summary.settings["scheme"],
            tr("Smoothing (λ)"): summary.settings["lambda"],
            tr("Image edge scale (σ²)"): summary.settings["sigma_image"],
            tr("Height edge scale (σ²)"): summary.settings["sigma_height"],
            tr("Heights used"): _yes_or_no(summary.settings.get("heights_used")),
            tr("Weight of the regression on mixtures"): summary.settings.get("regression_weight"),
            tr("Pixels unmixed"): f"{summary.pixels:,}",
            tr("Bands used"): f"{len(summary.cube.bands)} / {summary.cube.band_count}",
            tr("Mean residual, in reflectance"): float(summary.mean_rmse),
            tr("Iterations"): summary.iterations,
            tr("Converged"): _yes_or_no(summary.converged),
        }
        shown = [(name, value) for name, value in rows.items() if value is not None]
        return [
            table(
                [], [(name, f"{value:.3g}" if isinstance(value, float) else value) for name, value in shown]
            )
        ]

    def poor_fit(self) -> list[Markup]:
        limit, residual = residual_limit(self._summary), np.nan_to_num(self._residual)
        poor = residual > limit
        verdict = tr("No part of the map fits far worse than the rest.")
        if poor.any():
            verdict = tr(
                "The residual is above {limit:.2g}, far more than is usual in this scene, in {share} of the "
                "map. A patch of high residual is most often a material that the library lacks."
            ).format(limit=limit, share=percent(poor.sum() / np.isfinite(self._residual).sum()))

        # The worst pixel of each poor patch or, where nothing is poor, of the whole map.
        patches, count = ndimage.label(poor if poor.any() else np.ones(poor.shape))
        peaks = ndimage.maximum_position(residual, patches, range(1, count + 1))
        pixels_per_cell = np.divide(self._grid.shape, residual.shape)
        places = []
        for cell in sorted(peaks, key=lambda cell: -residual[cell])[:_WORST_PLACES]:
            x, y = self._grid.to_map(*(np.add(cell, 0.5) * pixels_per_cell))
            places.append((self.labels[self._dominant[cell]], f"{x:.8g}, {y:.8g}", f"{residual[cell]:.3f}"))
        worst = table([tr("Worst fits, mapped as"), tr("Map x, y"), tr("Residual")], places)
        figure = ramp_figure(tr("Residual"), self._residual, styles.RESIDUAL, limit)
        return [tag("p", verdict), tag("div", figure, tag("div", worst, class_="wide"), class_="maps")]


def _yes_or_no(answer: object) -> str | None:
    return None if answer is None else tr("yes") if answer else tr("no")
