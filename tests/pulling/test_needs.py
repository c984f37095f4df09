"""Each number rests on its own checks, a check passes only on evidence, and advice names the likeliest cause."""

import numpy as np
import pytest

from support import bench, instruments, recordings
from support.cases import advised, analysed, checks
from support.pulls import codes
from workscape.protocol.checks import RESTS_ON, Check, spoilt_kinds
from workscape.protocol.findings import Finding
from workscape.readers import read


@pytest.mark.parametrize(
    ("check", "spoilt"),
    [
        ("overlap", {"energy", "shape"}),
        ("fluctuations", {"shape"}),
        ("calibration", {"force", "rate", "energy", "shape"}),
        ("scale", set(RESTS_ON)),
        (None, set(RESTS_ON)),
    ],
)
def test_an_error_spoils_only_what_rests_on_its_check(check, spoilt):
    failed = [Check(name=check, state="failed", message="", codes=["fault"])] if check else []
    assert spoilt_kinds(failed, [Finding(code="fault", severity="error", message="")]) == spoilt
    assert spoilt_kinds(failed, [Finding(code="fault", severity="warning", message="")]) == set()


def gives_no_free_energy(result):
    folding = result.folding
    folding_numbers = [folding.delta_g0, folding.coexistence_force.value, folding.step.value] if folding else []
    return result.leading is None and not any(folding_numbers)


def holds(estimate, truth):
    return estimate.verdict in ("provisional", "converged") and estimate.low < truth < estimate.high


def test_the_afm_hairpin_has_forces_and_rates_but_no_free_energy(shared_data):
    path = shared_data / "hairpin-afm" / "UnfoldandRefold.pxp"
    result = recordings.analysed(read(path, temperature=297, settings={"range": (15.2, 39)}))
    assert "no_overlap" in codes(result) and gives_no_free_energy(result)
    assert result.delta_f["bar"].verdict == "unreliable" and 62 < result.delta_f["bar"].value < 87
    assert holds(result.pulling.unfolding_forces.mean, 36.2)
    assert all(row.rip_count for row in result.pulling.table)
    assert {result.folding.x_unfold.verdict, result.folding.rate.verdict} <= {"provisional", "converged"}


@pytest.mark.slow
def test_a_protein_far_from_equilibrium_is_not_told_to_slow_down():
    case = bench.case("protein", 2, bench="steady")
    result = case.analysed()
    assert "no_overlap" in codes(result) and gives_no_free_energy(result)
    assert holds(result.folding.x_unfold, case.exact["p"]["xu"])
    assert result.pulling.refolding_forces.mean.verdict == "converged"
    assert advised(result) == ["quote_kinetics"]


def test_four_proteins_in_a_row_have_rips_and_states_but_no_free_energy(shared_data):
    chain = {"model": "protein", "residues": 370, "folded_length": 4}
    settings = {"trap_sign": -1, "filtered": True, "chain": chain}
    recording = read(shared_data / "rips" / "4mbp.txt", temperature=294, stiffness=0.198, settings=settings)
    result = recordings.analysed(recording)
    assert gives_no_free_energy(result) and advised(result) == ["quote_kinetics"]
    assert sum(row.rip_count for row in result.pulling.table) > 34 and len(result.pulling.branches) > 2
    assert min(min(branch.force) for branch in result.pulling.branches) > -5


def test_one_cycle_of_a_sawtooth_gives_no_free_energy(shared_data):
    result = recordings.analysed(read(shared_data / "awkward-files" / "saw-tilted.csv", temperature=298, stiffness=50))
    assert "no_overlap" in codes(result) and gives_no_free_energy(result)
    assert result.pulling.unfolding_forces.mean.verdict == "provisional"
    assert checks(result)["one_molecule"] == checks(result)["end_states"] == "not_checked"


@pytest.mark.slow
@pytest.mark.parametrize("curves", [1, 12])
def test_curves_that_all_detach_show_no_lasting_tether(curves):
    case = bench.case("poly", 0, bench="ideal", cycles=curves)
    retracts = {name: values[case.table["segment"] % 2 == 1] for name, values in case.table.items()}
    retracts["force"] += np.random.default_rng(0).uniform(-75, 75, curves)[retracts["segment"] // 2]
    result = case._replace(table=retracts).analysed()
    assert "pulls_detach" in codes(result) and gives_no_free_energy(result)
    assert {name for name, state in checks(result).items() if state == "passed"} == {"scale"}


def test_a_few_pulls_do_not_show_that_they_are_alike():
    states = checks(analysed(instruments.pulls(1, n=2)))
    assert states["one_molecule"] == states["end_states"] == "not_checked"


@pytest.fixture
def cd4(shared_data):
    def result_of(forward="u", reverse="f", bases=44, **settings):
        ups, downs = (sorted((shared_data / "hairpin-tweezers").glob(f"{kind}*.txt")) for kind in (forward, reverse))
        settings = {"chain": {"model": "ssDNA", "bases": bases}, "range": (-160, -60)} | settings
        return recordings.analysed(
            read(forward=ups, reverse=downs, columns="_,trap,time,force", temperature=298, settings=settings)
        )

    return result_of


def test_a_wrong_chain_is_named_and_no_more_pulls_are_asked_for(cd4):
    result = cd4(bases=22)
    assert (result.verdict, advised(result)) == ("provisional", ["check_chain"])


def test_a_range_that_misses_the_rips_is_named(cd4):
    result = cd4(range=(-180, -130))
    [finding] = [each for each in result.findings if each.code == "rips_outside_range"]
    assert -115 < finding.values["position"] < -85 and finding.asks_for == ["range"]
    assert (result.folding, advised(result)) == (None, ["move_range"])


def test_swapped_directions_are_named_and_spoil_every_number(cd4):
    result = cd4(forward="f", reverse="u")
    assert (result.leading, advised(result)) == (None, ["swap_directions"])
    assert result.pulling.unfolding_forces.mean.verdict == "unreliable"


def test_pulls_that_still_count_in_the_rip_forces_say_so_until_they_are_excluded(cd4):
    before = cd4(range=(-187, -60)).pulling
    short = [row.index for row in before.table if row.excluded]
    assert len(short) == 29 and short == [row.index for row in before.table if row.still_counts]
    after = cd4(range=(-187, -60), exclude=short).pulling
    assert (before.refolding_forces.pulls, after.refolding_forces.pulls) == (48, 19)
    assert {(after.table[index].still_counts, after.table[index].restorable) for index in short} == {(False, True)}


@pytest.mark.slow
def test_more_pulls_followed_makes_most_runs_converge():
    def first(case, pulls):
        samples = len(case.table["trap"]) * pulls // 400
        return case._replace(table={name: values[:samples] for name, values in case.table.items()}).analysed()

    verdicts = []
    for seed in range(12):
        case = bench.case("hairpin", seed, cycles=200, sample_rate=1000, speeds=(1,))
        counts = [step.count for step in first(case, 44).advice if step.code == "more_pulls"]
        verdicts += [first(case, 44 + count).verdict for count in counts if 44 + count <= 400]
    assert len(verdicts) >= 6 and verdicts.count("converged") >= 0.7 * len(verdicts)
