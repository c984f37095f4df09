"""Levels, shares and lifetimes of one hold, and what is named instead of being fitted."""

import pickle

import numpy as np
import pytest

from support import instruments
from support.hops import agrees, analyse, analyse_case, check, codes, trace
from support.instruments import ou, pink, start
from workscape.analysis import Analysis
from workscape.protocol.errors import Refusal
from workscape.simulators import MODELS


@pytest.mark.parametrize("gradual", [True, False])
@pytest.mark.parametrize(("lifetimes", "step"), [((500, 150), 6.0), ((300, 300), 2.0), ((33, 33), 3.0)])
def test_the_states_of_a_bead_with_memory(lifetimes, step, gradual):
    result = analyse({"extension": trace(1, 600_000, lifetimes, step, gradual=gradual)})
    assert result.verdict == "converged"
    for state, level, lifetime in zip(result.hopping.states, (0, step), lifetimes, strict=True):
        assert agrees(state.level, level)
        assert agrees(state.share, lifetime / sum(lifetimes))
        assert agrees(state.lifetime, lifetime / 1e4)
        assert state.lifetime.value == pytest.approx(lifetime / 1e4, rel=0.15)


def test_three_states_and_a_wrong_number_of_them():
    model = MODELS["hairpin-hopping"](states=3, step=36, holds=1, rate=20, seconds=8)
    table = {"force": np.concatenate([block["force"] for block in model.blocks(0)])}
    states = analyse(table, states=3).hopping.states
    for state, lifetime in zip(states, model.lifetimes(model.traps[0])[::-1], strict=True):
        assert agrees(state.lifetime, lifetime)
    too_few = analyse(table)
    assert "hidden_states" in codes(too_few)
    assert too_few.verdict == "provisional"
    too_many = analyse({"force": 14 + trace(0, 20_000)}, states=3)
    assert "too_many_states" in codes(too_many)
    assert not too_many.hopping.states


def test_lifetimes_are_withheld_with_their_reason():
    few = analyse({"extension": trace(0, 30_000, (3000, 3000))})
    fleeting = analyse({"extension": trace(0, 50_000, (200, 30)) + trace(1, 50_000, (4, 60), step=-6)})
    unclocked = analyse({"extension": trace(0)}, rate=None)
    for result, code in ((few, "too_few_visits"), (fleeting, "lifetime_unstable"), (unclocked, "no_clock")):
        assert code in codes(result)
        assert result.verdict == "provisional"
        assert any(state.lifetime.value is None and state.withheld for state in result.hopping.states)


def test_a_jittery_time_channel_is_a_clock_and_must_agree_with_the_rate():
    table = {"extension": trace(0), "time": np.round(np.arange(100_000) / 2000 / 0.002) * 0.002}
    assert agrees(analyse(table, rate=None).hopping.states[0].lifetime, 0.15)
    assert "clock_mismatch" in codes(analyse(table))


NOT_HOPPING = {
    "noise": (lambda rng, n: ou(rng, n, 1, 0.7), "no_hopping"),
    "filtered": (lambda rng, n: np.convolve(ou(rng, n, 1, 0.7), np.hanning(15), "same"), "no_hopping"),
    "one step": (lambda rng, n: ou(rng, n, 1, 0.7) + 30 * (np.arange(n) > n / 2), "no_hopping"),
    "ramp": (lambda rng, n: ou(rng, n, 1, 0.7) + np.linspace(0, 8, n), "baseline_drift"),
    "wander": (lambda rng, n: ou(rng, n, 1, 0.7) + pink(rng, n, 3), "baseline_drift"),
    "hops on a jump": (lambda rng, n: trace(0, n) + 4 * (np.arange(n) > n / 2), "baseline_drift"),
    "frozen": (lambda rng, n: np.zeros(n), "stuck_sensor"),
    "invalid": (lambda rng, n: np.full(n, np.nan), "invalid_samples"),
}


@pytest.mark.parametrize("name", NOT_HOPPING)
def test_what_is_not_hopping_is_named_and_not_fitted(name):
    make, code = NOT_HOPPING[name]
    result = analyse({"extension": 500 + make(np.random.default_rng(0), 100_000)})
    assert code in codes(result)
    assert not (result.hopping.states or result.profiles)


def test_a_rate_that_changes_fails_the_equilibrium():
    result = analyse({"extension": np.append(trace(0, lifetimes=(100, 100)), trace(1, lifetimes=(1000, 100)))})
    assert (check(result, "equilibrium"), result.verdict) == ("failed", "provisional")


@pytest.mark.parametrize("samples", [100_000, 700_000])
@pytest.mark.parametrize(("channel", "held", "free"), [("force", 14, 0), ("extension", 500, 520)])
def test_a_lost_tether_is_named_and_what_came_before_is_kept(channel, held, free, samples):
    after = free + ou(np.random.default_rng(0), 300_000, 0.3, 0.7)
    result = analyse({channel: np.append(held + 0.2 * trace(0, samples, (100, 100)), after)})
    assert "tether_lost" in codes(result)
    assert all(agrees(state.lifetime, 0.01) for state in result.hopping.states)
    assert agrees(result.hopping.states[1].level, held + 1.2)


