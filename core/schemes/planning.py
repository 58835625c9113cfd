"""From the user's options and a look at the scene to a `Plan`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from ..errors import ParameterError
from ..feedback import Feedback
from ..options import Options, image_guide, needs_dsm
from ..solvers.mixing import Mixing, with_shade
from ..source import Source, take_sample
from ..spectra.library import Library, material_means
from ..spectra.noise import band_variances
from ..spectra.variability import library_scatter, whitening
from .auto.learning import learn_auto
from .auto.model import Auto
from .auto.scene import Scene
from .diagnosis import warn_of_dependence
from .method import Method, PixelByPixel
from .paper import PaperScheme, first_component
from .plan import Plan
from .tuning import tune, unset


def make_plan(
    source: Source,
    library: Library,
    options: Options,
    *,
    moments: Callable[[], Iterable[np.ndarray]],
    feedback: Feedback,
) -> Plan:
    """`moments` runs `paper.moments` over the whole scene; only the PC1 schemes call it."""
    library = with_shade(library) if options.add_shade else library
    materials, spectra = library.materials, material_means(library)
    shade = len(materials) - 1 if options.add_shade else None
    if options.shade_material:
        shade = material_index(materials, options.shade_material, "SHADE_MATERIAL")
    if shade is not None and len(materials) == 1:
        raise ParameterError("Shade is the only material; add the materials that it falls on.")
    plain = mixing = Mixing.of(spectra)

    sample = cache(lambda: take_sample(source, feedback.check))
    noise = cache(lambda: band_variances(sample().spectra[:, sample().valid], len(materials)))
    scatter = library_scatter(library)
    if scatter is not None:
        mixing = Mixing.of(spectra, whitening(scatter, noise().mean()))
        if options.scheme != "auto":
            feedback.note(
                "Some materials have several spectra, so the fit uses their means and weights the misfit: "
                "the ways in which those spectra differ count less."
            )

    method: Method
    if len(materials) == 1:
        method = PixelByPixel(mixing)
    elif options.scheme == "auto":
        ranges = {
            material_index(materials, name, "HEIGHT_RANGES"): limits
            for name, limits in options.height_ranges.items()
        }
        scene = Scene(source, sample(), noise(), library, shade, ranges)
        method = learn_auto(scene, mixing, options, feedback)
    elif options.scheme == "fcls" or options.smoothing == 0:
        method = PixelByPixel(mixing)
    else:
        component = first_component(moments()) if image_guide(options.scheme) == "PC1" else None
        method = scheme = PaperScheme(mixing, options, component)
        if unset(scheme, source):
            method = tune(scheme, source, sample(), noise(), feedback)
    # The regression of `auto` can part what is linearly dependent, and has a check of its own.
    if not (isinstance(method, Auto) and method.weight >= 0.5):
        warn_of_dependence(materials, spectra, feedback)
    return Plan(materials, spectra, shade, plain, method, options)


def check_options(options: Options, *, has_dsm: bool, has_dtm: bool, feedback: Feedback) -> None:
    """Refuse options that need heights when there are none, and mention those that go unused."""
    if not has_dsm and (needs_dsm(options.scheme) or options.height_ranges or has_dtm):
        needy = (
            f"The scheme {options.scheme}"
            if needs_dsm(options.scheme)
            else "DTM"
            if has_dtm
            else "HEIGHT_RANGES"
        )
        raise ParameterError(f"{needy} needs a DSM; give a height layer, or use the scheme auto without it.")
    scheme = options.scheme
    for name, unused in (
        ("DSM", has_dsm and not options.uses_heights),
        ("DTM", has_dtm and scheme != "auto"),
        ("HEIGHT_RANGES", bool(options.height_ranges) and scheme != "auto"),
        ("SUN_AZIMUTH and SUN_ELEVATION", options.sun is not None and not (scheme == "auto" and has_dsm)),
        ("LAMBDA", options.smoothing is not None and scheme == "fcls"),
        ("SIGMA_IMAGE", options.sigma_image is not None and not image_guide(scheme)),
        ("SIGMA_HEIGHT", options.sigma_height is not None and not needs_dsm(scheme)),
    ):
        if unused:
            feedback.note(f"The scheme {scheme} does not use {name}.")


def material_index(materials: tuple[str, ...], name: str, parameter: str) -> int:
    """The exact name if there is one, else the only one that differs just in case, spaces or quotes."""
    if name in materials:
        return materials.index(name)
    wanted = name.strip().strip("'\"").casefold()
    found = [index for index, material in enumerate(materials) if material.strip().casefold() == wanted]
    if len(found) != 1:
        raise ParameterError(
            f"{parameter} names '{name}', which is no material; use one of {', '.join(materials)}."
        )
    return found[0]


def warn_unless_converged(converged: bool, options: Options, feedback: Feedback) -> None:
    if not converged:
        reweights = " or of reweighting rounds" if image_guide(options.scheme) == "A" else ""
        feedback.warn(
            f"The solver ran out of iterations{reweights} before it converged, so fractions may be off by "
            "more than the tolerance; raise MAX_ITERATIONS, lower LAMBDA, or remove near-duplicate materials."
        )
