"""Each check passes on a sound instrument, fails on the flaw that it is for, and says when it cannot run."""

from dataclasses import replace

import numpy as np
import pytest

from support import instruments
from support.cases import advised, analysed, changed, checks, converges_rightly, exact_difference, leading, near
from support.instruments import HAIRPIN, KT, pulls
from support.pulls import codes, result_of
from workscape.analysis import Analysis
from workscape.simulators import MODELS, Flawed, Flaws

STIFF = replace(HAIRPIN, k=0.25, km=0.7, rest=(0.0, 12.0), g=(0.0, 12 * 12 / KT))
FAST = replace(HAIRPIN, rest=(0.0, 9.0), g=(0.0, 14 * 9 / KT))  # its hops are a blur


@pytest.mark.parametrize("tether", [HAIRPIN, STIFF, FAST])
@pytest.mark.parametrize("rate", [2e3, 2e4])
def test_a_sound_run_passes_every_check(tether, rate):
    case = pulls(1, n=30, rate=rate, tether=tether, half=40)
    result = analysed(case)
    assert set(checks(result).values()) == {"passed"} and len(result.checks) == 7
    assert converges_rightly(result, case)


def test_no_check_has_passed_before_there_are_data():
    assert set(checks(Analysis(pulls(0, n=1, rate=100).start).result()).values()) == {"not_checked"}


@pytest.mark.parametrize(
    "options",
    [
        {"n": 20, "rate": 1e4, "scale": 1.3},
        {"n": 10, "rate": 1e4, "scale": 1.1},
        {"n": 6, "scale": 2, "half": 20, "speed": 40},
        {"n": 6, "scale": 0.5, "half": 20, "speed": 40},
        {"n": 30, "rate": 5e3, "scale": 0.5},
        {"n": 20, "rate": 1e4, "scale": 0.8, "tether": FAST},
    ],
)
def test_a_wrong_calibration_fails_on_any_range(options):
    result = analysed(pulls(0, **options))
    assert checks(result)["calibration"] == "failed"
    assert advised(result) == ["fix_calibration"]
    assert "converged" not in result.model_dump_json()
    assert "trust_calibration" not in result.model_dump_json()


@pytest.mark.parametrize("rate", [5e3, 78125])
@pytest.mark.parametrize("factor", [0.65, 1.1, 1.27])
def test_a_force_that_alone_is_off_fails_the_calibration(factor, rate):
    """At 1.27 the force rises as steeply as the trap allows."""
    result = analysed(changed(pulls(0, n=30 if rate < 1e4 else 5, rate=rate, half=30), force=factor))
    assert checks(result)["calibration"] == "failed" and result.verdict != "converged"


def test_a_wrong_scale_shows_in_the_hops_although_no_stiffness_is_given():
    result = analysed(changed(pulls(0, n=40, rate=5e3, scale=2), stiffness=False))
    assert checks(result)["calibration"] == "failed" and result.verdict != "converged"


def test_a_calibration_that_cannot_be_checked_is_assumed_aloud():
    case = changed(pulls(0, n=20, rate=5e3, tether=FAST), stiffness=False)
    result = analysed(case)
    assert (checks(result)["calibration"], checks(result)["fluctuations"]) == ("not_checked", "not_checked")
    assert converges_rightly(result, case) and "assumes" in result.advice[-1].message


@pytest.mark.parametrize("trusted", [False, True])
def test_correcting_the_stiffness_offers_to_rescale_the_force(trusted):
    model = Flawed(MODELS["rna-hairpin"](pulls=40, sample_rate=2000), Flaws(stiffness_error=0.2))
    assert checks(result_of(model.start(), model.blocks(0)))["calibration"] == "failed"

    corrected = model.start().revised({"stiffness": 0.1, "settings": {"trust_calibration": trusted}})
    result = result_of(corrected, model.blocks(0))
    [offer] = [finding.settings for finding in result.findings if finding.settings]
    assert result.verdict != "converged" and offer == {"force_scale": pytest.approx(1 / 1.2, abs=1e-4)}

    result = result_of(corrected, model.blocks(0), **offer)
    assert result.verdict == "converged" and near(leading(result), result.exact.delta_f)


@pytest.mark.parametrize("force_scale", [1.0, 0.913, 0.9])
def test_one_proposed_change_corrects_a_wrong_calibration_whatever_was_tried_before(force_scale):
    model = Flawed(MODELS["dna-hairpin"](), Flaws(stiffness_error=0.2))
    blocks, start = list(model.blocks(0)), model.start().revised({"settings": {"force_scale": force_scale}})
    result = result_of(start, blocks)
    assert checks(result)["calibration"] == "failed" and "averaged_data" not in codes(result)
    [finding] = [finding for finding in result.findings if finding.settings]
    assert finding.values["implied_stiffness"] == pytest.approx(0.1, rel=0.01)

    result = result_of(start, blocks, **finding.settings)
    assert result.verdict == "converged" and checks(result)["calibration"] == "passed"
    assert result.folding.delta_g0.value == pytest.approx(50.1, abs=0.5)


@pytest.mark.parametrize(
    ("make", "code"),
    [
        (lambda: pulls(0, n=8, average=8, half=15, speed=30), "averaged_data"),
        (lambda: pulls(0, n=30, rate=1e4, average=10), "averaged_data"),
        (lambda: pulls(0, n=30, rate=1e4, average=2), "averaged_data"),
        (lambda: pulls(0, n=20, noise=2, half=30), "added_noise"),
        (lambda: instruments.dual_trap(0), "common_motion"),
    ],
)
def test_distorted_scatter_withholds_the_barrier_and_nothing_else(make, code):
    result = analysed(case := make())
    assert checks(result)["fluctuations"] == "failed" and code in codes(result)
    assert converges_rightly(result, case) and advised(result) == ["stop"]
    assert result.folding.coexistence_force.verdict == "converged" and near(result.folding.coexistence_force, 14)
    assert result.profiles[result.recommended.profile].coordinate == "trap"
    assert result.profiles["hummer_szabo"].verdict == "provisional"
    assert result.landscape is None or (result.landscape.barrier_height.value is None and result.landscape.withheld)


