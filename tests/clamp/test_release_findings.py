import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.releases import START, analysed, codes, errors, spring_paths, spring_table, table
from workscape.analysis import Analysis
from workscape.analysis.clamp import selection


def listed(result):
    return [(release.index, release.code) for release in result.clamp_release.excluded_releases]


@pytest.mark.parametrize("count", [0, 1, 2, 9, 18])
@pytest.mark.parametrize("finish", [False, True])
def test_the_first_releases_give_no_false_certainty(count, finish):
    result = analysed({name: values[: 9 * count] for name, values in spring_table().items()}, finish)
    assert result.verdict in ("waiting", "provisional")
    assert result.advice
    if result.profiles:
        assert errors(result, np.zeros_like)[1].min() > 0.5


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_an_invalid_sample_costs_its_own_release_only(value):
    data = spring_table(50)
    expected = analysed(data, exclude=[7])
    data["extension"][7 * 9 + 4] = value
    result = analysed(data)
    assert codes(result) == {"invalid_samples"}
    assert (result.clamp_release.excluded, listed(result)) == (1, [(7, "invalid_samples")])
    assert listed(expected) == [(7, "excluded_by_user")]
    assert result.profiles == expected.profiles


def test_a_wild_sample_is_counted_outside_the_histograms():
    data = spring_table(50)
    expected = analysed(data).profiles["clamp_release"].energy
    data["extension"][100] = 1e8
    result = analysed(data)
    assert codes(result) == {"far_samples"}
    np.testing.assert_allclose(result.profiles["clamp_release"].energy, expected, atol=0.05)


@pytest.mark.parametrize(("resume", "lost"), [(96, [10]), (111, [10, 11]), (108, [10])])
def test_a_gap_costs_the_releases_that_it_touches(resume, lost):
    data, analysis = spring_table(50), Analysis(START)
    analysis.update({name: values[:93] for name, values in data.items()})
    analysis.gap()
    analysis.update({name: values[resume:] for name, values in data.items()})
    result = analysis.result()
    assert listed(result) == [(index, "data_gap") for index in lost]
    assert codes(result) == codes(result, "warning") == {"data_gap"}


