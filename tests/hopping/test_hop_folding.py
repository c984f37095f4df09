"""Folding from several holds, and the profile by Boltzmann inversion."""

from dataclasses import replace

import numpy as np
import pytest

from support import instruments
from support.hops import agrees, analyse, analyse_case, at_constant_force, check, codes
from support.instruments import HAIRPIN, KT
from workscape.simulators import MODELS
from workscape.soak.validation import comparison, hopping


def test_the_rows_of_workscape_validate():
    assert [row for row in hopping.comparisons(0) if not row.passed] == []


def test_soft_handles_and_a_stiff_trap_that_steps_within_the_stream():
    model = MODELS["hairpin-hopping"](
        coexistence_force=8,
        stiffness=0.25,
        handle_length=1500,
        rate=50,
        barrier_position=0.3,
        seconds=20,
        segments=False,
    )
    result = comparison.analyse(model, 0)
    assert len(result.hopping.holds) == 5
    for name in ("coexistence_force", "step", "delta_g0", "rate", "x_unfold", "x_fold"):
        assert agrees(getattr(result.folding, name), getattr(model, name)), name
    assert result.verdict == "converged"


@pytest.mark.parametrize("channels", [("force", "extension"), ("force", "trap")])
def test_holds_at_constant_force(channels):
    holds = [at_constant_force(seed, force, 400_000) for seed, force in enumerate((13.7, 14.0, 14.3))]
    rng = np.random.default_rng(0)
    holds = [{"force": rng.normal(hold["force"], 0.1), channels[1]: hold["extension"]} for hold in holds]
    result = analyse(*holds)
    for name, truth in {"coexistence_force": 14, "step": 18, "rate": 20, "x_unfold": 6, "x_fold": 12}.items():
        assert agrees(getattr(result.folding, name), truth), name
    assert (result.hopping.signal, result.folding.delta_g0) == (channels[1], None)
    assert (check(result, "calibration"), result.verdict) == ("passed", "converged")


def test_fast_feedback_is_not_cut_into_holds_but_a_new_set_force_is():
    holds = [at_constant_force(seed, force) for seed, force in enumerate((13.8, 14.2))]
    table = {name: np.concatenate([hold[name] for hold in holds]) for name in holds[0]}
    result = analyse(table, stiffness=0.1)
    assert [(hold.constant_force, hold.excluded) for hold in result.hopping.holds] == [(True, False)] * 2
    assert agrees(result.folding.coexistence_force, 14)


def test_real_feedback_gives_states_but_no_barrier_and_no_rate():
    result = analyse_case(instruments.feedback(0, seconds=10))
    assert agrees(result.folding.step, 18)
    assert {"feedback_on", "feedback_bias"} <= codes(result)
    assert (result.folding.rate.value, result.verdict) == (None, "provisional")
    assert result.landscape.barrier_height.value is None
    quick = instruments.feedback(0, seconds=8, gain=0.1, tether=replace(HAIRPIN, km=0.2, attempts=300.0))
    assert "feedback_too_slow" in codes(analyse_case(quick))


def test_holds_that_cannot_give_a_line():
    same_force = [instruments.windows(seed, seconds=5, rate=10_000).table for seed in (0, 1)]
    result = analyse(*same_force)
    assert (result.folding, result.advice[-1].code) == (None, "add_holds")
    close = analyse(same_force[0], instruments.windows(1, offsets=(0.3,), seconds=5, rate=10_000).table)
    assert (close.folding, "forces_too_close" in codes(close)) == (None, True)
    other = instruments.windows(2, seconds=5, rate=10_000, tether=replace(HAIRPIN, k=0.25, attempts=500.0)).table
    assert check(analyse(*same_force, other), "one_molecule") == "failed"
    assert check(analyse(*same_force, other, exclude=[2]), "one_molecule") == "passed"


def test_a_zero_that_moves_between_holds():
    holds = [at_constant_force(seed, force) for seed, force in enumerate((13.7, 14.0, 14.3))]
    holds[1]["force"] += 0.3
    result = analyse(*holds)
    assert "holds_disagree" in codes(result)
    assert result.folding.coexistence_force.verdict == "provisional"


def test_a_wrong_calibration_shows_in_three_holds():
    case = instruments.windows(0, offsets=(-4, 0, 4), seconds=6)
    assert check(analyse_case(case), "calibration") == "passed"
    scaled = analyse(case.table | {"force": 1.25 * case.table["force"]}, rate=instruments.RATE, stiffness=0.125)
    assert (check(scaled, "calibration"), scaled.verdict) == ("failed", "provisional")


@pytest.mark.parametrize("channels", [("trap", "force"), ("force",), ("trap", "extension"), ("extension",)])
def test_the_barrier_from_one_clean_hold(channels):
    case = instruments.windows(0, seconds=10)
    table = case.table | {"extension": case.table["trap"] - case.table["force"] / HAIRPIN.k}
    result = analyse_case(case._replace(table={name: table[name] for name in channels}))
    landscape = result.landscape
    assert check(result, "fluctuations") == "passed"
    if channels == ("extension",):
        # The trap is still in the profile: its wells are 14.4 nm apart, with the stiffness of trap and tether.
        assert landscape.barrier_height.value == pytest.approx(0.5 * 7.2**2 / (2 * KT) - np.log(2), abs=0.1)
        assert (landscape.coexistence_force.value, "no_force" in codes(result)) == (None, True)
    else:
        assert landscape.barrier_height.value == pytest.approx(case.exact["barrier"], abs=0.1)
        assert landscape.verdict == "converged"


@pytest.mark.parametrize(
    ("flaw", "code"),
    [
        ({"average": 2}, "averaged_data"),
        ({"average": 4}, "averaged_data"),
        ({"noise": 1.0}, "added_noise"),
        ({"common": True}, "added_noise"),
    ],
)
def test_a_distorted_scatter_withholds_the_barrier_and_spares_the_lifetimes(flaw, code):
    result = analyse_case(instruments.windows(0, seconds=10, **flaw))
    assert (check(result, "fluctuations"), code in codes(result)) == ("failed", True)
    assert result.landscape is None or result.landscape.barrier_height.value is None
    assert result.hopping.states[0].lifetime.verdict == "converged"


@pytest.mark.parametrize("sampling", [{"rate": 5000}, {"average": 78}])
def test_samples_too_far_apart_leave_the_fluctuations_unchecked(sampling):
    result = analyse_case(instruments.windows(0, seconds=10, **sampling))
    assert (check(result, "fluctuations"), result.profiles["boltzmann"].verdict) == ("not_checked", "provisional")


def test_the_linker_is_deconvolved():
    own = KT / (81 / 2 / (5 + np.log(2)))
    case = instruments.windows(0, seconds=30, tether=replace(HAIRPIN, km=1 / (1 / own + 1)))
    result = analyse_case(case, linker={"model": "harmonic", "stiffness": 1.0})
    assert result.landscape.profile == "molecule"
    assert result.landscape.barrier_height.value == pytest.approx(replace(HAIRPIN, km=own).exact()["barrier"], abs=0.5)
    without_force = {"extension": -case.table["force"][:300_000] / HAIRPIN.k}
    wlc = {"model": "wlc", "contour_length": 300, "persistence_length": 50}
    assert "linker_ignored" in codes(analyse(without_force, linker=wlc))
