"""The report of “Unmix”: the cover, then the image, the spectra and the fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from ...core.feedback import Feedback
from ...geodata.maps.preview import colour_bands, preview_step, read_cube_preview, read_preview
from ..display import styles
from ..display.colours import material_colours
from ..display.rounding import percent
from ..display.unmixed import error_limit, lit_materials, residual_limit
from ..framework.translation import tr
from .cover_report import SMALL_MAP_PIXELS, CoverMap, closing_sections, read_whole_map
from .figures import labelled, spectra_chart, stretched
from .markup import Markup, table, tag, write_page

if TYPE_CHECKING:
    from ...geodata.run import Summary

_WORST_PLACES = 5


def write_report(
    files: Mapping[str, str], title: str, summary: Summary, command: str, feedback: Feedback
) -> None:
    """Write `files["REPORT"]` about the rasters OUTPUT, RMSE and, if there is one, UNCERTAINTY."""
    colours = material_colours(summary.materials, summary.shade)
    cover, picture = read_whole_map(files["OUTPUT"], files["UNCERTAINTY"], colours, feedback.part(0, 0.3))
    overview = tag("div", _image(summary, picture, feedback.part(0.3, 1)), picture.blend(), class_="maps")
    method = tr(
        "Each pixel's spectrum was split into the fractions of the materials that it is a mixture of "
        "(spectral unmixing)."
    )
    sections = {
        tr("Cover"): picture.overview(cover, feedback.warnings),
        tr("Where each material is"): [overview, *picture.each_material()],
        tr("Uncertainty"): _uncertainty(files["UNCERTAINTY"], summary, picture),
        tr("Fit to the image"): _fit(read_preview(files["RMSE"], picture.step)[0], summary, picture),
        tr("Material spectra"): _spectra(summary, colours),
        **closing_sections(f"{method} {picture.counting(cover)}", _settings(summary), command, feedback),
    }
    write_page(files["REPORT"], title, sections, feedback.warnings)


def _image(summary: Summary, picture: CoverMap, feedback: Feedback) -> Markup:
    bands, is_true_colour = colour_bands(summary.wavelengths_nm, summary.spectra.shape[1])
    with closing(summary.cube):
        levels = stretched(read_cube_preview(summary.cube, bands, picture.step, feedback))
    return picture.draw.plain(tr("True colour") if is_true_colour else tr("False colour"), levels)


def _uncertainty(path: str, summary: Summary, picture: CoverMap) -> list[Markup]:
    if not path:
        return []
    errors = read_preview(path, preview_step(summary.cube.grid.shape, SMALL_MAP_PIXELS))
    names, high = (summary.materials[index] for index in lit_materials(summary)), error_limit(path)
    maps = (
        picture.draw.ramp(tr("Error of {}").format(name), plane, styles.UNCERTAINTY, high, f"{high:.0%}")
        for name, plane in zip(names, errors)
    )
    meaning = tr(
        "How far each pixel's fraction is expected to be off (root mean square). Darker is less certain."
    )
    return [tag("p", meaning), tag("div", *maps, class_="maps small")]


def _spectra(summary: Summary, colours: Sequence[str]) -> list[Markup]:
    positions, label = summary.wavelengths_nm, tr("Wavelength (nm)")
    if positions is None:
        positions, label = np.asarray(summary.cube.bands) + 1, tr("Band")
    legend = tag("p", *map(labelled, summary.materials, colours))
    return [tag("figure", spectra_chart(positions, label, summary.spectra, colours), legend)]


def _fit(residual: np.ndarray, summary: Summary, picture: CoverMap) -> list[Markup]:
    limit, grid = residual_limit(summary), summary.cube.grid
    drawn = picture.draw.ramp(tr("Residual"), residual, styles.RESIDUAL, limit, f"{limit:.2g}")
    meaning = tr("The residual is the part of a pixel's reflectance that the materials do not explain.")
    pixels, residual = np.isfinite(residual).sum(), np.nan_to_num(residual)
    poor = residual > limit
    if not poor.any():
        verdict = tr("No part of the map fits far worse than the rest.")
        return [tag("div", drawn, tag("p", meaning, " ", verdict), class_="maps fit")]

    verdict = tr(
        "It is unusually high in {share} of the map. Such a patch is most often a material that is missing "
        "from the library."
    ).format(share=percent(poor.sum() / pixels))
    patches, count = ndimage.label(poor)
    peaks = ndimage.maximum_position(residual, patches, range(1, count + 1))
    places = []
    for cell in sorted(peaks, key=lambda cell: -residual[cell])[:_WORST_PLACES]:
        x, y = grid.to_map(*(np.add(cell, 0.5) * np.divide(grid.shape, residual.shape)))
        places.append((picture.labels[picture.dominant[cell]], f"{x:.8g}, {y:.8g}", f"{residual[cell]:.2g}"))
    worst = table([tr("Worst fits, mapped as"), tr("Map x, y"), tr("Residual")], places)
    return [tag("div", drawn, tag("div", tag("p", meaning, " ", verdict), worst), class_="maps fit")]


def _settings(summary: Summary) -> dict[str, object]:
    settings = summary.settings
    rows = {
        tr("Method"): settings["scheme"],
        tr("Heights used"): settings.get("heights_used"),
        tr("Smoothing (λ)"): settings["lambda"],
        tr("Image edge scale (σ²)"): settings["sigma_image"],
        tr("Height edge scale (σ²)"): settings["sigma_height"],
        tr("Pixels unmixed"): f"{summary.pixels:,}",
        tr("Bands used"): tr("{} of {}").format(len(summary.cube.bands), summary.cube.band_count),
        tr("Mean residual, in reflectance"): float(summary.mean_rmse),
        tr("Converged"): bool(summary.converged),
    }
    return {name: _shown(value) for name, value in rows.items()}


def _shown(value: object) -> object:
    if isinstance(value, (bool, np.bool_)):
        return tr("yes") if value else tr("no")
    return f"{value:.2g}" if isinstance(value, float) else value
