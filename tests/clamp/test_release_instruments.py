"""Clamp-and-release runs from instruments with real flaws."""

import numpy as np
import pytest

from support import instruments
from support.releases import START, analysed, codes, errors, spring_paths, spring_table, table
from workscape.protocol.protocols import PROTOCOLS


def states(result):
    return {check.name: check.state for check in result.checks}


def advised(result):
    return [advice.code for advice in result.advice]


def released(**flaws):
    case = instruments.releases(0, **{"n": 2000} | flaws)
    return analysed(case.table, start=case.start), case.exact["G"]


@pytest.mark.parametrize(
    "flaw", [{}, {"clamp_sd": 0.02}, {"noise": 0.02}, {"slow": 2}, {"average": 6}, {"noise": 0.01, "written": True}]
)
def test_small_flaws_pass_every_check_and_leave_the_profile_right(flaw):
    result, exact = released(**flaw)
    assert states(result) == dict.fromkeys(PROTOCOLS["clamp_release"].checks, "passed")
    assert result.verdict == "converged"
    assert np.abs(errors(result, exact)[0]).max() < 0.75


@pytest.mark.parametrize(
    ("flaw", "code", "advice"),
    [
        ({"noise": 0.035, "written": True}, "added_noise", "reduce_noise"),
        ({"clamp_sd": 0.06}, "clamp_offset", "reduce_noise"),
        ({"average": 6, "length": 4, "n": 6000}, "averaged_data", "record_unfiltered"),
    ],
)
def test_large_flaws_are_named_and_ask_for_no_more_releases(flaw, code, advice):
    result, _ = released(**flaw)
    assert code in codes(result)
    assert (states(result)["fluctuations"], advised(result)) == ("failed", [advice])
    assert result.verdict != "converged"


@pytest.mark.parametrize(
    ("settings", "code"), [({"filtered": True}, "averaged_data"), ({"detector_noise": 0.5}, "added_noise")]
)
def test_declared_filtering_and_noise_are_believed(settings, code):
    data = spring_table(positions=np.linspace(-3, 3, 13))
    data["extension"] += np.random.default_rng(1).normal(0, 0.5, len(data["trap"])) * (
        data["extension"] != data["trap"]
    )
    result = analysed(data, **settings)
    assert (result.verdict, codes(result)) == ("provisional", {code})


def test_a_fast_mode_of_the_molecule_is_not_taken_for_noise():
    """x is the sum of a slow and a fast spring, which start from equilibrium on the clamp. G is x^2 / 2."""
    rng, clamp = np.random.default_rng(0), np.tile(np.linspace(-4, 4, 17), 1500)
    fast = 0.1 * clamp + rng.normal(0, 0.3, len(clamp))
    paths = 0.1**0.5 * spring_paths(fast / 0.1**0.5, 12, rng, memory=0.0)
    paths += 0.9**0.5 * spring_paths((clamp - fast) / 0.9**0.5, 12, rng, memory=0.95)
    result = analysed(table(clamp, paths))
    assert (result.verdict, codes(result)) == ("converged", set())
    assert np.abs(errors(result, lambda x: x**2 / 2)[0]).max() < 0.5


def test_one_sample_after_the_release_cannot_show_noise():
    result = analysed(spring_table(3000, samples=2))
    assert (result.verdict, states(result)["fluctuations"]) == ("provisional", "not_checked")
    assert advised(result) == ["sample_faster"]


def test_a_free_bead_is_no_molecule_unless_simulated():
    clamp = np.tile(np.linspace(-2, 2, 9), 1500)
    steps = np.random.default_rng(0).normal(0, 0.3, (len(clamp), 9)) * (np.arange(9) > 0)
    data = table(clamp, clamp[:, None] + steps.cumsum(axis=1))
    result = analysed(data)
    assert (states(result)["one_molecule"], codes(result), advised(result)) == (
        "failed",
        {"no_tether"},
        ["new_molecule"],
    )
    assert analysed(data, start=START | {"units": {"length": "nm", "force": "kJ/mol/nm"}}).verdict == "converged"


def test_drift_is_not_checked_unless_the_clamps_are_visited_again():
    clamp = np.linspace(-2, 2, 9).repeat(600)
    result = analysed(table(clamp, spring_paths(clamp, 9, np.random.default_rng(0))))
    assert (result.verdict, states(result)["drift"]) == ("converged", "not_checked")


SLIPS = {
    "extension in um": lambda z, x: (z, x / 1e3),
    "trap in um": lambda z, x: (z / 1e3, x),
    "both in m": lambda z, x: (z * 1e-9, x * 1e-9),
    "opposite signs": lambda z, x: (z, -x),
    "swapped": lambda z, x: (x, z),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_impossible_units_and_columns_fail_the_scale(slip):
    data = spring_table()
    data["trap"], data["extension"] = SLIPS[slip](data["trap"], data["extension"])
    result = analysed(data)
    assert (result.verdict, states(result)["scale"], advised(result)) == ("unreliable", "failed", ["fix_scale"])
