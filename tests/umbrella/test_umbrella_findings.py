import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.umbrella import codes, error_of, result_of, ripple, started, windows
from workscape.simulators.desa import DesaII
from workscape.soak.validation.comparison import analyse


def finding(result, code):
    return next(found for found in result.findings if found.code == code)


def advice(result, code):
    return next(given for given in result.advice if given.code == code)


def flat(x):
    return 0 * x


def test_a_hidden_slow_coordinate_is_inconsistent_between_the_wells():
    result = analyse(DesaII(), 0)
    low, high = finding(result, "inconsistent_windows").where
    assert result.verdict == "unreliable"
    assert -25 < low < high < 25


def test_one_window_on_another_landscape_is_located():
    data = windows()
    data["extension"][data["segment"] == 12] += 0.1
    result = result_of(data)
    low, high = finding(result, "inconsistent_windows").where
    assert 0 < low < 1.1 < high < 2.2
    assert all(12 in line.windows for line in result.umbrella.lines if not line.passed)
    assert "stiffness_mismatch" not in codes(result)
    mended = result_of(data, exclude=[12])
    assert (mended.verdict, mended.umbrella.windows[12].excluded) == ("converged", True)


def test_windows_far_apart_are_not_joined():
    result = result_of(windows([0, 50], stiffness=1.0, energy=flat), stiffness=1.0)
    low, high = finding(result, "disconnected").where
    assert result.verdict == "unreliable"
    assert 0 < low < 5 < 45 < high < 50
    assert 0 < advice(result, "next_window").position < 50
    for profile in result.profiles.values():
        assert np.ptp([x for x, energy in zip(profile.x, profile.energy, strict=True) if energy is not None]) < 10


def test_the_advised_window_closes_a_gap():
    centres = [-1.0, -0.75, -0.5, 1.1, 1.35]
    result = result_of(windows(centres, energy=flat), finished=False)
    assert codes(result) & {"disconnected", "poor_overlap"}
    assert result.verdict == "provisional"
    for _ in range(2):
        if result.verdict != "converged":
            centres.append(advice(result, "next_window").position)
            result = result_of(windows(centres, energy=flat))
    assert result.verdict == "converged"


def test_fluctuation_analysis_crosses_an_even_series_of_windows_that_do_not_overlap():
    def energy(x):
        return x**2 / 50

    result = result_of(windows(np.arange(8) * 3.0, energy=energy, count=50_000))
    assert (result.verdict, result.recommended.profile) == ("provisional", "fluctuation")
    assert "disconnected" in codes(result, "warning")
    assert error_of(result.profiles["fluctuation"], energy) < 0.3


def test_an_empty_bin_is_null():
    data = windows([0.0], count=20_000, energy=flat)
    kept = (data["extension"] < 0.1) | (data["extension"] >= 0.15)
    result = result_of({name: values[kept] for name, values in data.items()}, bin_width=0.05)
    profile = result.profiles["wham"]
    hole = int(np.argmin(np.abs(np.array(profile.x) - 0.125)))
    assert [profile.energy[hole], profile.low[hole], profile.high[hole]] == [None] * 3
    assert None not in (profile.energy[hole - 1], profile.energy[hole + 1])
    assert result.verdict != "converged"


def test_a_bin_width_that_gives_too_many_bins_is_widened():
    result = result_of(windows(), bin_width=1e-5)
    note = finding(result, "wide_bins")
    assert (note.severity, note.asks_for) == ("info", ["bin_width"])
    assert note.values["width"] == result.umbrella.bin_width > 1e-3


def test_windows_beyond_the_limit_are_counted(monkeypatch):
    monkeypatch.setattr("workscape.analysis.umbrella.selection.MAX_WINDOWS", 15)
    assert finding(result_of(windows()), "too_many_windows").values["samples"] == 2 * 4000


