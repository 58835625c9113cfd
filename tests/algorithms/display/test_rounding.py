import pytest

from lidar_unmixing.algorithms.display.rounding import area_text, percent, percent_range


def test_a_trace_is_not_nothing_and_nearly_all_is_not_all():
    shares = (0, 1e-9, 0.004, 0.126, 0.996, 1, float("nan"))
    assert [percent(share) for share in shares] == ["0%", "0%", "< 1%", "13%", "> 99%", "100%", "–"]


def test_an_interval_is_rounded_outwards():
    assert (percent_range(0.129, 0.131), percent_range(0.07, 0.29)) == ("12–14%", "7–29%")


@pytest.mark.parametrize(
    ("area", "whole", "text"),
    [
        (0.01187, 0.0943, "0.012"),
        (0.002, 1, "< 0.01"),
        (0, 1, "0.00"),
        (4321, 12345.6, "4,300"),
        (20, 12345.6, "< 100"),
        (12345.6, 12345.6, "12,346"),
    ],
)
def test_an_area_has_the_digits_of_a_percent_of_its_whole(area, whole, text):
    assert area_text(area, whole) == text
