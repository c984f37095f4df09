import numpy as np
import pytest

from support.pulls import START, codes, counts, gaussian_works, result_of, with_works
from workscape.simulators import MODELS, Flawed, Flaws
from workscape.soak.validation.comparison import rms_error

Hairpin = MODELS["rna-hairpin"]
HAIRPIN = Hairpin(pulls=20, sample_rate=3000)
EXACT = HAIRPIN.start().exact.delta_f


def flawed(settings=None, **flaws):
    model = Flawed(HAIRPIN, Flaws(**flaws))
    return result_of(model.start(), model.blocks(0), **settings or {})


def holds(estimate, truth=EXACT):
    return estimate.low <= truth <= estimate.high


def follows_the_exact_profile(result):
    """The rms is about half the error of the step between the wells, so this allows four standard errors."""
    lead = result.delta_f[result.recommended.delta_f]
    return rms_error(result.profiles["hummer_szabo"], HAIRPIN.energy, 205, 260) < (lead.high - lead.low) / 2 < 1


def advice(result):
    return {hint.code: hint for hint in result.advice}


def test_the_hairpins_exact_answer_is_the_papers():
    assert pytest.approx(685.97 * 4.114 / 4.11433, abs=0.01) == EXACT


def test_a_sound_run_converges_on_the_exact_profile_and_says_stop():
    model = Hairpin(pulls=60, sample_rate=3000)
    result = result_of(model.start(), model.blocks(0))
    assert (result.verdict, result.recommended.profile, list(advice(result))) == ("converged", "hummer_szabo", ["stop"])
    assert codes(result) == {"barrier_unresolved", "chain_needed"}
    assert result.profiles["quasi_harmonic"].verdict == "unreliable"
    assert follows_the_exact_profile(result)
    assert rms_error(result.profiles["minh_adib"], model.trap_energy, 270, 470) < 0.2
    assert result.pulling.crooks.consistent
    assert result.history["bar"].value[-1] == result.delta_f["bar"].value


def test_the_afm_profile_has_no_holes():
    model = MODELS["afm-unfolding"]()
    assert rms_error(result_of(model.start(), model.blocks(0)).profiles["hummer_szabo"], model.energy, 4, 12) < 0.2


def mixed(*models):
    blocks = [block for seed, model in enumerate(models) for block in model.blocks(seed)]
    return result_of(HAIRPIN.start(), [b | {"segment": np.full(len(b["trap"]), n)} for n, b in enumerate(blocks)])


@pytest.mark.parametrize("directions", ["both", "reverse"])
def test_mixed_speeds_give_one_profile(directions):
    result = mixed(*(Hairpin(pulls=25, sample_rate=3000, loading_rate=rate, directions=directions) for rate in (4, 15)))
    assert not {"speed_mismatch", "drift"} & codes(result)
    assert follows_the_exact_profile(result)


def test_a_change_of_speed_is_not_drift():
    rates = (5, 100)
    assert "drift" not in codes(mixed(*(Hairpin(pulls=20, loading_rate=rate, directions="forward") for rate in rates)))


def test_bennett_is_unreliable_when_the_directions_differ_in_speed():
    slow, fast = ({"pulls": 15, "sample_rate": 3000, "loading_rate": rate} for rate in (5, 100))
    result = mixed(Hairpin(directions="forward", **slow), Hairpin(directions="reverse", **fast))
    assert "speed_mismatch" in codes(result)
    assert (result.delta_f["bar"].verdict, result.recommended.delta_f) == ("unreliable", "jarzynski_forward")


def test_intervals_hold_the_truth_and_verdicts_are_earned():
    rng = np.random.default_rng(0)
    results = [result_of(START, with_works(*gaussian_works(d, 12, rng), samples=4)) for d in np.geomspace(0.3, 4, 80)]
    # 80 trials at 95% miss more than 10 times with a chance of 0.2%.
    assert sum(holds(result.delta_f["bar"], 20) for result in results) >= 70
    halves = [(result.delta_f["bar"].high - result.delta_f["bar"].low) / 2 for result in results]
    errors = [abs(result.delta_f["bar"].value - 20) for result in results]
    assert 0.25 < np.mean(np.divide(errors, halves)) < 0.55  # 0.41 for an interval that is just wide enough
    converged = [e.value for result in results for e in result.delta_f.values() if e.verdict == "converged"]
    assert converged and max(abs(np.array(converged) - 20)) < 1
    assert sum(bool(codes(result, "error")) for result in results) <= 3


def test_correlated_pulls_widen_the_interval():
    works = gaussian_works(1, 40, np.random.default_rng(0))
    once, repeated = (
        result_of(START, with_works(*w, samples=4)).delta_f["bar"] for w in (works, works.repeat(5, axis=1))
    )
    assert repeated.high - repeated.low > 0.7 * (once.high - once.low)  # 0.45 if they counted as independent