def test_windows_outside_the_range_are_counted_and_left_out():
    result = result_of(windows(), range=[-1.0, 1.0])
    assert result.umbrella.outside == 8 * 4000
    rows = result_of(windows(), range=[-1.0, 1.0], restore=[0], exclude=[1]).umbrella.windows
    assert [(row.code, row.restorable) for row in rows[:2]] == [("outside_range", False), ("excluded_by_user", True)]
    assert [row.excluded for row in result.umbrella.windows] == [True] * 4 + [False] * 9 + [True] * 4
    assert error_of(result.profiles["wham"]) < 0.15


def test_a_lagging_molecule_shows_hysteresis():
    centres = np.linspace(-2, 2, 17)
    data = windows([*centres, *centres[::-1]])
    assert "hysteresis" not in codes(result_of(data))
    data["extension"] += np.where(data["segment"] < 17, -0.015, 0.015)
    result = result_of(data)
    assert "hysteresis" in codes(result, "error")
    assert result.umbrella.hysteresis.value == pytest.approx(25 * 0.03 * 3.75, rel=0.2)


def test_a_soft_trap_on_a_barrier_is_not_gaussian():
    result = result_of(windows(stiffness=8.0), stiffness=8.0)
    assert "non_gaussian_window" in codes(result)
    assert [result.umbrella.windows[j].gaussian for j in (2, 8)] == [True, False]
    assert (result.verdict, result.profiles["fluctuation"].verdict) == ("converged", "provisional")


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, 1e8, 40.0])
def test_a_bad_sample_is_counted_and_harms_nothing(value):
    data = windows()
    data["extension"][10_000] = value
    result = result_of(data)
    assert (result.verdict, codes(result)) == ("converged", {"invalid_samples"})
    assert result.umbrella.windows[2].samples == 3999
    assert len(result.profiles["wham"].x) < 400


@pytest.mark.parametrize("sample", [10_000, 32_767])
@pytest.mark.parametrize("with_segments", [False, True])
def test_a_glitch_in_the_trap_harms_nothing(sample, with_segments):
    data = windows()
    data["trap"][sample] = 1e6
    if not with_segments:
        del data["segment"]
    result = result_of(data)
    assert result.verdict == "converged"
    assert error_of(result.profiles["wham"]) < 0.15


def test_a_gap_is_reported_and_the_window_goes_on():
    analysis, data = started(), windows()
    analysis.update({name: values[:9000] for name, values in data.items()})
    analysis.gap()
    analysis.update({name: values[9500:] for name, values in data.items()})
    result = analysis.result()
    assert codes(result) == {"data_gap"}
    assert result.umbrella.windows[2].samples == 3500


@pytest.mark.parametrize("count", [20, 100, 100_000])
def test_equal_positions_are_a_stuck_sensor(count):
    result = result_of({"trap": np.zeros(count), "extension": np.full(count, 0.1)})
    assert (result.verdict, codes(result), result.profiles) == ("unreliable", {"stuck_sensor"}, {})


def test_a_sensor_that_sticks_for_a_while_loses_only_that_stretch():
    data = windows()
    data["extension"][32_500:32_800] = data["extension"][32_500]
    result = result_of(data)
    assert (result.verdict, codes(result)) == ("converged", {"stuck_sensor"})
    assert result.umbrella.windows[8].samples == 3700


def test_without_a_stiffness_nothing_is_guessed_unless_the_force_gives_it():
    data = windows()
    result = result_of(data, stiffness=None)
    assert (codes(result, "error"), result.profiles) == ({"stiffness_missing"}, {})
    result = result_of(data | {"force": 25 * (data["trap"] - data["extension"])}, stiffness=None)
    assert codes(result, "info") == {"stiffness_missing"}
    assert error_of(result.profiles["wham"]) < 0.15


@pytest.mark.parametrize("stated", [12.5, 20.0, 32.0, 50.0])
def test_a_wrong_stiffness_shows_in_the_overlaps(stated):
    result = result_of(windows(), stiffness=stated)
    assert "stiffness_mismatch" in codes(result, "error")
    assert result.umbrella.stiffness_ratio.value == pytest.approx(25 / stated, rel=0.04)