def test_a_new_tether_is_a_new_molecule():
    first, second = 14 + 0.2 * trace(0), 10 + 0.2 * trace(1)
    table = {"force": np.concatenate([first, ou(np.random.default_rng(0), 20_000, 0.3, 0.7), second])}
    assert [hold.molecule for hold in analyse(table).hopping.holds] == [0, 0, 1]
    assert agrees(analyse(table).hopping.states[0].level, 10)
    assert agrees(analyse(table, molecule=0).hopping.states[0].level, 14)


def test_spikes_holes_and_a_frozen_stretch_are_stepped_over():
    values = trace(0, 200_000)
    values[1000::5000], values[777::9000], values[50_000:53_000] = 400, np.nan, 3.0
    result = analyse({"extension": values})
    assert {"invalid_samples", "stuck_sensor"} <= codes(result)
    assert all(agrees(state.lifetime, 0.03) for state in result.hopping.states)
    assert result.hopping.states[1].spread == pytest.approx(1, abs=0.05)


def test_no_hop_is_counted_across_a_gap():
    analysis = Analysis(start("hopping", rate=10_000))
    analysis.update({"extension": trace(0, 30_000, (1000, 1000), memory=0.1)})
    before = sum(state.visits for state in analysis.result().hopping.states)
    for index in range(40):
        analysis.gap()
        analysis.update({"extension": index % 2 * 6 + ou(np.random.default_rng(index), 300, 1, 0.1)})
    assert sum(state.visits for state in analysis.result().hopping.states) == pytest.approx(before, abs=1)


def test_wrong_units_and_signs():
    assert analyse({"force": 1e-12 * (14 + 0.2 * trace(0))}).verdict == "unreliable"
    negative = {"force": -14 - 0.2 * trace(0)}
    result = analyse(negative)
    assert (result.verdict, [step.code for step in result.advice]) == ("provisional", ["fix_scale"])
    assert "sign" in result.advice[0].message
    (finding,) = [each for each in result.findings if each.code == "negative_force"]
    assert check(analyse(negative, **finding.settings), "scale") == "passed"


def test_the_channels_that_are_enough():
    lengths_only = Analysis({"protocol": "hopping", "temperature": 298, "units": {"length": "nm"}})
    for table, cause in (({"trap": [1.0]}, "needs force or extension"), ({"force": [1.0]}, "give units.force")):
        with pytest.raises(Refusal, match=cause):
            lengths_only.update(table)
    lengths_only.update({"extension": [1.0, 2.0]})
    assert list(lengths_only.trace().low) == ["extension"]
    assert lengths_only.result().verdict == "waiting"


def test_a_moving_trap_is_sent_to_pulling():
    assert "holds_too_short" in codes(analyse_case(instruments.pulls(0, n=2, rate=10_000)))


def test_neither_messages_nor_reading_nor_a_checkpoint_change_the_result():
    case = instruments.windows(0, offsets=(-3, 3), seconds=4)
    whole = analyse_case(case)
    analysis = Analysis(case.start | {"protocol": "hopping"})
    cuts = np.sort(np.random.default_rng(0).integers(0, len(case.table["trap"]), 30))
    for index, pieces in enumerate(zip(*(np.split(values, cuts) for values in case.table.values()), strict=True)):
        analysis.update(dict(zip(case.table, pieces, strict=True)))
        if index % 10 == 5:
            analysis.result()
            analysis = pickle.loads(pickle.dumps(analysis))
    analysis.finish()
    assert analysis.result() == whole


@pytest.mark.parametrize("lifetime", [50, 20_000])
def test_the_state_does_not_grow_with_the_samples(lifetime):
    analysis, values = Analysis(start("hopping", rate=10_000)), trace(0, 3_000_000, (lifetime, lifetime))
    analysis.update({"extension": values})
    assert len(pickle.dumps(analysis)) < 3e6
    assert all(agrees(state.lifetime, lifetime / 1e4) for state in analysis.result().hopping.states)


@pytest.mark.parametrize("molecule", [{}, {"molecule": 0}, {"molecule": 1}])
def test_a_hold_is_restorable_exactly_when_restoring_brings_it_back(molecule):
    rng, samples = np.random.default_rng(0), 30_000
    sound, still = 14 + 0.2 * trace(0, samples), 14 + ou(rng, samples, 0.2, 0.7)
    drifting, slack = sound + 0.8 * (np.arange(samples) > samples / 2), ou(rng, 3000, 0.3, 0.7)
    holds = [{"force": force} for force in (drifting, sound, slack, still, drifting, sound, slack, drifting)]
    left_out = [row for row in analyse(*holds, **molecule).hopping.holds if row.excluded]
    back = [not analyse(*holds, restore=[row.index], **molecule).hopping.holds[row.index].excluded for row in left_out]
    assert [row.restorable for row in left_out] == back
    assert set(back) == {True, False}


def test_a_hold_that_the_user_excluded_is_restorable():
    (row,) = analyse({"extension": np.zeros(2000)}, exclude=[0]).hopping.holds
    assert (row.code, row.restorable) == ("excluded", True)
