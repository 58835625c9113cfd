"""Unmix an image that is in memory."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from .errors import HeightError, ImageError, LibraryError, ParameterError
from .feedback import Feedback
from .heights.height_ranges import parse_height_ranges
from .heights.survey import Survey, array_reader, medians
from .options import MAX_ITERATIONS, TOLERANCE, Options
from .schemes.diagnosis import warn_of_poor_fit
from .schemes.paper import moments
from .schemes.plan import Plan, Solved
from .schemes.planning import check_options, make_plan, warn_unless_converged
from .schemes.shade import without_shade
from .schemes.uncertainty import options_for_auto, uncertainty_against
from .source import Source
from .spectra.library import Library
from .window import Window, cover


@dataclass(frozen=True)
class Result:
    """Arrays are float32, with NaN in nodata."""

    abundances: np.ndarray  # (materials, rows, columns), >= 0, sum 1
    normalised: np.ndarray  # the same with shade divided out
    rmse: np.ndarray  # the spectral residual of each pixel
    edges: np.ndarray  # 0 where a pixel is smoothed with all its neighbours, 1 where smoothing is off
    materials: tuple[str, ...]
    settings: dict[str, object]  # "scheme", "lambda", "sigma_image", "sigma_height" and other choices
    iterations: int
    converged: bool
    notes: tuple[str, ...]
    _uncertainty: np.ndarray | Callable[[], np.ndarray] | None = field(
        default=None, repr=False, compare=False
    )

    @cached_property
    def uncertainty(self) -> np.ndarray | None:
        """The expected RMS error of each fraction of `normalised`.

        For a scheme other than `auto` it is worked out from the inputs when first asked for, so do not
        change those in between.
        """
        return self._uncertainty() if callable(self._uncertainty) else self._uncertainty


def unmix(
    image: ArrayLike,
    endmembers: ArrayLike,
    *,
    dsm: ArrayLike | None = None,
    scheme: str = "auto",
    smoothing: float | None = None,
    sigma_image: float | None = None,
    sigma_height: float | None = None,
    names: Sequence[str] | None = None,
    add_shade: bool = False,
    shade_material: str = "",
    dtm: ArrayLike | None = None,
    height_ranges: str = "",
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    pixel_size_m: float | None = None,
    sun_azimuth: float | None = None,
    sun_elevation: float | None = None,
) -> Result:
    """The fraction of each material in each pixel.

    `image` is (bands, rows, columns) and `endmembers` (materials, bands), both reflectance in 0..1.
    Endmembers that share one of `names` are one material. NaN or masked pixels are nodata, and
    NaN heights are voids. `dsm` and `dtm` cover the image exactly, each with the same whole number of cells
    down and across a pixel. Without `pixel_size_m`, a cell of `dsm`, or else a pixel, is 1 m wide.

    `sun_azimuth` is in degrees clockwise from the top of the image; without it and `sun_elevation`, `auto`
    finds the sun from the shadows.

    A paper scheme minimises ½|Y - EA|² + λ Σ_i Σ_j w_ij |a_i - a_j|₁ with a >= 0 and Σ a = 1, where
    `smoothing` is λ and `sigma_image` and `sigma_height` are the σ² of the weights; None means chosen
    from the data. It stops when its estimated RMS distance to the optimum is below `tolerance`.

    Bad input raises `UnmixingError`. A likely fault, such as running out of iterations, is a `UserWarning`.
    """
    options = Options(
        scheme=scheme,
        smoothing=smoothing,
        sigma_image=sigma_image,
        sigma_height=sigma_height,
        add_shade=add_shade,
        shade_material=shade_material,
        height_ranges=parse_height_ranges(height_ranges),
        tolerance=tolerance,
        max_iterations=max_iterations,
        sun_azimuth=sun_azimuth,
        sun_elevation=sun_elevation,
    )
    return unmix_arrays(image, endmembers, options, names=names, dsm=dsm, dtm=dtm, pixel_size_m=pixel_size_m)


def unmix_arrays(
    image: ArrayLike,
    endmembers: ArrayLike,
    options: Options,
    *,
    names: Sequence[str] | None = None,
    dsm: ArrayLike | None = None,
    dtm: ArrayLike | None = None,
    pixel_size_m: float | None = None,
) -> Result:
    feedback = Feedback()
    check_options(options, has_dsm=dsm is not None, has_dtm=dtm is not None, feedback=feedback)
    spectra, library, valid = _usable(_floats(image, np.float32), _floats(endmembers, np.float64), names)
    shape = valid.shape[0], valid.shape[1]
    if pixel_size_m is not None and not 0 < pixel_size_m < np.inf:
        raise ParameterError(f"pixel_size_m is {pixel_size_m}; give a number above 0, or leave it out.")
    source = Source(shape, partial(_read, spectra, valid), pixel_m=pixel_size_m or 1.0)
    if dsm is not None and options.uses_heights:
        source = _with_heights(source, dsm, dtm, pixel_size_m)
    plan, (layers, iterations, converged) = solve_whole(source, library, options, feedback)
    rows, columns = (index[:: len(index) // 2000 + 1] for index in np.nonzero(valid))
    warn_of_poor_fit(plan, library, spectra[:, rows, columns], feedback)
    warn_unless_converged(converged, options, feedback)
    for text in feedback.warnings:
        warnings.warn(text, stacklevel=3)
    abundances, rmse, edges, uncertainty = plan.split(layers)
    normalised = without_shade(abundances, plan.shade)
    return Result(
        abundances=abundances,
        normalised=normalised,
        rmse=rmse[0],
        edges=edges[0],
        materials=plan.materials,
        settings=plan.settings,
        iterations=iterations,
        converged=converged,
        notes=tuple(feedback.notes),
        _uncertainty=uncertainty
        if len(uncertainty)
        else partial(_uncertainty_by_auto, normalised, source, library, options),
    )


def solve_whole(
    source: Source, library: Library, options: Options, feedback: Feedback
) -> tuple[Plan, Solved]:
    """As a single tile."""
    shape = source.shape
    strips = cover(shape, max(32768 // shape[1], 1), shape[1])
    plan = make_plan(
        source,
        library,
        replace(options, with_uncertainty=True),
        moments=lambda: (moments(source, strip) for strip in strips),
        feedback=feedback,
    )
    parts = {strip: part for strip in strips if (part := plan.reduce(source, strip)) is not None}
    planes = np.zeros((len(next(iter(parts.values()))), *shape), np.float32)
    for strip, part in parts.items():
        planes[(..., *strip.slices)] = part
    return plan, plan.solve(planes, source, Window(0, 0, *shape), feedback.check)


def _uncertainty_by_auto(
    normalised: np.ndarray, source: Source, library: Library, options: Options
) -> np.ndarray:
    plan, solved = solve_whole(source, library, options_for_auto(options), Feedback())
    return uncertainty_against(normalised, plan, solved.layers)


def _read(spectra: np.ndarray, valid: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    return spectra[(..., *window.slices)], valid[window.slices]


def _floats(values: ArrayLike, dtype: type) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, dtype), np.nan)


def _usable(
    image: np.ndarray, endmembers: np.ndarray, names: Sequence[str] | None
) -> tuple[np.ndarray, Library, np.ndarray]:
    """The image and library on the bands that both have, and the valid pixels."""
    if image.ndim != 3 or not image.size:
        raise ImageError(f"The image has the shape {image.shape}; give (bands, rows, columns).")
    if endmembers.ndim != 2 or not endmembers.size or endmembers.shape[1] != len(image):
        raise LibraryError(
            f"The endmembers have the shape {endmembers.shape} and the image has {len(image)} bands; "
            "give (materials, bands) and (bands, rows, columns)."
        )
    names = [f"material {number + 1}" for number in range(len(endmembers))] if names is None else names
    if len(names) != len(endmembers):
        raise LibraryError(f"There are {len(names)} names for {len(endmembers)} endmembers; give one each.")
    finite = np.isfinite(image)
    bands = finite.any(axis=(1, 2)) & np.isfinite(endmembers).all(axis=0)
    valid = finite[bands].all(axis=0)
    if not bands.any() or not valid.any():
        raise ImageError(
            "No pixel has values in all the bands that the endmembers have; remove the bad bands."
        )
    if not (bands.all() and valid.all()):
        image = np.where(valid, image[bands], 0)
    return image, Library(tuple(names), endmembers[:, bands]), valid


def _with_heights(
    source: Source, dsm: ArrayLike, dtm: ArrayLike | None, pixel_size_m: float | None
) -> Source:
    surface, cells = _heights(dsm, source.shape)
    terrain = None if dtm is None else array_reader(*_heights(dtm, source.shape))
    survey = Survey(array_reader(surface, cells), terrain, cells, pixel_size_m or cells)
    return replace(source, dsm=partial(medians, survey.surface, cells), survey=survey, pixel_m=survey.pixel_m)


def _heights(heights: ArrayLike, shape: tuple[int, int]) -> tuple[np.ndarray, int]:
    """With NaN in voids, and the cells across a pixel."""
    values = _floats(heights, np.float64)
    cells = len(values) // shape[0] if values.ndim == 2 else 0
    if not cells or values.shape != (cells * shape[0], cells * shape[1]):
        raise HeightError(
            f"The heights have the shape {values.shape} and the image {shape}; use one grid, or heights with "
            "the same whole number of cells down and across each pixel."
        )
    return np.where(np.isfinite(values), values, np.nan), cells