def test_a_force_channel_of_the_wrong_sign_is_named():
    data = windows()
    result = result_of(data | {"force": 25 * (data["extension"] - data["trap"])})
    assert "force_sign" in finding(result, "stiffness_mismatch").message


def test_drift_shows_within_the_windows():
    data = windows()
    data["extension"] += np.arange(len(data["trap"])) * 0.03 / 4000
    result = result_of(data)
    assert "drift" in codes(result)
    assert result.verdict != "converged"


@pytest.mark.parametrize("breaks_at", [40_000, 41_500, 43_900])
def test_windows_after_the_tether_breaks_are_left_out(breaks_at):
    def taut(x):
        return ripple(x) + 40 * x

    data, free = windows(energy=taut), windows(energy=flat)
    data["extension"][breaks_at:] = free["extension"][breaks_at:]
    result = result_of(data)
    assert codes(result, "warning", "error") == {"tether_lost"}
    assert [row.excluded for row in result.umbrella.windows] == [False] * 10 + [True] * 7
    assert error_of(result.profiles["wham"], taut) < 0.15
    assert {(row.code, row.restorable) for row in result.umbrella.windows[10:]} == {("tether_lost", True)}
    assert not result_of(data, restore=[16]).umbrella.windows[16].excluded


def test_wide_bins_are_never_converged():
    result = result_of(windows(), bin_width=0.4)
    assert (result.verdict, codes(result, "warning", "error")) == ("provisional", {"wide_bins"})


def test_a_sweep_far_too_fast_says_so():
    trap = np.linspace(0, 100, 2000)
    assert "short_windows" in codes(result_of({"trap": trap, "extension": trap + 0.1}), "warning")


def test_the_advised_number_of_samples_is_about_enough():
    early = result_of(windows(count=500), target_precision=0.2)
    count = (early.samples + advice(early, "more_samples").count) // 17
    assert result_of(windows(count=count // 2, seed=1), target_precision=0.2).verdict == "provisional"
    assert result_of(windows(count=count * 2, seed=1), target_precision=0.2).verdict == "converged"


def test_no_stop_while_the_windows_are_still_moving_on():
    result = result_of(windows([0.0, 0.25, 0.5]), finished=False)
    assert result.verdict == "provisional"
    assert advice(result, "next_window").position == pytest.approx(0.75)
    assert result_of(windows([0.0, 0.25, 0.5]), finished=False, range=[0.0, 0.5]).verdict == "converged"


def test_an_empty_run_waits():
    assert started().result().verdict == "waiting"


@settings(max_examples=100)
@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 17, 60, 300, 3000]),
    st.sampled_from([1e-9, 1.0, 25.0, 1e8]),
    st.sampled_from([None, 1e-4, 0.3, 1e3]),
    st.sampled_from([None, 0.7, 5.0]),
)
def test_any_input_gives_a_valid_result(seed, count, stiffness, width, period):
    rng = np.random.default_rng(seed)

    def channel():
        kinds = [
            rng.normal(size=count),
            np.zeros(count),
            np.linspace(-1, 1, count),
            np.arange(count) // rng.choice([20, 100, 700]),
            rng.integers(0, 2, count),
            rng.standard_cauchy(count),
            np.where(rng.random(count) < 0.1, np.nan, 1.0),
        ]
        return kinds[rng.integers(len(kinds))] * rng.choice([1e-12, 0.2, 1.0, 1.0, 1e6])

    trap = channel()
    data = {"trap": trap, "extension": trap * rng.integers(2) + channel()}
    for names in (["segment"], ["stiffness"], ["force"], ["trap_y", "extension_y"]):
        if rng.random() < 0.25:
            data |= {name: channel() for name in names}
    analysis = started(stiffness, bin_width=width, period=period)
    analysis.update(data)
    assert json.dumps(analysis.result().model_dump(), allow_nan=False)
