"""Umbrella runs from instruments with real flaws. The hairpin's barrier is 3.24 kT."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from support import instruments
from support.instruments import HAIRPIN, KT
from support.umbrella import codes, result_of
from support.umbrella import windows as simulated_windows
from workscape.analysis import Analysis
from workscape.protocol.protocols import PROTOCOLS
from workscape.simulators.chain import FreelyJointedChain
from workscape.simulators.gaussian_barrier import GaussianBarrier

OFFSETS = np.arange(-40, 41, 10)


def windows(offsets=OFFSETS, seconds=3, rate=2e4, seed=0, **flaws):
    return instruments.windows(seed, offsets, seconds, rate, **flaws)


@cache
def sound():
    return windows()


def analysed(case, table=None, **start):
    analysis = Analysis(case.start | start)
    analysis.update(table or case.table)
    analysis.finish()
    return analysis.result()


def states(result):
    return {check.name: check.state for check in result.checks}


def advised(result):
    return [advice.code for advice in result.advice]


def test_a_sound_run_passes_every_check():
    result = analysed(sound())
    assert states(result) == dict.fromkeys(PROTOCOLS["umbrella"].checks, "passed")
    assert (result.verdict, advised(result)) == ("converged", ["stop"])
    assert result.landscape.barrier_height.value == pytest.approx(3.24, abs=0.25)


def test_an_empty_run_has_checked_nothing():
    assert set(states(Analysis(sound().start).result()).values()) == {"not_checked"}


@pytest.mark.parametrize("flaw", [{}, {"average": 78, "rate": 78125}, {"common": True}])
def test_one_window_cannot_check_its_own_width(flaw):
    result = analysed(windows([0], seconds=10, **flaw))
    assert (result.verdict, states(result)["fluctuations"]) == ("provisional", "not_checked")
    assert advised(result) == ["next_window"]
    assert "agree" not in result.recommended.reason


@pytest.mark.parametrize(("average", "verdict"), [(1, "converged"), (4, "provisional")])
def test_the_advised_second_position_settles_it(average, verdict):
    position = analysed(windows([0], seconds=10, average=average)).advice[0].position
    result = analysed(windows([0, position - HAIRPIN.middle], seconds=30, average=average))
    assert result.verdict == verdict
    assert ("averaged_data" in codes(result)) == (average > 1)


def test_automatic_bins_resolve_two_sharp_wells():
    """The barrier's standard error is 0.02 kT, and bins of 2 nm would lower it by 0.23."""
    result = analysed(windows([0], seconds=60, rate=5e3))
    assert result.landscape.barrier_height.value == pytest.approx(3.24, abs=0.08)


def test_stated_bins_are_judged_against_the_wells_and_not_the_hop():
    result = analysed(windows([-4, 0, 4]), settings={"bin_width": 4.0})
    assert "wide_bins" in codes(result, "warning")
    assert (result.verdict, advised(result)) == ("provisional", ["narrower_bins"])


@pytest.mark.parametrize("attempts", [300.0, 2000.0])
def test_a_hopping_molecule_is_not_called_inconsistent(attempts):
    for seed in range(5):
        assert not codes(analysed(windows(seed=seed, tether=replace(HAIRPIN, attempts=attempts))), "error")


@pytest.mark.parametrize(
    ("flaw", "code", "advice"),
    [
        ({"average": 8}, "averaged_data", "record_unfiltered"),
        ({"average": 200, "seconds": 10}, "averaged_data", "record_unfiltered"),
        ({"average": 3, "rate": 78125, "seconds": 1}, "averaged_data", "record_unfiltered"),
        ({"average": 2, "settings": {"trust_calibration": True}}, "averaged_data", "record_unfiltered"),
        ({"settings": {"filtered": True}}, "averaged_data", "record_unfiltered"),
        ({"noise": 1.5, "seconds": 1, "rate": 78125}, "added_noise", "reduce_noise"),
        ({"noise": 1, "settings": {"detector_noise": 1.0}}, "added_noise", "reduce_noise"),
        ({"common": True}, "common_motion", "use_differential_force"),
    ],
)
def test_distorted_widths_are_named_and_the_barrier_is_withheld(flaw, code, advice):
    result = analysed(windows(**flaw))
    assert code in codes(result)
    assert not codes(result) & {"inconsistent_windows", "stiffness_mismatch"}
    assert (result.verdict, states(result)["fluctuations"], advised(result)) == ("provisional", "failed", [advice])
    assert result.landscape is None or result.landscape.barrier_height.value is None


@pytest.mark.parametrize("scale", [0.6, 0.93, 1.07, 1.3])
def test_a_wrong_calibration_never_converges_even_if_trusted(scale):
    table = sound().table | {"force": sound().table["force"] * scale}
    result = analysed(sound(), table, stiffness=0.1 * scale)
    assert (states(result)["calibration"], advised(result)) == ("failed", ["fix_calibration"])
    assert "inconsistent_windows" not in codes(result)
    trusted = analysed(sound(), table, stiffness=0.1 * scale, settings={"trust_calibration": True})
    assert trusted.verdict != "converged"


def test_the_populations_tell_a_wrong_scale_from_noise():
    case = windows([-6, 0, 6], seconds=10)
    result = analysed(case, case.table | {"force": case.table["force"] * 1.5}, stiffness=0.15)
    assert codes(result, "warning", "error") == {"stiffness_mismatch"}
    assert states(result)["fluctuations"] == "not_checked"


