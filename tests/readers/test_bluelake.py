"""Bluelake's channels and clocks, read through us and through lumicks.pylake."""

from itertools import pairwise

import h5py
import numpy as np
import pytest
from lumicks import pylake
from numpy.testing import assert_allclose, assert_array_equal

from support.bluelake import SECOND, START, STEP, BluelakeFile
from support.recordings import load, said, warning_codes
from workscape.readers import ReadError
from workscape.readers.findings import Notes
from workscape.readers.formats import bluelake_timeline
from workscape.readers.formats.detection import open_source
from workscape.readers.options import Options

COUNT = 20000
FRAMES = START + 3_000_000 + 10_000_000 * np.arange(26)


def noise(path, *, version=2, mirror_step=STEP, frames=FRAMES):
    """One calibrated trap, whose channels have nothing to do with each other."""
    rng = np.random.default_rng(0)
    file = BluelakeFile(path / "a.h5", version).calibrate(2, 0.2).curve("7", FRAMES[4], FRAMES[9])
    file.continuous("Force HF/Force 2x", rng.normal(5, 1, COUNT))
    file.continuous("Trap position/1X", rng.normal(5, 1, COUNT * STEP // mirror_step), mirror_step)
    file.series("Force LF/Force 2x", frames, rng.normal(5, 1, len(frames)))
    distance = np.where(np.arange(len(frames)) == 15, 0, np.linspace(1, 2, len(frames)))
    return file.series("Distance/Distance 1", frames, distance)


def is_filtered(path, **columns):
    source = open_source(path, Notes(), Options())
    names = [column.name for column in source.columns]
    return source.calibration_for({channel: names.index(name) for channel, name in columns.items()}).filtered


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(bluelake_timeline, "_SAMPLES_AT_ONCE", 3000)


@pytest.mark.parametrize("version", [1, 2])
def test_fast_channels_read_as_in_pylake(tmp_path, version):
    path = noise(tmp_path, version=version).path
    data, recording = load(path, map={"trap": "Trap position/1X"})
    file = pylake.File(path)
    assert_array_equal(data["force"], file.force2x.data)
    assert_array_equal(data["time"], file.force2x.timestamps, strict=True)
    assert_allclose(data["trap"], file["Trap position"]["1X"].data * 1e3, rtol=1e-15)
    assert warning_codes(recording) == ["mirror_position"]
    assert not is_filtered(path, trap="Trap position/1X", force="Force HF/Force 2x")


@pytest.mark.parametrize("frames", [FRAMES, np.delete(FRAMES, range(8, 14))], ids=["steady", "paused"])
def test_force_is_averaged_over_each_camera_frame_as_in_pylake_and_says_so(tmp_path, frames):
    path = noise(tmp_path, frames=frames).path
    data, recording = load(path)
    file = pylake.File(path)
    force, distance = file.force2x.downsampled_like(file.distance1)
    assert_array_equal(data["time"], force.timestamps)
    assert_allclose(data["force"], force.data, rtol=1e-12)
    assert_allclose(data["extension"], np.where(distance.data == 0, np.nan, distance.data * 1e3))
    assert np.isnan(data["extension"]).sum() == 1
    for fact in ("Averaged down to the 100 Hz", "lost the beads count as invalid: 1", "could not be mapped"):
        assert fact in said(recording)
    assert is_filtered(path, extension="Distance/Distance 1", force="Force HF/Force 2x")


def test_each_frame_has_its_own_length_when_the_camera_changes_rate(tmp_path):
    frames = START + 1_000_000 * np.cumsum([10] * 10 + [4] * 30)
    path = noise(tmp_path, frames=frames).path
    force = pylake.File(path).force2x
    expected = [force[begin:end].data.mean() for begin, end in pairwise(frames[:9])]
    expected_later = [force[end - 4_000_000 : end].data.mean() for end in frames[10:]]
    data, _ = load(path)
    assert_allclose(data["force"][1:9], expected)
    assert_allclose(data["force"][10:], expected_later)


def test_an_fd_curve_reads_as_in_pylake(tmp_path):
    path = noise(tmp_path).path
    data, _ = load(path, part="7", map={"force": "Force LF/Force 2x"})
    file = pylake.File(path)
    assert_array_equal(data["force"], file.downsampled_force2x[FRAMES[4] : FRAMES[9]].data)
    assert_allclose(data["extension"], file.fdcurves["7"].d.data * 1e3)
    assert is_filtered(path, trap="Trap position/1X", force="Force LF/Force 2x")
    with pytest.raises(ReadError, match="it has '7'"):
        load(path, part="8")


def test_a_slower_continuous_channel_is_the_centre_of_each_average(tmp_path):
    path = noise(tmp_path, mirror_step=5 * STEP).path
    data, _ = load(path, map={"trap": "1X"})
    force = pylake.File(path).force2x[START + 3 * STEP :].downsampled_by(5)
    assert_array_equal(data["time"], force.timestamps)
    assert_allclose(data["force"], force.data, rtol=1e-12)
    assert is_filtered(path, trap="Trap position/1X", force="Force HF/Force 2x")


def test_channels_that_start_apart_are_paired_by_time_with_a_warning(tmp_path):
    file = noise(tmp_path).continuous("Trap position/1X", np.arange(COUNT) / 1e3, start=START + 500 * STEP)
    data, recording = load(file.path, map={"trap": "1X"})
    assert_array_equal(data["force"], pylake.File(file.path).force2x.data[500:])
    assert_allclose(data["trap"], np.arange(COUNT - 500))
    assert "0.0064 s" in said(recording, "unpaired_samples")


def test_channels_that_share_no_time_are_refused(tmp_path):
    file = noise(tmp_path).continuous("Trap position/1X", np.ones(COUNT), start=START + SECOND)
    with pytest.raises(ReadError, match="no time is covered by all of"):
        load(file.path)


def test_the_nanostage_is_in_micrometres(tmp_path):
    file = noise(tmp_path).continuous("Nanostage position/X", np.linspace(40, 41, COUNT))
    data, _ = load(file.path, map={"trap": "Nanostage position/X"})
    assert_allclose(data["trap"], 1e3 * pylake.File(file.path)["Nanostage position"]["X"].data)


def test_channels_with_other_names_can_be_mapped(tmp_path):
    file = BluelakeFile(tmp_path / "a.h5").continuous("Force HF/Force 1y", np.ones(50))
    file.continuous("Bead position/Bead 1 X", np.ones(50))
    with h5py.File(file.path, "a") as opened:
        opened["Photon Time Tags/Red"] = START + np.arange(5)
    assert_allclose(
        load(file.path, map={"force": "Force 1y", "extension": "Bead 1 X"}, stiffness=1)[0]["extension"], 1e3
    )


def test_columns_names_the_recorded_channels_and_the_time(tmp_path):
    path = noise(tmp_path).path
    assert_array_equal(load(path, columns="_,force,_,trap,time")[0]["force"], pylake.File(path).force2x.data)


@pytest.mark.parametrize(("version", "cause"), [(3, "version 3 of Bluelake's format"), (2, "with no channels")])
def test_a_file_that_cannot_be_used_is_named_for_what_it_is(tmp_path, version, cause):
    with pytest.raises(ReadError, match=cause):
        load(BluelakeFile(tmp_path / "a.h5", version).path)
