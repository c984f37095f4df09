import pickle

import numpy as np
import pytest

from support.releases import spring_paths
from workscape.estimators import ClampAndRelease
from workscape.simulators.clamp_release import ClampReleaseModel

POSITIONS = np.linspace(-2, 2, 9)


def releases(count, seed=0):
    clamp = np.tile(POSITIONS, count)
    return clamp, spring_paths(clamp, 8, np.random.default_rng(seed))


def filled(*updates):
    estimator = ClampAndRelease()
    for update in updates:
        estimator.update(*update)
    return estimator


def test_a_spring_is_recovered_within_its_covariance():
    profile = filled(releases(3000)).profile()
    error = profile.energy - POSITIONS**2 / 2
    error -= error.mean()
    assert error @ np.linalg.pinv(profile.covariance, rcond=1e-8) @ error < 26  # chi-squared of 8, at 0.1%
    assert np.sqrt(np.diag(profile.covariance)).max() < 0.03


def test_wide_bins_do_not_lower_the_barrier():
    """Counting in bins as wide as the spacing gives 18.5 kT; the standard error here is 0.15."""
    blocks = ClampReleaseModel(releases=4000).blocks()
    estimator = filled(*((block["trap"][::11], block["extension"].reshape(-1, 11)) for block in blocks))
    energy = estimator.profile(bin_width=0.1).energy
    assert energy[10] - energy[[0, -1]].mean() == pytest.approx(20, abs=0.5)


def test_merged_equals_combined_and_leaves_the_other_alone():
    first, second = releases(200, 1), releases(100, 2)
    merged, other = filled(first), filled(second)
    before = pickle.dumps(other)
    merged.merge(other)
    assert pickle.dumps(other) == before
    assert merged.releases == 2700
    np.testing.assert_allclose(merged.profile().energy, filled(first, second).profile().energy, atol=1e-9)


def test_accumulators_that_chose_different_scales_merge():
    near, wide = (0.0, np.array([0.0, 0.1, -0.1])), releases(300)
    merged = filled(near)
    merged.merge(filled(wide))
    np.testing.assert_allclose(merged.profile().energy, filled(near, wide).profile().energy, atol=1e-9)


def test_rows_one_at_a_time_and_end_to_end_agree():
    clamp, paths = releases(30)
    whole = filled((clamp, paths)).profile()
    flat = filled((clamp, paths.ravel(), np.full(len(clamp), 8))).profile()
    single = filled(*zip(clamp, paths, strict=True)).profile()
    np.testing.assert_array_equal(flat.energy, whole.energy)
    np.testing.assert_allclose(single.energy, whole.energy, atol=1e-9)


def test_nothing_is_known_from_no_releases_or_one_clamp():
    assert ClampAndRelease().profile().energy.size == 0
    assert np.isnan(filled((1.0, [1.0, 0.8, 1.1])).profile().energy).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0.0, [0.0]), "two samples"),
        ((0.0, [0.0, np.nan]), "finite"),
        (([0.0, 1.0], [0.0, 0.1]), "one for each"),
        ((0.0, [0.0, 0.1, 0.2], [2]), "add up"),
        ((1.0, [1.0, 1.0]), "never leaves"),
    ],
)
def test_bad_input_is_refused_with_nothing_added(arguments, cause):
    estimator = ClampAndRelease()
    with pytest.raises(ValueError, match=cause):
        estimator.update(*arguments)
    assert estimator.releases == 0
