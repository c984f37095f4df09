"""Rips, from one curve and from the states that many pulls share, against curves whose rips are known."""

import json
from dataclasses import replace

import numpy as np
import pytest

from support import instruments, ripping
from support.recordings import workscape
from workscape.analysis import Analysis
from workscape.analysis.pulling.stream import ramp
from workscape.estimators.rips.series import SeriesAccumulator


def analysed(start, table, **settings):
    analysis = Analysis(start | {"settings": start.get("settings", {}) | settings})
    analysis.update(table)
    analysis.finish()
    return analysis.result()


def rips_of(curve, along="extension", **settings):
    result = analysed(ripping.START, {along: getattr(curve, along), "force": curve.force}, **settings)
    return [rip for pull in result.pulling.table for rip in pull.rips]


def without_trap(case):
    start = dict(case.start)
    extension = case.table["trap"] - case.table["force"] / start.pop("stiffness")
    return start, {"extension": extension, "force": case.table["force"]}


def test_rips_of_varied_single_curves_lie_within_their_intervals():
    forces, steps, wrong_counts = [], [], 0
    for seed in range(60):
        curve = ripping.random_curve(np.random.default_rng(seed), 1 + seed % 5)
        rips = rips_of(curve, "extension" if seed % 2 else "trap")
        if len(rips) != len(curve.forces):
            wrong_counts += 1
            continue
        forces += [abs(rip.force - true) < rip.force_error for rip, true in zip(rips, curve.forces, strict=True)]
        steps += [rip.step_low < true < rip.step_high for rip, true in zip(rips, curve.steps, strict=True)]
        assert {rip.kind for rip in rips} == {"unfold" if curve.trap[-1] > curve.trap[0] else "fold"}
    assert wrong_counts <= 2
    assert min(np.mean(forces), np.mean(steps)) > 0.9  # of about 180, so three standard errors below 95%


def test_curves_with_no_rip_seldom_get_one():
    found = [rips_of(ripping.random_curve(np.random.default_rng(seed), 0)) for seed in range(60)]
    assert sum(map(bool, found)) <= 2


@pytest.mark.parametrize("smoothing", [None, ("butter", 60), ("box", 30), ("lag", 20)])
@pytest.mark.parametrize("shape", ["free bead", "no noise", "plateau"])
def test_smooth_curves_have_no_rips(shape, smoothing):
    rng, trap = np.random.default_rng(3), np.linspace(0, 200, 20000)
    noise = ripping.smoothed(rng.normal(0, 0.3, len(trap)), smoothing)
    plateau = 5 + 0.08 * trap - 0.8 * np.tanh((trap - 100) / 8)
    force = {"free bead": noise, "no noise": plateau, "plateau": plateau + noise}[shape]
    assert rips_of(ripping.Curve(trap, trap, force, [], []), "trap") == []


def test_a_chain_gives_the_contour_length_of_each_intermediate():
    curve = ripping.curve(np.random.default_rng(0), [12, 16, 21], [15, 30, 22])
    assert all(rip.contour is None for rip in rips_of(curve))
    rips = rips_of(curve, chain={"contour_length": 67, "persistence_length": 1.0, "folded_length": 0})
    for rip, length in zip(rips, [15, 30, 22], strict=True):
        assert rip.contour_low < length < rip.contour_high
        assert rip.contour == pytest.approx(length, rel=0.05)


def test_force_and_extension_alone_give_rips_and_claim_nothing_else():
    case = instruments.pulls(1, n=10)
    result, with_trap = analysed(*without_trap(case)), analysed(case.start, case.table)
    assert (result.pulls.forward, result.pulls.reverse, result.verdict) == (10, 10, "provisional")
    assert result.pulling.along == "extension"
    assert not result.profiles
    assert all(estimate.value is None for estimate in result.delta_f.values())
    assert all(pull.work is None for pull in result.pulling.table)
    assert [check.name for check in result.checks if check.state != "not_checked"] == ["scale"]
    assert "trap_unknown" in {finding.code for finding in result.findings}
    mean = result.pulling.unfolding_forces.mean
    assert mean.verdict == "provisional"
    assert mean.low < with_trap.pulling.unfolding_forces.mean.value < mean.high


def test_shared_states_give_each_intermediate_its_step():
    case = instruments.three_states(1, n=10)
    for pull in analysed(case.start, case.table).pulling.table:
        net = sum(1 if rip.kind == "unfold" else -1 for rip in pull.rips)
        assert net == (2 if pull.direction == "forward" else -2)
        assert [rip.step for rip in pull.rips] == pytest.approx([16] * len(pull.rips), abs=0.5)
        positions = [rip.position for rip in pull.rips]
        assert positions == sorted(positions, reverse=pull.direction == "reverse")


