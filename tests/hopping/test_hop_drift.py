"""Hopping on a bench that drifts, and one trace in several files."""

import pickle

import numpy as np
import pytest

from support import bench
from support.hops import agrees, analyse, check, trace
from support.instruments import KT, ou, pink, start
from workscape.analysis import Analysis

RATE, COEXISTENCE, STEP, STIFFNESS = 2000, 14.0, 18.0, 0.07  # the stiffness is of trap and tether in series


def baseline(kind, samples):
    """A path that spans 1."""
    path = np.arange(samples) if kind == "ramp" else np.cumsum(np.random.default_rng(1).normal(size=samples))
    return (path - path[0]) / np.ptp(path)


def drifting_run(seed, traps, trap_zero=0.0, force_zero=0.0, seconds=30, kind="ramp"):
    """A Bell molecule between linear springs, which balances at a trap of 0. The drifts are spans, in nm and pN."""
    rng, samples = np.random.default_rng(seed), RATE * seconds * len(traps)
    trap, path = np.repeat(np.array(traps, float), RATE * seconds), baseline(kind, samples)
    excess = STIFFNESS * (trap + trap_zero * path)
    leaving = 20 / RATE * np.exp(np.outer([1, -1], excess) * STEP / 2 / KT)
    hazard, unfolded, now, state = leaving.cumsum(axis=1), np.zeros(samples), 0, 0
    while now < samples:
        end = np.searchsorted(hazard[state], hazard[state, now] + rng.exponential())
        unfolded[now:end], now, state = state, end, 1 - state
    force = COEXISTENCE + excess + STIFFNESS * STEP * (0.5 - unfolded) + force_zero * path + ou(rng, samples, 0.25, 0.3)
    return {"trap": trap, "force": force, "segment": np.arange(samples) // (RATE * seconds)}


@pytest.mark.parametrize(("kind", "steps"), [("ramp", 1), ("ramp", 4), ("walk", 2)])
@pytest.mark.parametrize(("lifetimes", "step"), [((1000, 100), 6.0), ((300, 300), 2.0), ((3000, 3000), 6.0)])
def test_the_states_on_a_moving_baseline_are_those_on_a_still_one(lifetimes, step, kind, steps):
    values, moved = trace(2, 100_000, lifetimes, step), steps * step * baseline(kind, 100_000)
    still, result = analyse({"extension": values}), analyse({"extension": values + moved})
    assert (check(result, "drift"), result.verdict) == ("passed", still.verdict)
    for state, expected, level in zip(result.hopping.states, still.hopping.states, (0, step), strict=True):
        assert state.visits == pytest.approx(expected.visits, rel=0.02)
        assert state.share.value == pytest.approx(expected.share.value, abs=0.005)
        assert state.level.value == pytest.approx(level + moved.mean(), abs=0.1)
    assert result.profiles["boltzmann"].verdict == "provisional"


def test_a_long_drifting_hold_is_followed_in_bounded_memory():
    analysis = Analysis(start("hopping", rate=10_000))
    analysis.update({"extension": trace(0, 1_000_000, (50, 50)) + 18 * baseline("ramp", 1_000_000)})
    assert len(pickle.dumps(analysis)) < 3e6
    for state, level in zip(analysis.result().hopping.states, (9, 15), strict=True):
        assert agrees(state.lifetime, 0.005)
        assert state.level.value == pytest.approx(level, abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_states_cut_from_faint_wander_never_converge(seed):
    rng = np.random.default_rng(seed)
    result = analyse({"extension": 500 + ou(rng, 50_000, 1, 0.7) + pink(rng, 50_000, 1)})
    assert result.verdict != "converged"
    assert all(state.lifetime.value is None for state in result.hopping.states)


@pytest.mark.parametrize("kind", ["ramp", "walk"])
@pytest.mark.parametrize(("trap_zero", "force_zero"), [(10, 0), (0, 0.7), (10, -0.3)])
def test_the_balance_divides_the_drift_between_the_two_zeros(trap_zero, force_zero, kind):
    table = drifting_run(0, (0, -8, 0, -10, -3), trap_zero, force_zero, kind=kind)
    result, path = analyse(table, rate=RATE), baseline(kind, len(table["force"]))
    force, instrument = result.folding.coexistence_force, result.instrument
    assert (check(result, "drift"), check(result, "equilibrium"), result.verdict) == ("passed", "passed", "converged")
    assert agrees(force, COEXISTENCE) and agrees(result.folding.step, STEP)
    assert agrees(instrument.mean_force_zero, force_zero * path.mean())
    at = (np.array(instrument.time) * RATE).astype(int)
    assert instrument.force_zero == pytest.approx(force_zero * path[at], abs=0.15)
    assert instrument.trap_zero == pytest.approx(trap_zero * (path[at] - path.mean()), abs=1.5)
    assert (instrument.delay, instrument.drag) == (None, None)


def test_a_drift_that_cannot_be_divided_widens_the_interval():
    still, drifting = (
        analyse(drifting_run(0, (-6, -3, 0, 3), zero, seconds=10), rate=RATE).folding.coexistence_force
        for zero in (0, 4)
    )
    assert agrees(still, COEXISTENCE) and agrees(drifting, COEXISTENCE)
    assert drifting.high - drifting.low > 1.5 * (still.high - still.low)


def test_a_still_bench_shows_no_drift():
    instrument = analyse(drifting_run(0, (-4, 0, 4), seconds=10), rate=RATE).instrument
    assert not any(instrument.trap_zero) and not any(instrument.force_zero)


def test_a_drifting_trap_is_not_taken_for_a_wrong_calibration():
    table = drifting_run(0, (-12, -6, 0, 6), trap_zero=6)
    assert check(analyse(table, rate=RATE), "calibration") != "failed"
    assert check(analyse(table | {"force": 1.6 * table["force"]}, rate=RATE), "calibration") == "failed"


@pytest.mark.parametrize("seed", range(3))
def test_the_realistic_bench(seed):
    case = bench.case("hairpin", seed, bench="good", protocol="hopping")
    result = case.analysed()
    assert check(result, "drift") == "passed"
    for name in ("delta_g0", "coexistence_force", "step"):
        assert agrees(getattr(result.folding, name), case.exact[name]), name


@pytest.mark.parametrize("with_trap", [True, False])
@pytest.mark.parametrize(("lifetime", "drift"), [(300, 0), (300, 1.2), (4000, 0)])
def test_a_trace_cut_into_ten_files_gives_what_the_whole_gives(lifetime, drift, with_trap):
    table = {"force": 14 + 0.2 * trace(0, 100_000, (lifetime, lifetime)) + drift * baseline("ramp", 100_000)}
    table |= {"trap": np.full(100_000, 700.0)} if with_trap else {}
    whole = analyse(table, stiffness=0.1)
    cut = analyse(table | {"segment": np.arange(100_000) // 10_000}, stiffness=0.1)
    assert [(hold.joined_to, hold.excluded) for hold in cut.hopping.holds] == [(9, False)] * 9 + [(None, False)]
    assert cut.verdict == whole.verdict
    assert sum(cut.hopping.histogram.counts) == pytest.approx(100_000, rel=0.01)
    for state, expected in zip(cut.hopping.states, whole.hopping.states, strict=True):
        assert agrees(expected.level, state.level.value)
        assert state.share.value == pytest.approx(expected.share.value, abs=0.005)
        assert (state.lifetime.value or 0) == pytest.approx(expected.lifetime.value or 0, rel=0.02)
        assert state.visits == pytest.approx(expected.visits, rel=0.02)
        # Files of a hop or two each say less about their own error, so the interval may be wider.
        widening = state.share.high - expected.share.high
        assert abs(widening) < 0.02 if lifetime == 300 else widening > -0.02


def test_holds_at_other_positions_stay_apart_and_an_excluded_file_is_left_out():
    table = drifting_run(0, (0, 0, 0, 1, 4), seconds=5)
    assert [hold.joined_to for hold in analyse(table, rate=RATE).hopping.holds] == [2, 2, None, None, None]
    rows = analyse(table, rate=RATE, exclude=[1]).hopping.holds
    assert [(hold.joined_to, hold.excluded) for hold in rows[:3]] == [(2, False), (None, True), (None, False)]
