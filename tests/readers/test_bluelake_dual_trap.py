"""The differential force and the traps' separation, against exact answers and pylake's piezo tracking."""

import numpy as np
import pytest
from lumicks import pylake
from numpy.testing import assert_allclose

from support import instruments
from support.bluelake import SECOND, START, STEP, dual_trap
from support.recordings import load, said, warning_codes
from support.streams import analysed
from workscape.readers.formats import bluelake_traps

COUNT = 50000
SEPARATION = 1000 + 200 * np.abs(np.linspace(-1, 1, COUNT))
_RNG = np.random.default_rng(0)
TENSION = 2 + 15 * ((SEPARATION - 1000) / 200) ** 2 + _RNG.normal(0, 0.5, COUNT)
COMMON = _RNG.normal(0, 3, COUNT)


@pytest.fixture
def file(tmp_path):
    return dual_trap(tmp_path / "a.h5", SEPARATION, TENSION, COMMON)


def assert_separation(data, expected=SEPARATION):
    """The common motion cancels, so an exact camera gives an exact line."""
    assert_allclose(data["trap"], expected, atol=1e-6)


def test_the_default_is_the_tension_and_the_true_separation_at_full_rate(file):
    data, recording = load(file.path)
    assert_allclose(data["force"], TENSION, atol=1e-12)
    assert_separation(data)
    assert (recording.start.stiffness, warning_codes(recording)) == (0.12, [])
    assert not recording.start.settings.filtered
    assert "1.2500" in said(recording)
    assert "+0.60 times 'Force HF/Force 1x' -0.40 times 'Force HF/Force 2x'" in said(recording)


def test_the_extension_is_pylakes_piezo_distance_from_a_calibration_with_no_tether(file, tmp_path):
    empty = pylake.File(dual_trap(tmp_path / "empty.h5", SEPARATION, 0 * TENSION).path)
    tracking = pylake.PiezoTrackingCalibration(pylake.DistanceCalibration.from_file(empty))
    pulled = pylake.File(file.path)
    distance = tracking.piezo_track(pulled["Trap position"]["1X"], pulled.force1x, pulled.force2x)
    data, recording = load(file.path)
    assert_allclose(data["trap"] - data["force"] / recording.start.stiffness, 1e3 * distance.data, atol=1e-6)


def test_with_no_tether_a_noisy_camera_gives_pylakes_own_line(tmp_path):
    path = dual_trap(tmp_path / "a.h5", SEPARATION, 0 * TENSION, camera_noise=3).path
    file = pylake.File(path)
    assert_separation(load(path)[0], 1e3 * pylake.DistanceCalibration.from_file(file)(file["Trap position"]["1X"]).data)


@pytest.mark.parametrize("signs", [(-1, 1), (1, 1), (-1, -1)])
def test_tension_is_positive_whatever_the_detectors_signs(file, signs):
    file.continuous("Force HF/Force 1x", signs[0] * (TENSION + 0.2 * COMMON))
    file.continuous("Force HF/Force 2x", signs[1] * (TENSION - 0.3 * COMMON))
    data, _ = load(file.path)
    assert_allclose(data["force"], TENSION, atol=1e-12)
    assert_separation(data)


def test_a_given_sign_applies_to_the_second_traps_own(file):
    data, _ = load(file.path, settings={"force_sign": -1})
    assert_allclose(data["force"], -TENSION, atol=1e-12)
    assert_separation(data)


def test_a_mirror_that_counts_down_is_turned_round(file):
    assert_separation(load(file.continuous("Trap position/1X", 9 - SEPARATION / 700).path)[0])


def test_a_slow_mirror_does_not_slow_the_force(file):
    data, recording = load(file.continuous("Trap position/1X", SEPARATION[::10] / 1250, 10 * STEP).path)
    assert_allclose(data["force"], TENSION[:-9], atol=1e-12)
    assert_allclose(data["trap"], SEPARATION[:-9], atol=0.1)  # the mirror moves 0.08 nm between its samples
    assert "Interpolated at the 78125 Hz" in said(recording)


def test_lost_and_stray_frames_are_left_out_of_the_line(file):
    with pylake.File(file.path).h5 as opened:
        frames = opened["Distance/Distance 1"][:]
    frames["Value"][[5, 6, 40]] = 0, 0, 1.5
    data, recording = load(file.series("Distance/Distance 1", frames["Timestamp"], frames["Value"]).path)
    assert_separation(data)
    assert "3 lost or stray frames" in said(recording)


def test_a_long_file_is_surveyed_from_some_of_its_frames(file, monkeypatch):
    monkeypatch.setattr(bluelake_traps, "_MOST_ROWS", 30)
    data, recording = load(file.path)
    assert_separation(data)
    assert "in 25 frames" in said(recording)


