"""Drift, delay and drag are fitted and taken out, and what cannot be told apart widens the interval."""

import numpy as np
import pytest
from scipy.special import stdtrit

from support import bench
from support.cases import advised, analysed, checks, exact_difference, leading, near
from support.instruments import HAIRPIN, pulls
from support.pulls import codes
from workscape.estimators.drift import find_steps, follow_drift, without_outliers
from workscape.figures.summary import result_figures
from workscape.figures.view import View


def drifting(case, channel, by):
    """The channel reads more and more, by so much in all. A trap's mean zero stays right."""
    line = np.linspace(0, by, len(case.table[channel]))
    return case._replace(table=case.table | {channel: case.table[channel] + line - (channel == "trap") * by / 2})


def test_a_random_walk_is_followed_and_noise_is_not():
    rng, clock = np.random.default_rng(0), np.arange(200.0)
    turns = np.where(clock % 2, 1.0, -1.0)[:, None]
    fits = [follow_drift(rng.normal(size=200), clock, np.ones(200), turns) for _ in range(100)]
    assert sum(fit.path.any() for fit in fits) <= 2  # each has a chance of 0.2%

    walk = np.cumsum(rng.normal(0, 0.5, 200))
    fit = follow_drift(walk + 3 * turns[:, 0] + rng.normal(size=200), clock, np.ones(200), turns)
    # The smoother's steady variance is q / sqrt(q^2 + 4 q), for a walk of variance q in unit noise.
    assert np.std(fit.path - walk) == pytest.approx((0.25 / np.sqrt(0.25**2 + 1)) ** 0.5, rel=0.25)
    assert (fit.effects[0], fit.noise) == pytest.approx((3, 1), abs=0.25)


def test_a_step_is_told_from_a_random_walk():
    rng, clock, none = np.random.default_rng(0), np.arange(100.0), np.empty((100, 0))
    walks = np.cumsum(rng.normal(size=(40, 100)), axis=1) + rng.normal(size=(40, 100))
    assert sum(bool(find_steps(walk, clock, none)) for walk in walks) <= 1
    assert find_steps(walks[0] + 15 * (clock >= 60), clock, none) == {60: pytest.approx(15, abs=5)}


def test_two_odd_cycles_are_outliers_and_a_lasting_step_is_not():
    readings, turns = np.random.default_rng(0).normal(size=60), np.arange(60) % 2
    odd, stepped = readings + 20 * (abs(np.arange(60) - 31.5) < 2), readings + 20 * (np.arange(60) >= 30)
    assert np.abs(without_outliers(odd, turns)).max() < 5
    assert np.array_equal(without_outliers(stepped, turns), stepped)


def test_a_still_instrument_is_left_alone():
    result = analysed(pulls(0, rate=4e3))
    assert not any(result.instrument.trap_zero + result.instrument.force_zero)
    assert result.instrument.delay.low < 0 < result.instrument.delay.high
    assert not {"drift", "drift_aligned", "channel_delay"} & codes(result)


@pytest.mark.parametrize(("channel", "by"), [("trap", 6.0), ("trap", -15.0), ("force", 0.6)])
def test_on_straight_branches_the_doubt_between_trap_and_force_is_in_the_interval(channel, by):
    case = pulls(1, n=60, rate=4e3)
    still, result = analysed(case), analysed(drifting(case, channel, by))
    force, before = result.folding.coexistence_force, still.folding.coexistence_force
    assert len(result.molecules) == 1 and result.pulls == still.pulls and checks(result)["drift"] == "passed"
    assert near(force, 14) and near(leading(result), exact_difference(result, case))
    assert near(result.instrument.mean_force_zero, by / 2 if channel == "force" else 0)
    assert force.high - force.low > before.high - before.low
    rips, zero = result.pulling.unfolding_forces, result.instrument.mean_force_zero
    by_chance = stdtrit(rips.pulls - 1, 0.975) * rips.sd / np.sqrt(rips.pulls)
    assert rips.mean.high - rips.mean.value == pytest.approx(np.hypot(by_chance, zero.high - zero.value), rel=0.001)
    assert "instrument" in [figure.name for figure in result_figures(result, View())]


