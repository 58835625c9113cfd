"""Reads the image at the points that the user has added to a layer of materials."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...core.spectra.selection import listing, take
from ...geodata.libraries.added_points import Added, added_points, copy_with_samples
from ...geodata.rasters.shapes import Sample
from ...geodata.sampling import sample_library
from ..framework.given import Given
from ..framework.translation import tr
from .spectra import open_scene


def with_added_samples(path: str, given: Given, scratch: str, feedback: Feedback) -> str:
    """The library at `path`, or a copy in `scratch` in which its added points have spectra."""
    added = added_points(path)
    if not added:
        return path
    spectra = _sampled([points for points in added if points.name], given, feedback)
    copy = os.path.join(scratch, os.path.basename(path))
    copy_with_samples(path, copy, added, spectra)
    if used := [points.name for points in added if points.row in spectra]:
        message = tr("The points that you added are sampled from the image, for: {names}.")
        feedback.note(message.format(names=listing(used)))
    if unused := [points.name or tr("(no name)") for points in added if points.row not in spectra]:
        message = tr(
            "Points that you added to the materials are not used ({names}); give each a name, and a pixel "
            "of its own where the image has data."
        )
        feedback.warn(message.format(names=listing(unused)))
    return copy


def _sampled(added: Sequence[Added], given: Given, feedback: Feedback) -> dict[int, Library]:
    """By row. A point outside EXTENT or MASK counts too, as the library's other spectra do."""
    quiet = Feedback(is_cancelled=feedback.is_cancelled)  # the run itself tells of image and heights
    with ExitStack() as stack:
        cube, dsm, dtm, _ = open_scene(given.without("EXTENT", "MASK"), stack, quiet)
        places = [(points.row, points.placed(cube.grid.crs_wkt)) for points in added]
        samples = [Sample(str(row), bytes(at.ExportToWkb()), row) for row, at in places if not at.IsEmpty()]
        try:
            library = sample_library(cube, samples, dsm=dsm, dtm=dtm, feedback=quiet).library
        except ParameterError:  # none lies on the image
            return {}
    return {
        int(row): take(library, np.flatnonzero(np.array(library.names) == row)) for row in library.materials
    }
