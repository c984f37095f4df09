"""Each flaw does to the samples what its name says, and by as much."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from workscape.simulators import MODELS, Flawed, Flaws
from workscape.simulators.disturbances import Wander
from workscape.simulators.model import KT

# In series with the trap, the tether has 0.08 pN/nm. It opens by 18 nm, and is folded at 13 pN and open at 17.
LINEAR = MODELS["dna-hairpin"](handles="linear", pulls=10, sample_rate=2000, rate=10)
HOPPING = MODELS["hairpin-hopping"](handles="linear", holds=1, seconds=200, sample_rate=1000, rate=30)


def table(model, **flaws):
    blocks = list(Flawed(model, Flaws(**flaws)).blocks(3))
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def rest_lengths(model, part):
    """The length that a single linear tether would have at zero force, over this `part` of each pull."""
    return np.array([np.mean((block["trap"] - block["force"] / 0.08)[part]) for block in model.blocks(3)])


def test_averaging_gives_the_means_at_the_lower_rate_and_keeps_segments_apart():
    plain, seen = table(LINEAR), table(LINEAR, average=7)
    np.testing.assert_allclose(seen["force"], plain["force"][: 7 * len(seen["force"])].reshape(-1, 7).mean(axis=1))
    assert len(seen["force"]) == len(plain["force"]) // 7
    assert Flawed(LINEAR, Flaws(average=8)).start().sample_rate == 250
    forward = table(replace(LINEAR, directions="forward"), average=7)
    assert np.array_equal(np.diff(forward["trap"]) < 0, np.diff(forward["segment"]) > 0)


def test_trap_noise_and_common_motion_add_their_variance_to_one_channel():
    plain, noisy, dual = table(LINEAR), table(LINEAR, trap_noise=0.3), table(LINEAR, common_motion=True)
    assert np.std(noisy["trap"] - plain["trap"]) == pytest.approx(0.3, rel=0.02)
    assert np.var(dual["force"] - plain["force"]) == pytest.approx(KT * 0.1, rel=0.03)
    assert np.array_equal(noisy["force"], plain["force"]) and np.array_equal(dual["trap"], plain["trap"])


def test_wander_has_equal_power_in_each_decade_and_no_jumps_between_blocks():
    wander, time = Wander(np.random.default_rng(0)), np.arange(400_000) / 200
    noise = np.concatenate([wander.at(part) for part in np.array_split(time, 300)])
    power, frequency = 2 * np.abs(np.fft.rfft(noise) / len(noise)) ** 2, np.fft.rfftfreq(len(noise), 1 / 200)
    for lowest in (0.05, 0.5):  # two of the nine paths fall in each decade
        assert power[(frequency > lowest) & (frequency < 10 * lowest)].sum() == pytest.approx(2 / 9, rel=0.2)
    fine = np.concatenate([wander.at(2000 + part / 1e5) for part in np.array_split(np.arange(5000), 50)])
    assert np.abs(np.diff(fine)).max() < 0.005
    added = table(LINEAR, wander=2)["force"] - table(LINEAR)["force"]
    assert 0.1 < added.std() < 0.25


def trap_zeros(model, seed=3, **flaws):
    """The time (s) of each forward pull's first 200 samples, and the trap's zero (nm) that their force shows."""
    blocks = list(Flawed(model, Flaws(**flaws)).blocks(seed))
    times = (np.cumsum([0] + [len(block["trap"]) for block in blocks[:-1]]) + 100) / model.sample_rate
    zeros = np.array([np.mean((block["force"] / 0.08 - block["trap"])[:200]) for block in blocks])
    forward = np.array([block["trap"][-1] > block["trap"][0] for block in blocks])
    return times[forward], zeros[forward]


@pytest.mark.parametrize("options", [{}, {"directions": "forward", "wait": 0.2}, {"high_force": 17}])
def test_a_drifting_trap_moves_the_branch_about_its_mean_zero_and_reads_as_if_still(options):
    model = replace(LINEAR, pulls=60, below=70, **options)
    seconds = len(table(model)["trap"]) / 2000
    assert model.sample_count == pytest.approx(2000 * seconds, rel=0.01 if model.high_force else 0)
    times, zeros = trap_zeros(model, trap_drift=0.1)
    slope, halfway = np.polyfit(times - seconds / 2, zeros, 1)
    assert slope == pytest.approx(0.1, rel=0.05) and abs(halfway) < 0.15
    if model.high_force is None:
        assert np.array_equal(table(model, trap_drift=0.1)["trap"], table(model)["trap"])


def test_a_wandering_trap_spans_its_size_slowly_about_its_mean_zero_and_differs_with_the_seed():
    model = replace(LINEAR, pulls=100, below=80, speed=200)
    first, second = (trap_zeros(model, seed, trap_wander=12)[1] for seed in (3, 4))
    for zeros in (first, second):
        assert np.ptp(zeros) == pytest.approx(12, abs=1.2) and abs(zeros.mean()) < 0.2
        assert np.corrcoef(zeros[1:], zeros[:-1])[0, 1] > 0.8
    assert np.std(first - second) > 1


def test_a_molecule_that_hops_feels_the_trap_drift():
    seen = table(HOPPING, trap_drift=0.06)
    assert np.ptp(seen["trap"]) == 0
    zero = 0.06 * (np.arange(200_000) / 1000 - 100)
    opened = (seen["trap"] + zero - seen["force"] / 0.08) / 18
    expected = expit(0.08 * 18 * zero / KT)
    np.testing.assert_allclose(opened.reshape(5, -1).mean(axis=1), expected.reshape(5, -1).mean(axis=1), atol=0.05)


def test_the_exact_free_energy_is_over_a_range_that_every_drifted_pull_covers():
    model = replace(LINEAR, pulls=40, rate=300)  # so fast that a pull loses next to no work
    flawed = Flawed(model, Flaws(trap_drift=-0.1, trap_wander=2))
    start, (low, high) = flawed.start(), model.trap_range
    assert start.settings.range == pytest.approx((low + 6, high - 6), abs=0.01)
    assert start.exact.delta_f == pytest.approx(np.ptp(model.trap_energy(np.array(start.settings.range))), abs=1e-3)
    seen = table(model, trap_drift=-0.1, trap_wander=2)
    inside = (seen["trap"] > start.settings.range[0]) & (seen["trap"] < start.settings.range[1])
    assert seen["force"][inside].mean() * np.ptp(start.settings.range) / KT == pytest.approx(
        start.exact.delta_f, abs=0.3
    )
    lost = Flawed(model, Flaws(trap_drift=2)).start()
    assert lost.settings.range is None and lost.exact.delta_f is None


@pytest.mark.parametrize(("samples", "force_lag"), [(3, 3), (2.25, 3), (-1.5, 0)])
def test_a_delay_pairs_each_force_with_a_later_position_and_filters_no_noise(samples, force_lag):
    plain, seen = table(LINEAR), table(LINEAR, delay=samples / 2000)
    now = np.arange(3, len(plain["trap"]) - 3)
    np.testing.assert_allclose(seen["force"][now + force_lag], plain["force"][now])
    later = np.interp(now + samples, np.arange(len(plain["trap"])), plain["trap"])
    np.testing.assert_allclose(seen["trap"][now + force_lag], later)


def test_a_delay_carries_nothing_across_the_gap_between_segments():
    seen = table(replace(LINEAR, directions="forward"), delay=0.0052)
    assert seen["force"].reshape(10, -1)[:, :12].mean(axis=1).max() < 12.5
    assert np.array_equal(np.diff(seen["trap"]) < 0, np.diff(seen["segment"]) > 0)


def test_drag_follows_the_traps_velocity_and_is_nothing_at_rest():
    model = replace(LINEAR, wait=0.1)
    added = (table(model, drag=2e-3)["force"] - table(model)["force"]).reshape(10, 2, -1)
    np.testing.assert_allclose(added[:, 0, :2000], 0.2)
    np.testing.assert_allclose(added[:, 1, :2000], -0.2)
    np.testing.assert_allclose(added[:, :, 2001:], 0, atol=1e-9)
    holds = replace(HOPPING, holds=3, seconds=1, segments=False)
    np.testing.assert_allclose(table(holds, drag=2e-3)["force"], table(holds)["force"])


def test_a_surface_pushes_back_and_holds_the_probe_until_it_is_pulled_off():
    afm = replace(LINEAR, stiffness=5, pulls=100, speed=500)
    afm = replace(afm, below=afm.coexistence_trap + 5)
    seen = table(afm, surface=0, adhesion=20)
    pressed = seen["trap"] < 0
    np.testing.assert_allclose(seen["force"][pressed], 5 * seen["trap"][pressed], atol=1.5)
    held = np.where(seen["force"] != table(afm)["force"], seen["force"], 0).reshape(100, 2, -1).max(axis=2)
    assert held[:, 0].mean() == pytest.approx(20, abs=4 * 20 / np.sqrt(100)) and held[:, 1].max() < 1.5


def test_fishing_a_break_and_a_new_molecule_come_in_order():
    model = replace(LINEAR, fishing=2, break_cycle=4, shift=6)
    blocks = list(model.blocks(3))
    tethered = [block["force"][-20:].mean() > 5 for block in blocks]
    assert tethered == [False] * 4 + [True] * 8 + [False] * 6 + [True] * 10
    assert blocks[12]["force"][:900].mean() > 10
    assert blocks[0]["force"].var() == pytest.approx(KT * 0.1, rel=0.15)
    folded = rest_lengths(model, slice(200))[::2]
    assert (folded[2:6].mean(), folded[9:].mean()) == pytest.approx((0, 6), abs=0.6)


def test_a_second_tether_adds_its_stiffness_until_it_breaks():
    model = replace(LINEAR, second_tether=3, shift=0)
    slopes = [np.mean((block["force"] / block["trap"])[:200]) for block in model.blocks(3)][::2]
    assert slopes == pytest.approx([0.1 * 0.8 / 0.9] * 4 + [0.08] * 6, rel=0.01)


def test_failed_refolds_and_misfolds_come_in_their_shares():
    model = replace(LINEAR, pulls=200, below=70, speed=200, sample_rate=1000, failed_refolds=0.2, misfolds=0.3)
    lengths = rest_lengths(model, slice(60))[::2]
    for length, share in ((0, 0.5), (0.4 * 18, 0.3), (18, 0.2)):
        assert np.mean(abs(lengths - length) < 2) == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 200))


def test_force_limits_turn_the_pulls_and_leave_the_range_to_the_analysis():
    model = replace(LINEAR, low_force=13, high_force=17, wait=0.05)
    turns = [block["force"][-100:].mean() for block in model.blocks(3)]
    assert turns == pytest.approx([17, 13] * 10, abs=0.35)
    assert np.abs(np.diff(table(model)["trap"])).max() < 0.051
    assert model.start().settings.range is None and model.start().exact.delta_f is None


@pytest.mark.parametrize("options", [{"low_force": 15, "high_force": 12}, {"fishing": -1}, {"misfolds": 1.1}])
def test_impossible_mishaps_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        replace(LINEAR, **options)


@pytest.mark.parametrize(
    ("model", "flaws", "cause"),
    [
        (LINEAR, {"average": 0}, "1 or more"),
        (LINEAR, {"adhesion": 5}, "needs a surface"),
        (MODELS["clamp-release"](), {"average": 2}, "takes only"),
        (LINEAR, {"trap_wander": -1}, "0 or more"),
        (LINEAR, {"drag": float("nan")}, "finite"),
        (LINEAR, {"delay": 1}, "in seconds"),
        (MODELS["rna-hairpin"](), {"trap_drift": 0.1}, "need dna-hairpin"),
        (MODELS["desa-i"](), {"delay": 0.001}, "pulls or hops"),
    ],
)
def test_impossible_flaws_are_named(model, flaws, cause):
    with pytest.raises(ValueError, match=cause):
        Flawed(model, Flaws(**flaws))