def test_declarations_settle_what_the_data_cannot_tell():
    """With independent samples and no rip in the range, nothing else bears on the force's scale."""
    averaged, noisy = (pulls(0, n=20, rate=5e3, centre=100, **flaw) for flaw in ({"average": 2}, {"noise": 2}))
    assert checks(analysed(averaged))["calibration"] == checks(analysed(noisy))["calibration"] == "failed"
    for case, declared in ((averaged, {"filtered": True}), (noisy, {"detector_noise": 2})):
        result = analysed(case, **declared)
        assert converges_rightly(result, case) and checks(result)["fluctuations"] == "failed"


def test_a_declared_noise_does_not_excuse_a_wrong_calibration():
    assert checks(analysed(pulls(0, n=20, rate=5e3, noise=2, scale=1.3), detector_noise=2))["calibration"] == "failed"


def test_the_differential_force_of_a_dual_trap_gives_the_barrier():
    result = analysed(case := instruments.dual_trap(0, force="differential"))
    assert result.landscape.verdict == "converged" and near(result.landscape.barrier_height, case.exact["barrier"])


@pytest.mark.parametrize(
    "options", [{"n": 16, "trap_noise": 0.3}, {"rate": 1e4, "trap_noise": 1.0, "send": "extension"}]
)
def test_a_noisy_trap_converges(options):
    result = analysed(case := pulls(0, half=30, speed=60, **options))
    assert converges_rightly(result, case) and set(checks(result).values()) == {"passed"}


def test_a_sparse_force_widens_the_interval_towards_the_truth():
    case = instruments.steered(0, steps=10000, keep=20, both=False, n=300)
    result = analysed(case)
    assert leading(result).value < exact_difference(result, case) - 0.5 < leading(result).high - 0.5
    assert "sparse_sampling" in codes(result) and advised(result) == ["sample_faster"]


def test_a_force_whose_zero_wanders_has_a_wider_interval():
    case = pulls(0, rate=1e4, drift=2)
    assert analysed(case, align_drift=True).verdict != "converged"
    result = analysed(case)
    assert "drift_aligned" in codes(result) and result.verdict != "converged"
    assert near(leading(result), exact_difference(result, case)) and near(result.folding.coexistence_force, 14)


SHORT = pulls(0, n=6, rate=5e3)


@pytest.mark.parametrize(
    ("slip", "code", "words"),
    [
        ({"trap": 1e-3}, "impossible_scale", "micrometres"),
        ({"trap": 1e-3, "stiffness": False}, "impossible_scale", "micrometres"),
        ({"trap": 1e3}, "impossible_scale", "1,000 times"),
        ({"force": 1e-3}, "impossible_scale", "nN"),
        ({"force": 1e3}, "impossible_scale", "fN"),
        ({"force": 1e3, "stiffness": False}, "impossible_scale", "fN"),
        ({"trap": -1}, "trap_sign", "trap_sign"),
        ({"trap": -1, "force": -1}, "trap_sign", "force_sign"),
        ({"force": -1}, "force_sign", "force_sign"),
    ],
)
def test_impossible_units_and_signs_are_named(slip, code, words):
    result = analysed(changed(SHORT, **slip))
    [error] = [finding for finding in result.findings if finding.severity == "error"]
    assert (checks(result)["scale"], result.verdict, error.code) == ("failed", "unreliable", code)
    assert words in error.message and advised(result) == ["fix_calibration"]
    if error.settings:
        repaired = analysed(changed(SHORT, **slip), **error.settings)
        assert leading(repaired).value == pytest.approx(leading(analysed(SHORT)).value)


@pytest.mark.parametrize("other", ["time", "trap"])
def test_a_force_swapped_with_another_column_is_named(other):
    table = SHORT.table | {"time": np.arange(len(SHORT.table["trap"])) / 5e3}
    result = analysed(SHORT._replace(table=table | {"force": table[other], other: table["force"]}))
    assert checks(result)["scale"] == "failed" and codes(result, "error") == {"swapped_columns"}


@pytest.mark.parametrize("jitter", [0, 0.2])
def test_a_resting_trap_is_sent_to_hopping(jitter):
    case = instruments.windows(0, seconds=4, rate=5e3)
    trap = case.table["trap"] + np.random.default_rng(0).normal(0, jitter, 20_000)
    result = analysed(case._replace(table=case.table | {"trap": trap}, start=case.start | {"protocol": "pulling"}))
    assert "trap_at_rest" in codes(result, "warning") and advised(result) == ["use_hopping"]


def test_feedback_is_sent_to_hopping():
    result = analysed(instruments.feedback(0, "pulling", seconds=4))
    assert "force_feedback" in codes(result) and advised(result) == ["use_hopping"] and not result.pulling.table


def test_a_stiff_tether_in_a_soft_trap_gets_bins_that_keep_its_barrier():
    case = pulls(0, n=30, rate=2e4, half=25, speed=30, tether=replace(HAIRPIN, k=0.06, km=0.65, attempts=1e4))
    result, coarse = analysed(case), analysed(case, bin_width=2.0)
    assert coarse.landscape.barrier_height.value < case.exact["barrier"] - 0.4
    assert result.landscape.barrier_height.value == pytest.approx(case.exact["barrier"], abs=0.3)
