"""Pulls are sorted by tether and by the states in which they begin and end."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from support import instruments
from support.cases import advised, analysed, checks, converges_rightly, exact_difference, leading, left_out, near
from support.instruments import HAIRPIN, KT, Case, mixed, pulls
from support.pulls import START, codes, counts
from workscape.analysis import Analysis

DOUBLE = replace(HAIRPIN, km=0.8)
MISFOLDED = replace(HAIRPIN, rest=(8.0, 18.0), g=(8 * 14 / KT + 3, HAIRPIN.g[1]))
SLOW = replace(HAIRPIN, attempts=400.0)


def cycles(*runs):
    return mixed(0, [tether for tether, count in runs for _ in range(count)], rate=4e3)


@pytest.mark.parametrize(
    ("runs", "code", "indices"),
    [
        ([(None, 3), (HAIRPIN, 25)], "no_tether", range(6)),
        ([(HAIRPIN, 25), (None, 3)], "tether_lost", range(50, 56)),
        ([(DOUBLE, 4), (HAIRPIN, 25)], "second_tether", range(8)),
        ([(HAIRPIN, 12), (DOUBLE, 8), (HAIRPIN, 13)], "second_tether", range(24, 40)),
        ([(HAIRPIN, 12), (DOUBLE, 1), (HAIRPIN, 13)], "second_tether", range(24, 26)),
        ([(HAIRPIN, 25), (DOUBLE, 6)], "second_tether", range(50, 62)),
        ([(HAIRPIN, 12), (MISFOLDED, 1), (HAIRPIN, 13)], "other_state", range(24, 26)),
    ],
)
def test_odd_cycles_are_left_out_wherever_they_come(runs, code, indices):
    result = analysed(case := cycles(*runs))
    assert left_out(result) == {code: list(indices)}
    assert converges_rightly(result, case) and len(result.molecules) == 1 and "drift" not in codes(result)


def test_a_run_that_never_had_a_tether_gives_no_number():
    result = analysed(cycles((None, 8)))
    assert (result.verdict, result.molecules, result.delta_f["bar"].value) == ("waiting", [], None)
    assert "no_tether" in codes(result, "warning")


@pytest.mark.parametrize(("empty", "shift"), [(2, 0.3), (0, 2.0), (0, -10.0)])
def test_each_molecule_is_analysed_apart(empty, shift):
    case = instruments.new_molecule(0, 25, empty, 25, shift, rate=4e3)
    result = analysed(case)
    assert [row.molecule for row in result.pulling.table] == [0] * 50 + [None] * 2 * empty + [1] * 50
    for row, moved in zip(result.molecules, (0, shift), strict=True):
        assert near(row.delta_f, np.diff(HAIRPIN.A(np.array(row.range) - moved))[0])
        assert near(row.folding.coexistence_force, 14)
    assert (result.molecule, leading(result)) == (1, result.molecules[1].delta_f)
    assert leading(analysed(case, molecule=0)) == result.molecules[0].delta_f
    assert "unknown_molecule" in codes(analysed(case, molecule=2))


def test_a_new_molecule_is_described_once_it_has_enough_pulls():
    case = instruments.new_molecule(0, 20, 1, 6, rate=2e3)
    analysis, described = Analysis(case.start), []
    for cycle in np.split(np.arange(len(case.table["trap"])), 27):
        analysis.update({name: values[cycle] for name, values in case.table.items()})
        result = analysis.result()
        described.append(result.molecule)
        assert ("new_molecule" in advised(result)) == (20 < len(described) < 26)
    assert described == [0] * 25 + [1] * 2


def test_a_lasting_stiffer_tether_must_be_chosen_by_hand():
    case = cycles((HAIRPIN, 20), (DOUBLE, 20))
    result = analysed(case)
    assert checks(result)["one_molecule"] == "failed" and result.verdict != "converged"
    assert converges_rightly(analysed(case, molecule=0), case)
    assert checks(analysed(case, molecule=1))["one_molecule"] == "passed"


def test_a_restored_pull_joins_its_neighbours():
    result = analysed(cycles((HAIRPIN, 6), (None, 1), (HAIRPIN, 6)), restore=[12, 13])
    assert counts(result) == (13, 13, 0) and "restored_pulls" in codes(result)


@pytest.mark.parametrize("share", [0.03, 0.1])
def test_failed_refolds_are_named_and_set_apart(share):
    result = analysed(case := instruments.no_refold(0, share=share, rate=4e3))
    failed = np.flatnonzero(np.random.default_rng([0, 1]).random(60) < share)
    assert failed.size and left_out(result) == {"not_refolded": sorted([*2 * failed, *2 * failed + 1])}
    assert converges_rightly(result, case)


@pytest.mark.parametrize("share", [0.6, 0.9])
def test_a_molecule_that_seldom_refolds_does_not_converge(share):
    result = analysed(instruments.no_refold(0, share=share, rate=2e3))
    assert checks(result)["end_states"] == "failed" and result.verdict == "provisional"


def test_pulls_that_turn_at_a_force_limit_count_as_attempts():
    errors = []
    for seed in range(6):
        case = instruments.force_limited(seed, n=150, rate=1e3, low=11, high=15.5, tether=SLOW)
        result = analysed(case)
        errors.append(leading(result).value - exact_difference(result, case))
    # Each has a standard error of 0.2 kT. Dropping the short pulls gives -0.5.
    assert abs(np.mean(errors)) < 3 * 0.2 / np.sqrt(6)


@pytest.mark.parametrize("low", [178, 184])
def test_a_range_that_begins_inside_the_rip_uses_the_extended_relation(low):
    case = pulls(0, n=200, rate=2e3, half=30, tether=replace(HAIRPIN, attempts=1000.0))
    result = analysed(case, range=[low, 212])
    assert "not_refolded" in left_out(result) and converges_rightly(result, case)
    assert near(result.folding.coexistence_force, 14)
    profile = result.profiles["minh_adib"]
    assert np.std(np.array(profile.energy) - HAIRPIN.A(np.array(profile.x))) < 0.15


def test_one_direction_cannot_begin_inside_the_rip():
    result = analysed(pulls(0, n=60, rate=4e3, only=1), range=[184, 230])
    assert checks(result)["end_states"] == "failed" and advised(result) == ["widen_range"]


@pytest.mark.parametrize("adhesion", [0, 20])
def test_surface_contact_is_left_out_of_the_range(adhesion):
    result = analysed(case := instruments.afm(0, n=15, rate=1e4, adhesion=adhesion))
    assert 0 < result.pulling.range[0] < 15 and converges_rightly(result, case)


def test_a_stated_range_that_touches_the_surface_is_named():
    result = analysed(instruments.afm(0, n=6, rate=1e4), range=[-4, 55])
    assert result.verdict == "waiting" and "surface_contact" in codes(result, "warning")


def test_leaps_back_within_a_segment_are_not_pulls():
    case = pulls(0, n=10, rate=2e3)
    rising = np.tile(np.repeat([True, False], 2000), 10)
    order = np.argsort(~rising, kind="stable")
    joined = {name: values[order] for name, values in case.table.items()} | {"segment": 1 - rising[order]}
    result = analysed(case._replace(table=joined))
    assert counts(result) == (10, 10, 0)
    assert leading(result).value == pytest.approx(leading(analysed(case)).value, abs=0.02)


def test_a_protein_that_refolds_less_and_less_is_not_drift():
    """Three domains of 25 nm on a chain that is slack at the start. Fewer refold as the run goes on."""
    rng, trap = np.random.default_rng(0), np.linspace(0, 130, 2600)

    def force(length):
        share = np.clip(trap / length, 0, 0.9)
        return KT / 0.4 * (0.25 / (1 - share) ** 2 - 0.25 + share)

    curves = []
    for folded in np.repeat([3, 2, 1, 0], 6):
        lengths = 160.0 - 25 * np.arange(folded, 0, -1)
        length = np.append(lengths, 160)[np.searchsorted(lengths * rng.uniform(0.7, 0.8, folded), trap)]
        curves += [force(length), force(160.0)[::-1]]
    forces = np.concatenate(curves)
    table = {"trap": np.tile(np.append(trap, trap[::-1]), 24), "force": forces + rng.normal(0, 4, len(forces))}
    result = analysed(Case(table, START, {}))
    assert "drift" not in codes(result) and checks(result)["drift"] != "failed" and result.verdict != "converged"


@pytest.mark.parametrize("friction", [5e-3, 3e-2])
def test_a_sluggish_bead_on_a_smooth_landscape_is_one_state_and_loses_no_pull(friction):
    spring = replace(HAIRPIN, g=(0.0, 999.0), friction=friction)
    result = analysed(case := pulls(0, n=100, rate=100, tether=spring, centre=20, half=20, speed=10))
    assert counts(result) == (100, 100, 0) and len(result.pulling.branches) == 1 and result.folding is None
    assert "failed" not in checks(result).values() and converges_rightly(result, case)


def sluggish_bead(seed, cycles):
    """On a soft spring, it relaxes in a twentieth of a pull, and its force rises by only three times its noise."""
    rng, memory = np.random.default_rng(seed), np.exp(-1 / 20)
    rise = np.linspace(0, 4.6, 401)
    trap = np.tile(np.concatenate([rise[:-1], rise[:0:-1]]), cycles)
    drive = (1 - memory) * trap / 2 + rng.normal(0, np.sqrt((1 - memory**2) / 2), len(trap))
    analysis = Analysis({**START, "stiffness": KT, "sample_rate": 400})
    analysis.update({"trap": trap, "force": KT * (trap - lfilter([1], [1, -memory], drive))})
    analysis.finish()
    return analysis.result()


def test_a_sluggish_beads_noise_is_taken_for_neither_a_break_nor_a_wrong_stiffness():
    found = [code for seed in range(30) for code in codes(sluggish_bead(seed, 6))]
    assert found.count("tether_lost") <= 1
    assert found.count("stiffness_mismatch") <= 1
