"""LabVIEW's TDMS, against npTDMS."""

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsFile, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal

from support.recordings import load, said, warning_codes
from support.streams import analysed
from workscape.readers import ReadError
from workscape.readers.findings import Notes
from workscape.readers.formats import pairing
from workscape.readers.formats.detection import open_source
from workscape.readers.options import Options

TRAP, FORCE = np.linspace(100, 200, 80), np.linspace(5, 10, 80) ** 1.1
DATE = np.datetime64("2024-05-06T07:08:09", "us")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(pairing, "ROWS_AT_ONCE", 33)


def channel(name, values, group="g", **properties):
    return ChannelObject(group, name, np.asarray(values), properties)


def pull(group, scale=1.0, **properties):
    return [channel("Trap", TRAP, group, **properties), channel("Force", scale * FORCE, group, **properties)]


def write(folder, *segments, index_file=False):
    with TdmsWriter(str(folder / "a.tdms"), index_file=index_file) as writer:
        for segment in segments:
            writer.write_segment(segment)
    return folder / "a.tdms"


def test_units_and_rate(tmp_path):
    segments = [
        [channel("Piezo", TRAP[rows] / 1e3, unit_string="um", wf_increment=1e-3), channel("ai0", FORCE[rows])]
        for rows in (slice(0, 30), slice(30, None))
    ]
    path = write(tmp_path, *segments)
    with pytest.raises(ReadError, match="--map force=NAME"):
        load(path)
    data, recording = load(path, map={"force": "ai0"})
    assert_allclose([data["trap"], data["force"]], [TRAP, FORCE])
    assert recording.start.sample_rate == 1000


@pytest.mark.parametrize("key", ["unit_string", "NI_UnitDescription", "Unit", "units"])
def test_a_unit_comes_from_any_property_in_use(tmp_path, key):
    trap = channel("Trap", TRAP / 1e3, **{"unit_string": "", key: "µm"})
    assert_allclose(load(write(tmp_path, [trap, channel("Force", FORCE)]))[0]["trap"], TRAP)


@pytest.mark.parametrize(
    ("force", "unit"),
    [
        (channel("Force", FORCE, NI_UnitDescription="Volts"), "Volts"),
        (channel("Force (pN)", FORCE, unit_string="Volts"), "Volts or pN"),
        (channel("Force", FORCE, unit_string="nN", NI_UnitDescription="pN"), "nN or pN"),
    ],
)
def test_volts_and_units_that_disagree_are_refused(tmp_path, force, unit):
    with pytest.raises(ReadError, match=f"is in '{unit}'"):
        load(write(tmp_path, [channel("Trap", TRAP), force]))


def test_a_unit_for_the_options_does_not_turn_volts_into_piconewtons(tmp_path):
    path = write(tmp_path, [channel("Trap", TRAP), channel("Force", FORCE, unit_string="Volts")])
    with pytest.raises(ReadError, match="not calibrated"):
        load(path, force_unit="pN")
    assert_array_equal(load(path, unit={"force": "pN"})[0]["force"], FORCE)


def test_a_scaling_is_applied_or_else_refused(tmp_path):
    def scaled(kind):
        scale = {"Scale_Type": kind, "Linear_Slope": 2.0, "Linear_Y_Intercept": 1.0}
        properties = {f"NI_Scale[0]_{key}": value for key, value in scale.items()}
        force = channel("Force", FORCE, unit_string="pN", NI_Number_Of_Scales=1, **properties)
        return write(tmp_path, [channel("Trap", TRAP), force])

    assert_allclose(load(scaled("Linear"))[0]["force"], 2 * FORCE + 1)
    with pytest.raises(ReadError, match="scaling that cannot be applied"):
        load(scaled("Spline"))