def test_a_given_stiffness_is_used_for_the_line_in_its_own_units(file):
    file.without("Calibration")
    assert "--stiffness" in said(load(file.path)[1])
    file.continuous("Force HF/Force 1x", TENSION).continuous("Force HF/Force 2x", -TENSION)
    assert_separation(load(file.path, stiffness=120, length_unit="um")[0], SEPARATION / 1e3)
    assert_separation(load(file.path, stiffness="0.12 mN/m", temperature="25C")[0])


@pytest.mark.parametrize(
    ("stamps", "values"),
    [(START + STEP * np.arange(0, COUNT, 500), np.zeros(100)), (START + 9 * SECOND + np.arange(100), np.ones(100))],
    ids=["lost", "later"],
)
def test_without_the_camera_the_mirror_is_used_with_a_warning(file, stamps, values):
    data, recording = load(file.series("Distance/Distance 1", stamps, values).path)
    assert_allclose(data["force"], TENSION, atol=1e-12)
    assert warning_codes(recording) == ["mirror_position"]
    assert "only 0 frames" in said(recording)


def test_without_the_mirror_the_force_is_averaged_onto_the_camera(file):
    data, recording = load(file.without("Trap position").path)
    assert recording.start.settings.filtered
    assert_allclose(data["force"], TENSION.reshape(-1, 500).mean(axis=1)[:-1])
    assert_allclose(data["extension"] + data["force"] / 0.12, SEPARATION.reshape(-1, 500).mean(axis=1)[:-1])


def test_a_resting_mirror_gives_a_constant_separation(tmp_path):
    hopping = np.where(np.arange(COUNT) // 3000 % 2, 14.0, 13.0)
    file = dual_trap(tmp_path / "a.h5", np.full(COUNT, 1100.0), hopping, COMMON)
    data, _ = load(file.path)
    assert_allclose(data["force"], hopping)
    assert_separation(data, 1100)


def test_a_separation_that_changes_under_a_resting_mirror_is_not_called_constant(file):
    data, recording = load(file.continuous("Trap position/1X", np.ones(COUNT)).path)
    assert "extension" in data
    assert "while the mirror rests" in said(recording)


def test_a_surface_assay_is_pulled_by_the_stage_against_one_trap(file):
    file.without("Distance").continuous("Force HF/Force 2x", 0.3 * COMMON)
    file.continuous("Trap position/1X", np.ones(COUNT)).continuous("Nanostage position/X", SEPARATION / 1e3)
    data, recording = load(file.path)
    assert_allclose(data["force"], TENSION + 0.2 * COMMON)
    assert_separation(data)
    assert recording.start.stiffness == 0.2
    assert "idle trap" in said(load(file.path, map={"force": "Force 2x"})[1], "stiffness_unknown")


def test_two_of_four_traps_are_found_by_their_forces(file):
    file.calibrate(3, 0.5).discard(4).continuous("Force HF/Force 3x", COMMON).continuous(
        "Force HF/Force 4x", TENSION / 900
    )
    data, recording = load(file.path)
    assert_allclose(data["force"], TENSION, atol=1e-12)
    assert recording.start.stiffness == 0.12


@pytest.mark.parametrize(("gain", "size"), [(1.3, "a factor of 1.30"), (3, "more than a factor of 2")])
def test_traps_that_disagree_are_named(file, gain, size):
    assert size in said(load(file.continuous("Force HF/Force 1x", gain * TENSION).path)[1], "traps_disagree")


def test_one_bead_at_full_rate_is_preferred_to_a_slow_differential_force(file):
    stamps = START + STEP * np.arange(500, COUNT + 1, 500)
    file.without("Force HF/Force 2x").series("Force LF/Force 2x", stamps, -TENSION.reshape(-1, 500).mean(axis=1))
    data, recording = load(file.path)
    assert_allclose(data["force"], TENSION + 0.2 * COMMON)
    assert "One bead's force" in said(recording)


def test_a_hairpin_gives_its_exact_free_energy_with_no_options(tmp_path):
    case = instruments.dual_trap(3, n=20, force="differential")
    trap, force = case.table["trap"], case.table["force"]
    common = np.random.default_rng(4).normal(0, np.sqrt(instruments.KT / 0.4), len(trap))
    file = dual_trap(tmp_path / "a.h5", trap, force, common, kappas=(0.2, 0.2), step=50000, frame=200, camera_noise=2)
    ends = np.percentile(trap, [5, 95]).round()
    data, recording = load(file.path, temperature=None, settings={"range": tuple(ends)})
    estimate = analysed(recording.start, data)["delta_f"]["bar"]
    exact = np.diff(case.exact["A"](ends))[0]
    assert estimate["value"] == pytest.approx(exact, abs=1.0)  # 4 standard errors of 40 works that scatter by 1.5 kT