def test_a_drifting_trap_leaves_the_profile_and_a_stated_range_as_they_are():
    case = pulls(2, n=60, rate=4e3)
    span = [case.table["trap"].min() + 3, case.table["trap"].max() - 3]
    still, result = (analysed(each, range=span) for each in (case, drifting(case, "trap", 5.0)))
    assert result.pulls == still.pulls and result.pulling.range == still.pulling.range
    assert np.ptp(result.instrument.trap_zero) == pytest.approx(5, abs=1.5)
    profile = result.profiles["hummer_szabo"]
    x, energy = np.array([profile.x, profile.energy], float)
    core = (x > profile.core[0]) & (x < profile.core[1])
    misses = energy[core] - HAIRPIN.G(x[core])
    assert np.std(misses - np.polyval(np.polyfit(x[core], misses, 1), x[core])) < 0.15  # its tilt is in doubt


@pytest.mark.parametrize(("flaw", "size"), [("lag", 0.005), ("drag", 2e-3)])
def test_a_loop_between_the_directions_is_measured_and_taken_out(flaw, size):
    case = pulls(0, rate=1e4, **{flaw: size})
    result = analysed(case)
    assert result.verdict == "converged" and near(leading(result), exact_difference(result, case))
    assert getattr(result.instrument, "delay" if flaw == "lag" else "drag").value == pytest.approx(size, rel=0.1)
    assert "channel_delay" in codes(result)


def test_the_molecules_own_hysteresis_is_never_taken_for_drag():
    """It unfolds and refolds beyond the ends of the range, so the two directions differ evenly throughout."""
    rng, trap = np.random.default_rng(0), np.tile(np.append(np.linspace(0, 100, 1000), np.linspace(100, 0, 1000)), 20)
    force = 10 + 0.08 * trap - 1.4 * np.tile(np.repeat([0, 1], 1000), 20) + rng.normal(0, 0.28, len(trap))
    result = analysed(pulls(0, n=1, rate=1e3)._replace(table={"trap": trap, "force": force}))
    assert result.verdict != "converged" and "channel_delay" not in codes(result)


def test_a_drift_that_no_trap_could_make_fails_the_check():
    result = analysed(drifting(pulls(0, n=60, rate=4e3), "trap", 40.0))
    assert checks(result)["drift"] == "failed" and "let_settle" in advised(result) and result.verdict != "converged"


@pytest.mark.parametrize(("wander", "smooth"), [(0, False), (4, False), (4, True)])
def test_a_drifting_bench_gives_the_right_folding_free_energy(wander, smooth):
    case = bench.case("hairpin", 4, bench="good", wander=wander, smooth=smooth)
    result = case.analysed()
    assert result.verdict == "converged" and near(result.folding.delta_g0, case.exact["delta_g0"])
    assert near(result.instrument.mean_force_zero, case.exact["p"]["force_drift"] * case.exact["seconds"] / 120)


@pytest.mark.parametrize(
    ("kind", "seed", "flaws"),
    [("hairpin", 11, {"traps": "dual", "trap_drift": 0.3, "force_drift": 0}), ("three", 0, {})],
)
def test_a_change_of_speed_does_not_turn_drift_into_another_molecule(kind, seed, flaws):
    result = bench.case(kind, seed, bench="steady", **flaws).analysed()
    assert len(result.molecules) == 1 and result.pulls.forward + result.pulls.reverse > 170


def test_a_trap_that_lags_its_command_has_its_delay_given():
    """With its own 50 cycles this molecule falls just short of the target, lag or no lag."""
    case = bench.case("hairpin", 2, bench="ideal", lag=0.005, commanded=1, cycles=90)
    result = case.analysed()
    assert result.verdict == "converged" and near(result.folding.delta_g0, case.exact["delta_g0"])
    assert result.instrument.delay.value == pytest.approx(0.005, rel=0.1)
