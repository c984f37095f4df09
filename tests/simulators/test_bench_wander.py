"""The wander that the tests add to a run of the realistic bench."""

import numpy as np
import pytest

from support.bench import Case

STILL = Case({"trap": np.linspace(0, 50, 60_000), "force": np.ones(60_000)}, {"sample_rate": 1000}, {})


@pytest.mark.parametrize("smooth", [False, True])
def test_wander_has_its_size_and_no_mean_and_moves_only_the_recorded_trap(smooth):
    moved = STILL.with_wander(4, seed=1, smooth=smooth)
    wander = STILL.table["trap"] - moved.table["trap"]
    assert (np.ptp(wander), wander.mean()) == pytest.approx((4, 0))
    np.testing.assert_allclose(moved.exact["wander"], wander, atol=1e-12)
    assert np.array_equal(moved.table["force"], STILL.table["force"])
    assert np.array_equal(moved.table["trap"], STILL.with_wander(4, seed=1, smooth=smooth).table["trap"])
    steps = np.diff(wander[::500])
    assert np.corrcoef(steps[1:], steps[:-1])[0, 1] == pytest.approx(1 if smooth else 0, abs=0.3)
