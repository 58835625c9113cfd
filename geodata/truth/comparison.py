"""Estimated and true fractions of the same materials, side by side."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from ...core.accuracy import squared_misfits
from ...core.errors import ImageError
from ...core.feedback import Feedback
from ..maps.fractions import Fractions, check_sum, quoted
from .features import open_feature_truth
from .names import is_anonymous
from .pairing import pair_up, shade_class, unlabelled
from .rasters import open_raster_truth
from .reference import Batch, Reference


class Comparison:
    """`materials` names the rows of each batch's truth, and `bands` gives their rows in its estimate.

    With `compare_shade`, shade stays in the estimate if the reference has a band of fractions for it.
    """

    def __init__(
        self,
        estimate: Fractions,
        reference: Reference,
        files: ExitStack,
        feedback: Feedback,
        *,
        compare_shade: bool = False,
    ) -> None:
        self._estimate, self._min_labelled = estimate, reference.min_labelled
        self._partial = 0  # pixels that are labelled, but too little
        if reference.features is None:
            truth = open_raster_truth(reference, estimate, files, feedback)
        else:
            truth = open_feature_truth(reference.features, reference, estimate, feedback)
        self._truth, self.unit = truth, truth.unit
        shade = shade_class(truth, estimate)
        if compare_shade and not (truth.is_labels or truth.is_measured):
            is_alike = len(truth.names) == len(estimate.names) and not set(truth.names) & set(estimate.names)
            if shade is not None or is_alike:
                estimate.shade = None
        estimate.tell_shade(feedback)

        pairs = pair_up(truth, estimate, reference, lambda: self._misfits(feedback.part(0, 0)), feedback)
        self._shade = [index for index, band in pairs.items() if band == estimate.shade]
        self._shade += [shade] if shade is not None and shade not in pairs else []
        settled = {*pairs, *self._shade, *unlabelled(truth, estimate)}
        left = [index for index in range(len(truth.names)) if index not in settled]
        is_lone = len(estimate.materials) == 1
        self._absent = left if is_lone and truth.is_labels else []  # the labels of where the material is not
        self.unpaired = list(dict.fromkeys(truth.names[index] for index in left if index not in self._absent))
        pairs = {index: band for index, band in sorted(pairs.items()) if band != estimate.shade}
        lit = [band for band in range(len(estimate.names)) if band != estimate.shade]
        compared = list(dict.fromkeys(pairs.values()))
        lacking = [band for band in lit if band not in compared]
        if truth.is_labels:  # a label also says what is not there
            compared = lit
        self.bands = np.array([lit.index(band) for band in compared])
        self._classes = [[index for index in pairs if pairs[index] == band] for band in compared]
        self.materials = [self._name(classes, band) for classes, band in zip(self._classes, compared)]
        self.has_dominant = len(compared) > 1 or not (is_lone or (lacking and truth.is_measured))
        self._tell([estimate.names[band] for band in lacking], feedback)

    def batches(self, feedback: Feedback) -> Iterator[Batch]:
        places, partial, sums = 0, 0, np.zeros(2)
        for batch in self._truth.batches(self._estimate, feedback):
            sums += batch.estimate.sum(dtype=float), np.nansum(batch.truth)
            places += batch.rows.size
            truth = np.array([batch.truth[classes].sum(axis=0, dtype=float) for classes in self._classes])
            if self._truth.is_labels:
                whole = truth.sum(axis=0) + batch.truth[self._absent].sum(axis=0)
                kept = (whole > 0) & (whole >= self._min_labelled - 1e-6)
                partial += np.count_nonzero((whole > 0) & ~kept)
            else:
                whole = 1 - np.nansum(batch.truth[self._shade], axis=0)
                kept = (whole > 1e-6) & np.isfinite(truth).any(axis=0)
            batch = batch._replace(truth=truth / np.where(kept, whole, 1))
            yield batch if kept.all() else batch.only(kept)
        if places:
            check_sum("INPUT", sums[0] / places, len(self._estimate.materials), feedback)
        if places and not self._truth.is_labels and self.unit == "pixels":
            check_sum("REFERENCE", sums[1] / places, len(self._truth.names), feedback)
        if partial:
            feedback.note(
                f"{partial:,} pixels are less than {self._min_labelled:.0%} labelled, and are left out "
                "(see MIN_LABELLED)."
            )
        self._partial = partial

    def nothing_in_common(self) -> ImageError:
        """The error for when `batches` gave nothing that could be used."""
        if self._partial:
            return ImageError(
                f"No pixel of the estimate is at least {self._min_labelled:.0%} labelled; lower "
                "MIN_LABELLED, or give small polygons as points."
            )
        return ImageError(
            "The estimate and the reference have no valid pixel in common; check their CRS and extents."
        )

    def _misfits(self, feedback: Feedback) -> np.ndarray:
        misfits = np.zeros((len(self._truth.names), len(self._estimate.materials)))
        labels = ~np.isin(range(len(misfits)), unlabelled(self._truth, self._estimate))
        for batch in self._truth.batches(self._estimate, feedback):
            kept = batch.truth[labels].any(axis=0) | (not self._truth.is_labels)
            misfits += squared_misfits(batch.truth[:, kept], batch.estimate[:, kept])
        return misfits

    def _name(self, classes: list[int], band: int) -> str:
        """The reference's own name for a material, if it has one."""
        names = [self._truth.names[index] for index in classes]
        is_own = len(names) == 1 and not (is_anonymous(names[0]) or self._truth.is_measured)
        return names[0] if is_own else self._estimate.names[band]

    def _tell(self, lacking: list[str], feedback: Feedback) -> None:
        truth = self._truth
        if self._shade:
            fate = "counts as unlabelled" if truth.is_labels else "is divided out"
            feedback.note(f"The reference's shade, {quoted([truth.names[i] for i in self._shade])}, {fate}.")
        if self._absent:
            absent = quoted([truth.names[index] for index in self._absent])
            feedback.note(f"The reference's {absent} counts as having no “{self.materials[0]}”.")
        elif truth.is_labels and len(self._estimate.materials) == 1:
            feedback.warn(
                f"The reference labels only places with “{self.materials[0]}”, so mapping too much of it "
                "goes unseen; label places without it too, and check that code 0 is not set as nodata."
            )
        if self.unpaired:
            feedback.warn(
                f"No material of the estimate pairs with the reference's {quoted(self.unpaired)}, "
                f"{'taken as unlabelled' if truth.is_labels else 'left out of the comparison'}; if one "
                "should, say so in PAIRS."
            )
        if lacking and truth.is_labels:
            feedback.warn(
                f"Nothing is labelled {quoted(lacking)}, so its true fraction is 0 wherever compared."
            )
        elif lacking:
            feedback.warn(f"The reference lacks {quoted(lacking)}, left out of the comparison.")