@pytest.mark.parametrize(
    "model",
    [
        GaussianBarrier(dimensions=2, stiffness=200.0, samples=10_000),
        FreelyJointedChain(links=2, samples=20_000),
    ],
)
@pytest.mark.parametrize(("factor", "state"), [(1, "passed"), (1.5, "failed")])
def test_widths_are_checked_along_several_axes_and_on_a_curved_landscape(model, factor, state):
    start = model.start()
    analysis = Analysis(start.model_copy(update={"stiffness": start.stiffness * factor}))
    for block in model.blocks(0):
        analysis.update(block)
    assert states(analysis.result())["calibration"] == state


@pytest.mark.parametrize("loop", [{}, {"period": 0.02, "gain": 0.1}, {"period": 2e-4, "rate": 5e3, "gain": 0.2}])
def test_feedback_is_named(loop):
    result = analysed(instruments.feedback(0, seconds=3, **loop))
    assert (result.verdict, codes(result), result.profiles) == ("unreliable", {"force_feedback"}, {})
    assert "hopping protocol" in result.findings[0].message
    assert advised(result) == ["use_hopping"]


@pytest.mark.parametrize("send", ["force", "extension"])
def test_sweeps_of_a_noisy_trap_are_not_feedback(send):
    case = instruments.pulls(0, n=6, rate=1e4, trap_noise=1.0, send=send)
    assert "force_feedback" not in codes(analysed(case, protocol="umbrella"))


def without_tether(absent, offset=0.0):
    force = sound().table["force"]
    free = np.random.default_rng(1).normal(offset, np.sqrt(KT * HAIRPIN.k), len(force))
    return analysed(sound(), sound().table | {"force": np.where(absent(np.arange(len(force)) / 60_000), free, force)})


@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_a_free_bead_is_no_molecule(offset):
    result = without_tether(lambda window: window >= 0, offset)
    assert (states(result)["one_molecule"], advised(result)) == ("failed", ["new_molecule"])
    assert codes(result, "error") == {"no_tether"}
    assert states(result)["drift"] == "not_checked"


@pytest.mark.parametrize(("travel", "offset", "width"), [(100, 20, 0.5), (100, 0, 1.5), (0, 10, 1)])
def test_a_free_bead_passes_for_no_tether_when_it_is_filtered_noisy_or_at_rest(travel, offset, width):
    trap = np.linspace(0, travel, 10).repeat(2000)
    extension = trap - offset + np.random.default_rng(0).normal(0, width * np.sqrt(KT / 0.1), trap.size)
    result = analysed(sound(), {"trap": trap, "extension": extension}, stiffness=0.1)
    assert states(result)["one_molecule"] == states(result)["drift"] == "not_checked"


@pytest.mark.parametrize(
    ("absent", "left_out"), [(lambda window: window > 6.6, [6, 7, 8]), (lambda window: window < 1.6, [0, 1])]
)
def test_windows_without_the_tether_are_left_out(absent, left_out):
    result = without_tether(absent)
    assert [row.index for row in result.umbrella.windows if row.excluded] == left_out
    assert codes(result, "warning", "error") == {"tether_lost"}
    assert result.landscape.barrier_height.value == pytest.approx(3.24, abs=0.25)


def test_a_flat_landscape_from_a_simulation_is_an_answer():
    assert result_of(simulated_windows(energy=np.zeros_like)).verdict == "converged"


SLIPS = {
    "trap in um": lambda z, f: {"trap": z / 1e3, "force": f},
    "trap in pm": lambda z, f: {"trap": z * 1e3, "force": f},
    "force in N": lambda z, f: {"trap": z, "force": f * 1e-12},
    "force in nN": lambda z, f: {"trap": z, "force": f / 1e3},
    "force in fN": lambda z, f: {"trap": z, "force": f * 1e3},
    "lengths in um": lambda z, f: {"trap": z / 1e3, "extension": (z - 10 * f) / 1e3},
    "opposed extension": lambda z, f: {"trap": z, "extension": 10 * f - z},
    "trap and force swapped": lambda z, f: {"trap": f, "force": z},
    "time for force": lambda z, f: {"trap": z, "force": np.arange(len(z)) / 2e4},
    "a third channel in nN": lambda z, f: {"trap": z, "extension": z - 10 * f, "force": f / 1e3},
}


@pytest.mark.parametrize("slip", SLIPS)
def test_impossible_units_and_columns_fail_the_scale(slip):
    result = analysed(sound(), SLIPS[slip](sound().table["trap"], sound().table["force"]))
    assert (result.verdict, states(result)["scale"]) == ("unreliable", "failed")
    assert len(result.advice) == 1
    assert result.advice[0].code.startswith("fix_")


@pytest.mark.parametrize(("trap", "force"), [(1, -1), (-1, 1), (-1, -1)])
def test_a_wrong_sign_proposes_the_settings_that_mend_it(trap, force):
    table = {"trap": trap * sound().table["trap"], "force": force * sound().table["force"]}
    result = analysed(sound(), table)
    assert states(result)["scale"] == "failed"
    assert analysed(sound(), table, settings=result.findings[0].settings).profiles == analysed(sound()).profiles


@pytest.mark.parametrize("switch", [500, 1000, 2500])
def test_one_hop_does_not_join_two_states(switch):
    """The molecule opens once, early in the sixth window, and says nothing of the states' odds."""
    rng, trap = np.random.default_rng(0), (HAIRPIN.middle + OFFSETS).repeat(30_000)
    opened = np.arange(len(trap)) > 5 * 30_000 + switch
    extension = rng.normal(0.2 * trap + 14.4 * opened, np.sqrt(KT / 0.5))
    result = analysed(sound(), {"trap": trap, "extension": extension})
    assert (result.verdict, states(result)["equilibrium"]) == ("provisional", "failed")
    assert "too_few_samples" in codes(result)
    assert "more_samples" in advised(result)