def test_the_predicted_number_of_pulls_is_about_right():
    rng = np.random.default_rng(0)
    early = [result_of(START, with_works(*gaussian_works(3, 10, rng), samples=4)) for _ in range(9)]
    needed = 20 + int(np.median([advice(result)["more_pulls"].count for result in early]))

    def converged(pulls):
        runs = [with_works(*gaussian_works(3, pulls // 2, rng), samples=4) for _ in range(8)]
        return sum(result_of(START, run).verdict == "converged" for run in runs)

    assert converged(needed // 2) <= 2 and converged(needed) >= 6


@pytest.mark.parametrize(("dissipation", "verdict"), [(3, "provisional"), (20, "unreliable")])
def test_broad_one_way_work_asks_for_reverse_pulls(dissipation, verdict):
    result = result_of(START, with_works(gaussian_works(dissipation, 60, np.random.default_rng(0))[0], samples=4))
    assert result.verdict == verdict
    assert "dominated_by_few_pulls" in codes(result) and "add_reverse_pulls" in advice(result)


def test_work_broadened_by_noise_fails_the_crooks_check():
    rng = np.random.default_rng(0)
    result = result_of(START, with_works(*gaussian_works(1, 150, rng) + rng.normal(0, 1.7, (2, 150)), samples=4))
    assert "crooks_mismatch" in codes(result) and result.verdict != "converged"


def test_drift_is_found_and_aligned_away():
    drifting, aligned = flawed(drift=0.03), flawed({"align_drift": True}, drift=0.03)
    assert "drift" in codes(drifting) and drifting.verdict != "converged"
    assert holds(drifting.delta_f["bar"])
    assert "drift" not in codes(aligned) and holds(aligned.delta_f["bar"])
    assert aligned.delta_f["bar"].high - aligned.delta_f["bar"].low < 2.5
    assert rms_error(aligned.profiles["hummer_szabo"], HAIRPIN.energy, 205, 260) < 0.25


@pytest.mark.parametrize(("pull", "lost"), [(0.5, 40), (12.4, 28), (13.6, 27), (39.3, 1)])
def test_a_broken_tether_costs_the_pulls_from_the_break_on(pull, lost):
    result = flawed(break_after=pull * HAIRPIN.duration)
    assert [row.code for row in result.pulling.table] == [None] * (40 - lost) + ["tether_lost"] * lost
    assert "new_molecule" in advice(result)


def test_a_free_bead_shows_the_force_offset_and_the_setting_removes_it():
    flaws = {"force_offset": 0.8, "break_after": 30.5 * HAIRPIN.duration}
    assert "force_offset" in codes(flawed(**flaws), "error")
    repaired = flawed({"force_offset": 0.8}, **flaws)
    assert not codes(repaired, "error") and abs(repaired.delta_f["bar"].value - EXACT) < 1


@pytest.mark.parametrize("flaw", [{"stiffness_error": 0.3}, {"stiffness_error": -0.3}, {"noise": 2.5}])
def test_a_wrong_noise_level_is_found(flaw):
    result = flawed(**flaw)
    assert "stiffness_mismatch" in codes(result) and "stop" not in advice(result)
    assert result.verdict == result.profiles["hummer_szabo"].verdict == "provisional"


def test_a_filter_spoils_the_profile_but_not_the_difference():
    result = flawed(low_pass=300)
    assert "averaged_data" in codes(result) and holds(result.delta_f["bar"])
    assert (result.verdict, result.profiles["hummer_szabo"].verdict) == ("converged", "provisional")


def test_a_trusted_calibration_frees_the_difference_but_not_the_distorted_profile():
    result = flawed({"trust_calibration": True, "target_precision": 1}, low_pass=300)
    assert (result.verdict, result.profiles["hummer_szabo"].verdict) == ("converged", "provisional")


def test_an_impossible_stiffness_is_an_error():
    result = result_of(HAIRPIN.start().revised({"stiffness": 0.05}), HAIRPIN.blocks(0))
    assert "stiffness_mismatch" in codes(result, "error")


@pytest.mark.parametrize(("stated", "found"), [(0.1, False), (0.125, True)])
def test_three_channels_check_the_stiffness(stated, found):
    blocks = [b | {"extension": b["trap"] - b["force"] / 0.1} for b in Hairpin(pulls=1).blocks(0)]
    assert ("stiffness_mismatch" in codes(result_of(HAIRPIN.start().revised({"stiffness": stated}), blocks))) == found


def test_without_a_stiffness_only_the_trap_profiles_are_given():
    result = result_of(HAIRPIN.start().revised({"stiffness": None, "settings": {"range": None}}), HAIRPIN.blocks(0))
    assert set(result.profiles) == {"jarzynski", "minh_adib"} and "stiffness_missing" in codes(result)
    assert result.delta_f["bar"].value == pytest.approx(flawed().delta_f["bar"].value, abs=1e-3)


def test_pulls_can_be_excluded_and_restored():
    blocks = list(Hairpin(pulls=3, sample_rate=1000).blocks(0))
    blocks[1]["force"][50] = np.nan
    result = result_of(HAIRPIN.start(), blocks, exclude=[2, 4], restore=[1])
    assert counts(result) == (1, 3, 2)
    assert {"restored_pulls", "excluded_by_user"} <= codes(result)


def test_a_range_that_no_pull_covers_is_named():
    result = result_of(HAIRPIN.start(), Hairpin(pulls=2, sample_rate=1000).blocks(0), range=[100, 400])
    assert result.verdict == "waiting"
    assert any("270 to 470" in finding.message for finding in result.findings)
