"""The noise of a realistic bench: a filter, a second trap or a soft one is no fault of the calibration."""

import pytest

from support.bench import case
from support.cases import checks
from support.pulls import codes

STILL = {"bench": "steady", "trap_drift": 0, "force_drift": 0}


@pytest.mark.parametrize(
    ("seed", "options", "code"),
    [
        (100, STILL | {"traps": "dual-one-bead"}, "averaged_data"),
        (9, {"bench": "ideal", "waist": 800, "sample_rate": 10000, "cycles": 100}, "soft_trap"),
    ],
)
def test_a_true_calibration_is_not_failed(seed, options, code):
    run = case("hairpin", seed, **options)
    result = run.analysed()
    assert checks(result)["calibration"] != "failed" and code in codes(result)
    assert result.verdict == "converged"
    assert result.folding.delta_g0.value == pytest.approx(run.exact["delta_g0"], abs=1)


@pytest.mark.parametrize("seed", [12, 3])  # a four-pole filter, and block averages
def test_flaws_that_cancel_in_the_variance_withhold_the_barrier(seed):
    result = case("hairpin", seed, **STILL).analysed()
    [finding] = [finding for finding in result.findings if finding.code == "averaged_data"]
    assert finding.values["ratio"] == pytest.approx(1, abs=0.05) and checks(result)["fluctuations"] == "failed"
    assert result.landscape is None or (result.landscape.barrier_height.value is None and result.landscape.withheld)
