import numpy as np
from scipy.ndimage import gaussian_filter

from lidar_unmixing.core.cover.correction import Sample, corrected

SIDE = 64


def biased_map(rng):
    """True fractions, and an estimate with a bias and errors that neighbours share."""
    truth, error = gaussian_filter(rng.normal(size=(2, 3, SIDE, SIDE)), (0, 0, 2, 2))
    truth = np.exp(8 * truth) / np.exp(8 * truth).sum(axis=0)
    estimate = (truth + 0.1) * np.exp(3 * error + [[[0.6]], [[0]], [[0]]])
    return truth, estimate / estimate.sum(axis=0)


def test_from_random_points_the_whole_map_is_unbiased_and_its_interval_holds():
    rng, errors, held = np.random.default_rng(0), [], []
    truth, estimate = biased_map(rng)
    true, mapped = (each.mean(axis=(1, 2))[:, None] for each in (truth, estimate))
    for _ in range(200):
        rows, columns = rng.integers(0, SIDE, (2, 80))
        labels = (rng.random(80) > truth[:, rows, columns].cumsum(axis=0)).sum(axis=0)
        sample = Sample(rows, columns, estimate[:, rows, columns], (labels == np.arange(3)[:, None]) * 1.0)
        found = corrected(mapped, np.array([SIDE**2]), SIDE**2, sample)
        errors.append(found.shares - true)
        held.append((found.low <= true) & (true <= found.high))
    assert abs(mapped - true).max() > 0.08 and abs(np.mean(errors, axis=0)).max() < 0.01
    assert 0.92 < np.mean(held) < 0.99


def test_a_zone_unlike_every_reference_place_gets_a_wide_interval():
    pure = np.tile([[1.0], [0.0]], 20)
    found = corrected(np.eye(2), np.array([50, 50]), 10_000, Sample(np.arange(20), np.arange(20), pure, pure))
    like, unlike = (found.high - found.low)[0]
    assert like < 0.01 and unlike > 0.5