def test_the_mean_force_rests_on_the_checks():
    case = instruments.pulls(1)
    sound = analysed(case.start, case.table).pulling
    assert (sound.unfolding_forces.mean.verdict, sound.unfolding_forces.pulls) == ("converged", 30)
    assert sound.unfolding_forces.mean.low > 14 > sound.refolding_forces.mean.high  # they straddle coexistence
    drifting = case.table | {"force": case.table["force"] + np.linspace(0, 0.8, len(case.table["force"]))}
    corrected = analysed(case.start, drifting).pulling.unfolding_forces.mean
    assert corrected.low < sound.unfolding_forces.mean.value < corrected.high
    miscalibrated = case.table | {"force": 1.3 * case.table["force"]}
    assert analysed(case.start, miscalibrated).pulling.unfolding_forces.mean.verdict != "converged"


def test_pulls_that_never_rip_put_the_mean_in_doubt():
    case = instruments.pulls(1, half=6.0)
    forces = analysed(case.start, case.table).pulling.unfolding_forces
    assert forces.pulls_without > 1
    assert (forces.mean.verdict, "biases" in forces.caveat) == ("provisional", True)


def test_hops_too_fast_to_follow_are_no_rips():
    case = instruments.pulls(1, n=10, tether=replace(instruments.HAIRPIN, attempts=2e5))
    assert not any(pull.rips for pull in analysed(case.start, case.table).pulling.table)


def test_a_pull_that_hops_very_often_lists_only_some_of_its_rips():
    rng, trap = np.random.default_rng(0), np.tile(np.linspace(0, 200, 4000), 8)
    unfolded = (trap > 190) | ((trap > 10) & (trap // 3.5 % 2 == 1))
    force = 8 + 0.08 * (trap - 18 * unfolded) + rng.normal(0, 0.1, len(trap))
    result = analysed(ripping.START, {"trap": trap, "force": force, "segment": np.arange(8).repeat(4000)})
    assert {(pull.rip_count > 50, len(pull.rips), pull.rips[0].kind) for pull in result.pulling.table} == {
        (True, 40, "unfold")
    }


def test_coming_unstuck_from_the_surface_is_no_rip():
    case = instruments.afm(1, n=2, adhesion=60.0)
    assert all(rip.position > 20 for pull in analysed(case.start, case.table).pulling.table for rip in pull.rips)


def test_a_finished_pull_is_searched_once(monkeypatch):
    searches, search = [], ramp.find_rips
    monkeypatch.setattr(ramp, "find_rips", lambda *given: searches.append(1) or search(*given))
    start, table = without_trap(instruments.pulls(1, n=6))
    analysis = Analysis(start)
    analysis.update(table)
    analysis.gap()  # analyses what is pending
    analysis.result()
    first = len(searches)
    analysis.result()
    assert (first, len(searches) - first) == (12, 1)  # the last pull is still open


def test_a_series_does_not_depend_on_how_its_samples_came():
    values = np.random.default_rng(0).normal(size=9001)
    pieces = SeriesAccumulator(1)
    for part in np.split(values, [1, 700, 2049, 2050, 8000]):
        pieces.update(part, part, part)
    assert pieces.read(9001).force == pytest.approx(values[:9000].reshape(-1, 8).mean(axis=1), abs=1e-6)


def test_five_steps_of_an_rna(shared_data):
    options = ["--columns", "force,extension", "--length-unit", "um", "--temperature", 298, "--json"]
    (pull,) = json.loads(workscape("analyze", shared_data / "rips/five_steps.csv", *options).stdout)["pulling"]["table"]
    assert [rip["force"] for rip in pull["rips"]] == pytest.approx([11.8, 14.8, 14.6, 26.8, 30.8], abs=0.5)


def test_titin_shows_its_sawtooth_and_not_its_detachment(shared_data):
    rows = np.loadtxt((shared_data / "rips/ms-0422.004.dat").read_text().splitlines()[2052:])
    rips = rips_of(ripping.Curve(rows[:, 0], None, -1000 * rows[:, 1], [], []), "trap", force_offset=125)
    positions = np.array([rip.position for rip in rips])
    assert all(np.abs(positions - peak).min() < 3 for peak in (229, 270, 308, 341, 371, 401, 426))
    assert len(rips) <= 8
    assert positions.max() < 450


def test_first_rips_of_the_cd4_hairpin(shared_data):
    folder = shared_data / "hairpin-tweezers"
    options = ["--forward", folder / "u*", "--reverse", folder / "f*", "--columns", "_,trap,time,force"]
    detail = json.loads(workscape("analyze", *options, "--temperature", 298, "--json").stdout)["pulling"]
    assert detail["unfolding_forces"]["mean"]["value"] == pytest.approx(16.25, abs=0.15)
    assert detail["refolding_forces"]["mean"]["value"] == pytest.approx(14.0, abs=0.15)
    assert all(pull["rips"] for pull in detail["table"])


@pytest.mark.parametrize(("cycles", "label"), [(1, "First unfolding force"), (3, "Mean first unfolding force")])
def test_the_force_of_a_single_rip_is_not_called_a_mean(cycles, label):
    result = analysed(*without_trap(instruments.pulls(1, n=cycles)))
    assert result.pulling.unfolding_forces.pulls == cycles
    assert (result.leading.name, result.leading.label) == ("pulling.unfolding_forces.mean", label)
