import numpy as np
import pytest

from lidar_unmixing.algorithms.reports.library_report import LibraryReport
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.spectra.library import Library

ROOF_M = [0.3, 0.5, 2, 4, 5, 6, 6, 7, 8, 9]  # a blurred survey leaves some samples near the ground


@pytest.mark.parametrize(
    ("heights_m", "advice", "may_merge"),
    [
        (ROOF_M + [0.2] * 10, "give Unmix the heights too", False),
        ([0.4] * 10 + [0.2] * 10, "alike in spectrum and in height", True),
        ([""] * 20, "If they differ in height, give Unmix the heights", False),
    ],
)
def test_merging_is_suggested_only_where_heights_cannot_help(heights_m, advice, may_merge):
    spectra = np.linspace(0.1, 0.2, 8) + np.random.default_rng(0).normal(0, 0.003, (20, 8))
    attributes = {"height_m": tuple(map(str, heights_m))}
    feedback = Feedback()
    LibraryReport(Library(("roof",) * 10 + ("road",) * 10, spectra, attributes=attributes)).tell(feedback)
    (note,) = feedback.notes
    assert advice in note and "“roof” / “road”" in note and ("one name" in note) == may_merge
    assert not feedback.warnings
