"""The molecule's own numbers from pulls, against exact answers and on real data."""

from dataclasses import replace

import numpy as np
import pytest

from support.cases import analysed, changed, near
from support.instruments import HAIRPIN, KT, Case, pulls, start
from support.pulls import START, codes, result_of
from workscape.estimators.states.coexistence import TwoBranches, find_coexistence
from workscape.estimators.states.rates import barrier_is_gone, dudko_hummer_szabo
from workscape.simulators import MODELS

Hairpin = MODELS["dna-hairpin"]


@pytest.mark.parametrize(
    "model",
    [
        Hairpin(pulls=60, sample_rate=3000),
        Hairpin(pulls=60, sample_rate=2000, stiffness=0.25, coexistence_force=9, step=12, barrier_position=0.3, rate=5),
        Hairpin(pulls=120, sample_rate=2000, below=20, above=14),
    ],
)
def test_worm_like_handles_cancel_and_the_rates_are_those_at_constant_force(model):
    result = result_of(model.start().revised({"stiffness": None}), model.blocks(0), chain=model.chain)
    folding = result.folding
    for name in ("coexistence_force", "step", "delta_g0", "rate", "x_unfold", "x_fold"):
        assert near(getattr(folding, name), getattr(model, name)), name
    assert result.verdict == folding.delta_g0.verdict == "converged"
    assert "folding free energy" in result.advice[-1].message


def test_without_a_chain_the_result_says_what_is_needed():
    result = analysed(pulls(0, n=10, rate=2e3))
    assert result.folding.delta_g0 is None and "chain_needed" in codes(result)


@pytest.mark.parametrize("step", [9.0, 11.0])
def test_hops_too_fast_to_follow_give_the_force_and_step_but_no_rate(step):
    tether = replace(HAIRPIN, rest=(0.0, step), g=(0.0, 14 * step / KT))
    folding = analysed(pulls(0, n=20, rate=1e4, tether=tether)).folding
    assert near(folding.coexistence_force, 14) and near(folding.step, step) and folding.rate.value is None


def test_a_tether_that_never_rips_has_no_folding():
    assert analysed(pulls(0, n=10, rate=4e3, centre=100, half=40)).folding is None


def test_pulls_with_no_clock_give_no_rate():
    case = changed(pulls(0, n=20, rate=2e3))
    del case.start["sample_rate"]
    folding = analysed(case).folding
    assert near(folding.coexistence_force, 14) and folding.rate.value is None


def unfoldings(seed, speeds, count, log_rate, end):
    """Forward pulls on a tether of 1 pN/nm that opens by 10 nm for good, at the rate exp(log_rate(force))."""
    rng, trap = np.random.default_rng(seed), np.linspace(0, end, 400)
    pieces, now = [], 0.0
    for segment, speed in enumerate(np.repeat(speeds, count)):
        wait = (trap[1] - trap[0]) / speed
        opened = np.cumsum(np.exp(log_rate(trap)) * wait) > rng.exponential()
        force = trap - 10 * opened + rng.normal(0, 0.5, len(trap))
        pieces.append([trap, force, now + wait * np.arange(len(trap)), np.full(len(trap), segment)])
        now += wait * len(trap)
    return Case(dict(zip(("trap", "force", "time", "segment"), np.hstack(pieces), strict=True)), START, {})


def test_pulls_that_end_before_the_rip_count_towards_the_rate():
    result = analysed(unfoldings(0, [100.0], 300, lambda force: -8 + force / KT, end=46))
    assert 100 < result.pulling.rates.unfolding.departures < 200
    assert near(result.folding.x_unfold, 1.0) and result.folding.x_unfold.high < 1.4  # dropping them gives 1.5
    assert result.pulling.rates.barrier is None


def test_the_barrier_is_fitted_where_the_rates_bend():
    def log_rate(force):
        u = np.maximum(1 - 2 / 3 * force / KT / 20, 1e-6)
        return -10 + 0.5 * np.log(u) + 20 * (1 - u**1.5)

    barrier = analysed(unfoldings(0, [3.0, 100.0, 3000.0], 250, log_rate, end=110)).pulling.rates.barrier
    assert near(barrier.height, 20) and near(barrier.distance, 1.0) and near(barrier.log10_rate, -10 / np.log(10))
    assert barrier.height.high < 30


def first_passage_log_rate(force):
    """Exact, for diffusion over a linear-cubic barrier of 20 kT at 1 nm, whose rate at zero force is exp(-10)."""
    x = np.linspace(-1.6, 1.6, 800)
    energy = 20 * (1.5 * x - 2 * x**3) - np.append(0, force)[:, None] / KT * x
    time = (np.exp(energy) * np.cumsum(np.exp(-energy), axis=1)).sum(axis=1)
    return -10 + np.log(time[0] / time[1:])