@pytest.mark.parametrize(
    "late",
    [
        {"wf_start_offset": 0.01},
        {"wf_start_time": DATE + np.timedelta64(10, "ms")},
        {"wf_start_time": DATE + np.timedelta64(4, "ms"), "wf_start_offset": 0.006},
    ],
)
def test_channels_are_paired_by_the_times_that_nptdms_gives(tmp_path, late):
    clock = {"wf_increment": 1e-3, "wf_start_offset": 0.0, "wf_start_time": DATE}
    path = write(tmp_path, [channel("Trap", TRAP, **clock), channel("Force", FORCE, **clock | late)])
    trap, force = TdmsFile.read(path)["g"].channels()
    times = [np.round((each.time_track(absolute_time=True) - DATE) / np.timedelta64(1, "ms")) for each in (trap, force)]
    _, trap_rows, force_rows = np.intersect1d(*times, return_indices=True)
    data, recording = load(path)
    assert_array_equal([data["trap"], data["force"]], [TRAP[trap_rows], FORCE[force_rows]])
    assert "70 rows were kept" in said(recording, "unpaired_samples")


@pytest.mark.parametrize(("ratio", "tolerance"), [(5, 1e-9), (2.5, 0.2)])
def test_a_faster_channel_is_averaged_and_declared_so(tmp_path, ratio, tolerance):
    """The force counts the trap's samples, so its mean is the row's number, to within half a fast sample."""
    fast = np.arange(int(80 * ratio)) / ratio
    clock = {"wf_increment": 3 / ratio, "wf_xunit_string": "ms"}
    segment = channel("Segment", (fast > 40).astype(np.int32), **clock)
    path = write(tmp_path, [channel("Trap", TRAP, wf_increment=3e-3), channel("Force", fast, **clock), segment])
    data, recording = load(path)
    assert_array_equal(data["trap"], TRAP[1:])
    assert_allclose(data["force"], np.arange(1, 80), atol=tolerance)
    assert set(data["segment"]) == {0, 1}
    assert "averaged down to the 333.333 Hz" in said(recording)
    assert recording.start.settings.filtered


@pytest.mark.parametrize(
    ("force", "others", "cause"),
    [
        (channel("Force", FORCE, wf_increment=1e-3, wf_start_offset=1.0), [], "not recorded at the same time"),
        (channel("Force", FORCE[1:]), [], "differ in length"),
        (channel("Force", FORCE, wf_increment=2e-3), [channel("Time", TRAP)], "'g/Time' has no clock"),
    ],
)
def test_channels_that_cannot_be_paired_are_refused(tmp_path, force, others, cause):
    with pytest.raises(ReadError, match=cause):
        load(write(tmp_path, [channel("Trap", TRAP, wf_increment=1e-3), force, *others]))


def test_dates_are_a_time_and_text_is_passed_over_by_name(tmp_path):
    dates = DATE + np.arange(80) * np.timedelta64(2, "ms")
    others = [channel("Time", dates), channel("Comment", ["a", "b"]), channel("Stiffness", [0.1])]
    data, recording = load(write(tmp_path, [*others, *pull("g")]))
    assert_allclose(np.diff(data["time"]), 2e6, atol=1e3)  # npTDMS keeps microseconds
    assert "passed over: 'g/Comment', 'g/Stiffness'" in said(recording)


def test_groups_are_pulls_and_one_can_be_picked(tmp_path):
    setup = [channel("Gain", [1.0, 2.0], "Setup")]
    path = write(tmp_path, setup, pull("Pull 2"), [*pull("Pull 1", 2)[::-1], channel("Sum", TRAP, "Pull 1")])
    data, recording = load(path)
    assert_array_equal([data["force"], data["segment"]], [np.r_[FORCE, 2 * FORCE], np.repeat([0, 1], 80)])
    assert "'Setup'" in said(recording, "skipped_groups")
    assert "only with --part: 'Sum'" in said(recording)
    assert_array_equal(load(path, part="Pull 1")[0]["force"], 2 * FORCE)
    data, recording = load(path, map={"trap": "Pull 1/Trap", "force": "Pull 1/Force"})
    assert_array_equal(data["force"], 2 * FORCE)
    assert "Nothing was read from 'Setup', 'Pull 2'" in said(recording)
    with pytest.raises(ReadError, match="no group 'Pull 3' for --part"):
        load(path, part="Pull 3")