@pytest.mark.parametrize("length", [10, 100])
def test_a_hundred_equal_positions_are_a_stuck_sensor(length):
    data = {"trap": np.zeros(100), "extension": np.full(100, 0.3), "segment": np.arange(100) // length}
    assert codes(analysed(data), "error") == {"stuck_sensor"}
    assert "stuck_sensor" in codes(analysed(data, finish=False))


def test_a_sensor_stuck_for_a_while_costs_those_releases_unless_restored():
    data = spring_table(50)
    data["extension"][901:1001] = 0.25
    result = analysed(data)
    assert listed(result) == [(index, "stuck_sensor") for index in range(100, 112)]
    assert not codes(result, "error")
    assert analysed(data, restore=[100]).clamp_release.excluded == 11


def test_a_coarse_sensor_is_not_called_stuck():
    clamp = np.tile([0.0, 1.0, 2.0], 100)
    paths = spring_paths(clamp, 200, np.random.default_rng(0), memory=0.9995)
    assert "stuck_sensor" not in codes(analysed(table(clamp, np.round(paths * 10) / 10)))


def test_releases_that_break_the_protocol_are_listed():
    data = spring_table(50)
    data["trap"][9 * 5 + 4 : 9 * 6] += 2
    data["extension"][9 * 8] += 20
    data["segment"][-1] += 1
    assert listed(analysed(data)) == [(5, "clamp_moved"), (8, "not_at_clamp"), (450, "too_short")]


def test_a_release_is_restorable_only_if_restoring_brings_it_back():
    data = spring_table(50)
    data["trap"][9 * 3 + 4 : 9 * 4] += 2
    data["extension"][9 * 7 + 4] = np.nan
    data["extension"][9 * 8 : 9 * 10 : 9] += 20
    data["extension"][901:1001] = 0.25
    data["segment"][-1] += 1
    rows = analysed(data, range=[-1.2, 1.2]).clamp_release.excluded_releases
    restored = analysed(data, range=[-1.2, 1.2], restore=[row.index for row in rows])
    assert {row.code for row in rows if row.restorable} == {"clamp_moved", "stuck_sensor"}
    assert {row.code for row in rows if not row.restorable} >= {"invalid_samples", "too_short", "stuck_sensor"}
    before = analysed(data, range=[-1.2, 1.2]).clamp_release.releases
    assert restored.clamp_release.releases - before == sum(row.restorable for row in rows)
    assert all(row.restorable for row in analysed(data, exclude=[7]).clamp_release.excluded_releases if row.index == 7)


def test_distant_clamps_are_not_joined():
    near, far = spring_table(50, positions=(-1, 0, 1)), spring_table(50, positions=(0, 1), seed=1)
    far = {"trap": far["trap"] + 50, "extension": far["extension"] + 50, "segment": far["segment"] + 1000}
    result = analysed({name: np.concatenate([near[name], far[name]]) for name in near})
    assert [(finding.code, finding.where) for finding in result.findings] == [("disconnected", (1.0, 50.0))]
    assert result.verdict == "unreliable"
    assert [value is None for value in result.profiles["clamp_release"].energy] == [False] * 3 + [True] * 2
    assert result.advice[0].code == "next_clamp"
    assert 1 < result.advice[0].position < 50


def test_transitions_one_way_only_link_nothing():
    result = analysed(spring_table(300, positions=(0, 1, 12), samples=20))
    assert codes(result, "error") == {"disconnected"}
    assert result.profiles["clamp_release"].energy[2] is None


def test_clamps_outside_the_range_are_counted():
    result = analysed(spring_table(50), range=[-1, 1])
    assert result.profiles["clamp_release"].x == [-1, -0.5, 0, 0.5, 1]
    assert (result.clamp_release.outside, result.clamp_release.excluded) == (200, 0)


@pytest.mark.parametrize(("offset", "noise"), [(0.2, 0.0), (0.0, 0.25)])
def test_a_small_offset_or_detector_noise_is_corrected(offset, noise):
    """Left alone, the offset tilts this profile by over 1 kT, and the noise flattens it by 0.2 kT."""
    data = spring_table(4000)
    data["extension"] += offset + noise * np.random.default_rng(1).standard_normal(len(data["trap"]))
    result = analysed(data)
    assert codes(result) == codes(result, "warning") == {"clamp_offset"}
    assert np.abs(errors(result, lambda x: x**2 / 2)[0]).max() < 0.12


@pytest.mark.parametrize(("offset", "noise"), [(5.0, 0.0), (0.0, 0.8)])
def test_a_large_offset_or_much_noise_is_unreliable(offset, noise):
    data = spring_table()
    data["extension"] += offset + noise * np.random.default_rng(1).standard_normal(len(data["trap"]))
    assert "clamp_offset" in codes(analysed(data), "error")


def test_a_push_at_release_shows_as_lag_dependence():
    data = spring_table(1000)
    lag = np.arange(len(data["trap"])) % 9
    data["extension"] += np.where(lag > 0, 0.3 * 0.6**lag, 0)
    assert codes(analysed(data), "error") == {"lag_dependence"}


def test_a_molecule_that_changes_shows_as_drift():
    data = spring_table(1000)
    late = data["segment"] > 4500
    data["extension"][late] += 1 - 0.8 ** (np.arange(len(late)) % 9)[late]  # the spring now rests at 1 nm
    assert codes(analysed(data), "error") == {"drift"}


def test_releases_beyond_the_limit_are_reported(monkeypatch):
    monkeypatch.setattr(selection, "MAX_RELEASES", 400)
    result = analysed(spring_table(50))
    assert result.clamp_release.releases == 400
    assert "too_many_releases" in codes(result)


VALUES = st.one_of(st.floats(), st.floats(-3, 3), st.sampled_from([0.0, 1.0, 1e-40, 1e9, -1e9]))


@settings(max_examples=80)
@given(
    st.lists(st.tuples(VALUES, st.lists(VALUES, min_size=1, max_size=6), st.integers(1, 40)), min_size=1, max_size=8),
    st.sampled_from([{}, {"bin_width": 1e-20}, {"bin_width": 1e12}, {"range": [-1, 1]}]),
    st.booleans(),
)
def test_any_samples_give_a_valid_document(releases, options, from_clamp):
    rows = [(clamp, [clamp] * from_clamp + path) for clamp, path, repeats in releases for _ in range(repeats)]
    lengths = [len(path) for _, path in rows]
    data = {
        "trap": np.repeat([clamp for clamp, _ in rows], lengths),
        "extension": np.concatenate([path for _, path in rows]),
        "segment": np.repeat(np.arange(len(rows)), lengths),
    }
    result = analysed(data, **options)
    json.dumps(result.model_dump(), allow_nan=False)
    detail = result.clamp_release
    assert detail.releases + detail.excluded + detail.outside == len(rows)