def test_no_barrier_is_given_when_many_pulls_outrun_it():
    log_rates = first_passage_log_rate(np.linspace(0, 170, 400))
    slow, fast = (
        analysed(unfoldings(0, speeds, 120, lambda _: log_rates, end=170)).pulling.rates
        for speeds in ([3.0, 100.0, 3000.0], [30.0, 3000.0, 1e5])
    )
    assert near(slow.barrier.height, 20) and near(slow.barrier.distance, 1.0)
    assert fast.unfolding.departures > 300 and fast.barrier is None  # its distance would be 10 to 20% short


@pytest.mark.parametrize("height", [2.0, 20.0, 150.0])
def test_the_barriers_law_never_falls_with_force_and_is_held_only_at_its_peak(height):
    force = np.linspace(0, 2 * height, 20_001)
    u = (1 - 2 / 3 * force / height).clip(min=1e-12)
    formula = 0.5 * np.log(u) + height * (1 - u**1.5)
    held = dudko_hummer_szabo(force, 0.0, 1.0, 1 / height)
    assert held == pytest.approx(np.maximum.accumulate(formula), abs=1e-4)
    assert abs(barrier_is_gone(force, 1.0, 1 / height).argmax() - formula.argmax()) <= 1


@pytest.fixture(scope="module")
def cd4(shared_data):
    files = [(kind, number) for kind in "uf" for number in range(1, 96, 2)]
    return [np.loadtxt(shared_data / "hairpin-tweezers" / f"{k}{n}.txt")[:: 1 if k == "u" else -1] for k, n in files]


def test_a_branch_that_bends_across_the_other_far_from_the_rip_hides_no_coexistence():
    trap = np.linspace(0, 100, 201)
    folded, unfolded = 0.02 * trap + 2, 0.02 * (trap - 18) + 2
    energy = np.trapezoid(np.where(trap < 60, folded, np.where(trap < 78, 3.2, unfolded)), trap)
    bent = unfolded + 0.0004 * np.maximum(50 - trap, 0) ** 2 / 2
    found = find_coexistence(TwoBranches(trap, folded[None], bent[None], (0, 100), np.array([energy])))
    assert (found.force[0], found.step[0]) == pytest.approx((3.2, 18))


@pytest.mark.parametrize("pulls_a_segment", [1, 48])
def test_the_cd4_hairpin(cd4, pulls_a_segment):
    table = dict(zip(("trap", "time", "force"), np.concatenate(cd4)[:, 1:].T, strict=True))
    table["segment"] = np.repeat(np.arange(96) // pulls_a_segment, [len(rows) for rows in cd4])
    chain = {"contour_length": 25.96, "persistence_length": 1.35, "folded_length": 2}
    result = analysed(Case(table, start("pulling"), {}), range=[-160, -60], chain=chain)
    assert (result.pulls.forward, result.pulls.reverse, result.verdict) == (48, 48, "converged")
    assert result.delta_f["bar"].value == pytest.approx(349.84, abs=0.005)
    assert result.folding.delta_g0.value == pytest.approx(50.7, abs=0.4)
    assert result.folding.coexistence_force.value == pytest.approx(15.12, abs=0.1)
    assert 0.8 < result.folding.rate.value < 1.6
    assert 8 < result.folding.x_unfold.value < 12 and 8 < result.folding.x_fold.value < 12
    assert result.folding.step.value == pytest.approx(np.mean([step_across_rips(rows) for rows in cd4]), abs=0.2)


def step_across_rips(rows):
    """From parallel lines through the 15 nm on either side of one pull's rips, clear of the rows shuffled there."""
    trap, force = rows[(rows[:, 1] > -160) & (rows[:, 1] < -50)][:, [1, 3]].T
    level = force - 0.07 * trap
    folded = level > (np.median(level[trap < -130]) + np.median(level[trap > -70])) / 2
    first, last = trap[~folded].min() - 1, trap[folded].max() + 1
    used = ((trap < first) & (trap > first - 15)) | ((trap > last) & (trap < last + 15))
    slope, _, jump = np.linalg.lstsq(np.column_stack([trap, trap * 0 + 1, trap > last])[used], force[used])[0]
    return -jump / slope


def test_only_the_last_molecule_of_the_fishing_run_is_used(shared_data):
    time, trap, force = np.loadtxt(shared_data / "fishing-tweezers" / "All_Time_Dist_Force.txt").T
    result = analysed(Case({"time": time, "trap": trap, "force": force}, start("pulling"), {}))
    assert [row.index for row in result.pulling.table if not row.excluded] == [11, 12]
    assert [row.index for row in result.pulling.table if row.molecule is not None] == [11, 12, 13]
    assert result.delta_f["bar"].value == pytest.approx(6500, rel=0.02) and "drift" not in codes(result)