@pytest.mark.parametrize("groups", [("Trap 1", "Trap 2"), ("Raw", "Filtered")])
def test_groups_that_cover_the_same_time_are_not_pooled(tmp_path, groups):
    with pytest.raises(ReadError, match="could be"):
        load(write(tmp_path, *map(pull, groups)))


def test_groups_at_different_rates_get_times(tmp_path):
    data, recording = load(write(tmp_path, pull("1", wf_increment=1e-3), pull("2", wf_increment=2e-3)))
    assert_allclose(data["time"], np.r_[np.arange(80) * 1e-3, 0.08 + np.arange(80) * 2e-3])
    assert recording.start.sample_rate is None
    assert open_source(tmp_path / "a.tdms", Notes(), Options()).first_value(3) == 0


def test_groups_in_different_units_are_refused(tmp_path):
    with pytest.raises(ReadError, match="'1/Trap' is in nm but '2/Trap' is in um"):
        load(write(tmp_path, pull("1", unit_string="nm"), pull("2", unit_string="um")))


@pytest.mark.parametrize(("kept", "rows"), [(10, 80), (40, 80), (-84, 149)], ids=["lead-in", "metadata", "samples"])
def test_a_cut_file_is_read_as_far_as_it_goes(tmp_path, kept, rows):
    first_segment = write(tmp_path, pull("g")).stat().st_size
    path = write(tmp_path, pull("g"), pull("g"))
    path.write_bytes(path.read_bytes()[: kept if kept < 0 else first_segment + kept])
    data, recording = load(path)
    assert_array_equal(data["force"], np.tile(FORCE, 2)[:rows])
    assert "truncated_file" in warning_codes(recording)


def test_a_segment_that_is_shorter_than_its_header_says_is_refused(tmp_path):
    path = write(tmp_path, pull("g", wf_increment=1e-3))
    content = bytearray(path.read_bytes()[:-80])
    content[12:20] = (len(content) - 28).to_bytes(8, "little")
    path.write_bytes(content)
    assert TdmsFile.read(path)["g"]["Force"][0] in TRAP  # npTDMS mixes the channels up
    with pytest.raises(ReadError, match="is damaged"):
        load(path)


def test_an_unknown_version_is_named(tmp_path):
    path = write(tmp_path, pull("g"))
    content = bytearray(path.read_bytes())
    content[8:12] = (4800).to_bytes(4, "little")
    path.write_bytes(content)
    assert "4800" in said(load(path)[1], "damaged_file")


def test_an_index_that_is_out_of_date_hides_nothing(tmp_path):
    write(tmp_path, pull("g"), index_file=True)
    assert len(load(write(tmp_path, pull("g"), pull("g")))[0]["force"]) == 160
    with pytest.raises(ReadError, match="the index of a TDMS file"):
        load(tmp_path / "a.tdms_index")


def test_the_sample_whose_channels_start_apart(shared_data):
    data, recording = load(shared_data / "awkward-files" / "t_offset_fwd.tdms", settings={"range": (110, 190)})
    estimate = analysed(recording.start, data)["delta_f"]["jarzynski_forward"]
    assert estimate["low"] < 145.83 < estimate["high"] < 147  # exact for its spring of 0.05 pN/nm


def test_the_cut_sample(shared_data):
    data, recording = load(shared_data / "awkward-files" / "t_cut.tdms")
    assert len(data["force"]) == 11_874
    assert "truncated_file" in warning_codes(recording)


def test_the_sample_with_a_group_for_each_pull(shared_data):
    data, recording = load(shared_data / "awkward-files" / "t_groups.tdms")
    pulls = analysed(recording.start, data)["pulls"]
    assert (pulls["forward"], pulls["reverse"]) == (15, 15)


def test_the_sample_with_a_unit_description(shared_data):
    trap = load(shared_data / "awkward-files" / "t_unitdesc.tdms")[0]["trap"]
    assert (trap.min(), trap.max()) == pytest.approx((100, 200))
