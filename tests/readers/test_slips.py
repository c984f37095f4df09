"""Slips in options and columns: each gives the right value, or a refusal that names its cause."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from support.recordings import analysed, load, run_command, said, spring_pulls, warning_codes, write_table
from workscape.protocol.messages import Start
from workscape.protocol.units import BOLTZMANN
from workscape.readers import ReadError, read
from workscape.readers.formats.text import TextSource

KT = BOLTZMANN * 298  # pN nm
SPRING_WORK = 0.05 / 2 * (190**2 - 110**2) / KT
WORK_TOLERANCE = 0.6  # kT: 4 sd of the mean of a dozen pulls


@pytest.fixture
def pulls(tmp_path):
    return write_table(tmp_path / "pulls.csv", spring_pulls())


def steered(path, start, *, step=1, speed=0.01):
    """A free particle that follows a restraint of 1,000 kJ/mol/nm^2 for 200 ps, so that no work is done on it."""
    time = np.arange(2001) / 10
    extension = (start + speed * time)[::step] + np.random.default_rng(1).normal(0, 0.05, len(time))
    return write_table(path, {"time": time, "extension": extension}, "time (ps),distance (nm)")


STEERING = {"velocity": 0.01, "stiffness": "1000 kJ/mol/nm^2"}


@pytest.mark.parametrize("start", [0.5, -0.5, 3.0])
def test_an_extension_far_from_the_assumed_trap_needs_its_start(tmp_path, start):
    path = steered(tmp_path / "pull.csv", start)
    with pytest.raises(ReadError, match="--trap-start"):
        load(path, **STEERING)
    data, recording = load(path, **STEERING, trap_start=start)
    assert np.mean(data["trap"] - data["extension"]) == pytest.approx(0, abs=4 * 0.05 / 2001**0.5)
    assert not warning_codes(recording)


def test_a_restraint_that_begins_at_zero_still_needs_no_start(tmp_path):
    data, recording = load(steered(tmp_path / "pull.csv", 0.0), **STEERING)
    assert_allclose(data["trap"], 0.01 * data["time"])
    assert warning_codes(recording) == ["trap_start_assumed"]


def test_a_reverse_extension_against_time_ends_at_the_start(tmp_path):
    path = steered(tmp_path / "back.csv", 0.5, step=-1)
    data, _ = load(reverse=path, **STEERING, trap_start=0.5)
    assert_allclose(data["trap"][[0, -1]], [2.5, 0.5])
    assert np.std(data["trap"] - data["extension"]) < 0.06
    with pytest.raises(ReadError, match=r"extension begins at 0.[45]"):
        load(reverse=path, **STEERING)


@pytest.mark.parametrize(("first", "begins_at"), [(0, 7), (1, 9), (500, 7)])
def test_the_trap_starts_with_the_file_whatever_its_clock_reads(tmp_path, first, begins_at):
    path = write_table(tmp_path / "a.csv", {"time": first + np.arange(30.0), "force": np.ones(30)})
    assert_allclose(load(path, velocity=2, trap_start=7)[0]["trap"], begins_at + 2 * np.arange(30))


@pytest.mark.parametrize("row", [0, 150, 2399])
def test_one_bad_time_cell_changes_nothing(tmp_path, row):
    table = {"time": np.arange(2400) / 8} | spring_pulls()
    clean = analysed(read(write_table(tmp_path / "clean.csv", table), temperature=298))
    table["time"][row] = np.nan
    path = write_table(tmp_path / "bad.csv", table)
    path.write_text(path.read_text().replace("nan", "#VALUE!"))
    damaged = analysed(read(path, temperature=298))
    assert [pull.speed for pull in damaged.pulling.table] == pytest.approx([100 / 199 * 8] * 12)
    assert damaged.delta_f == clean.delta_f
    assert_allclose(load(path, velocity=8, map={"trap": "_"})[0]["trap"], np.arange(2400), atol=1e-9)


def test_a_time_column_that_is_no_clock_is_named(pulls):
    assert "back and forth" in said(load(pulls, columns="trap,time,force")[1], "time_disordered")


@pytest.mark.parametrize("remark", ["extension", "remark", "segment"])
def test_a_workbooks_empty_last_column_is_left_out(tmp_path, remark):
    book = openpyxl.Workbook()
    for row in [["trap", "force", remark], *([z, z / 20] for z in range(50))]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    data, _ = load(tmp_path / "a.xlsx")
    assert data.keys() == {"trap", "force"}
    assert_allclose(data["force"], np.arange(50) / 20)


def test_a_header_with_unknown_names_is_found_above_an_empty_last_column(tmp_path):
    (tmp_path / "a.csv").write_text("Mirror,Signal,Remark\n" + "1.5,2.5,\n" * 30)
    assert load(tmp_path / "a.csv", map={"trap": "Mirror", "force": "Signal"})[0]["force"].tolist() == [2.5] * 30


def test_a_time_that_cannot_be_read_is_a_warning(tmp_path):
    (tmp_path / "a.csv").write_text("time,trap,force\n" + "soon,1.5,2.5\n" * 30)
    assert "--sample-rate" in said(load(tmp_path / "a.csv")[1], "empty_column")
    assert not warning_codes(load(tmp_path / "a.csv", sample_rate=10)[1])


def test_a_number_that_is_also_a_name_is_ambiguous(shared_data):
    path, options = shared_data / "awkward-files" / "pullf1.xvg", {"velocity": 0.01, "force_unit": "kJ/mol/nm"}
    with pytest.raises(ReadError, match=r"ambiguous.*#2.*#3"):
        load(path, map={"force": "2"}, **options)
    columns = np.loadtxt(path, comments=["#", "@"])
    for number in (2, 3):
        assert_array_equal(load(path, map={"force": f"#{number}"}, **options)[0]["force"], columns[:, number - 1])


def axes_file(path, header, *sizes):
    """The first column is a ramp, and each other is noise about the given size."""
    rng = np.random.default_rng(0)
    columns = [np.linspace(0, 100, 300), *(rng.normal(size, 0.3, 300) for size in sizes)]
    return write_table(path, dict(enumerate(columns)), header)


@pytest.mark.parametrize(
    ("header", "sizes", "offered"),
    [
        ("lambda,X_force,Z_force,Y_force", (0, 0, 9), "'X_force' or 'Z_force' or 'Y_force'"),
        ("lambda,X_force,Y_force", (0, 9), "'X_force' or 'Y_force'"),
        ("lambda,Fx,Fy,Fz", (0, 9, 0), "'Fx' or 'Fy' or 'Fz'"),
        ("Z (um),X (um),Force", (0, 9), r"trap could be 'Z \(um\)' or 'X \(um\)'"),
        ("z,x,y,Force", (0, 0, 9), "trap could be 'z' or 'x' or 'y'"),
    ],
)
def test_every_axis_is_offered_and_none_is_guessed(tmp_path, header, sizes, offered):
    with pytest.raises(ReadError, match=offered):
        load(axes_file(tmp_path / "a.csv", header, *sizes), stiffness=0.1)


def test_an_axis_is_taken_where_the_values_bear_it_out(tmp_path):
    data, recording = load(axes_file(tmp_path / "a.csv", "trap,Force 1x,Force 1y", 9, 0))
    assert data["force"].mean() == pytest.approx(9, abs=0.1)
    assert "and not 'Force 1y'" in said(recording)
    trap = np.linspace(0, 100, 300)
    data, _ = load(write_table(tmp_path / "b.csv", {"z": trap, "x": trap / 2}), stiffness=0.1)
    assert_array_equal(data["extension"], trap / 2)


def test_an_afms_sections_are_segments_in_its_own_unit(shared_data):
    path = shared_data / "rips" / "ms-0422.004.dat"
    rows = np.array([line.split() for line in path.read_text().splitlines() if line[:1].isdigit()], dtype=float)
    data, recording = load(path)
    assert_array_equal(data["segment"], np.repeat([0, 1], 2048))
    assert_allclose(data["force"], 1e3 * rows[:, 1])
    assert warning_codes(recording) == ["sign_assumed", "approach_section"]


@pytest.mark.parametrize("titles", [("Pull 1", "Pull 2", "Pull 3"), ("[Unfolding]", "[Refolding]", "[Unfolding]")])
@pytest.mark.parametrize("separator", [",", " "])
def test_titled_sections_are_segments(tmp_path, titles, separator):
    rows = "".join(f"{z}.5{separator}{z / 20}\n" for z in range(500))
    (tmp_path / "a.txt").write_text(f"trap{separator}force\n" + "".join(f"{title}\n{rows}" for title in titles))
    data, recording = load(tmp_path / "a.txt")
    assert_array_equal(data["segment"], np.repeat([0, 1, 2], 500))
    assert_array_equal(data["trap"], np.tile(np.arange(500) + 0.5, 3))
    assert not warning_codes(recording)


def test_one_title_makes_no_segment(tmp_path):
    (tmp_path / "a.txt").write_text("trap,force\nPull 1\n" + "1.5,2.5\n" * 30)
    assert load(tmp_path / "a.txt")[0].keys() == {"trap", "force"}


@pytest.mark.parametrize(
    ("options", "field", "value"),
    [
        ({"temperature": "25C"}, "temperature", 298.15),
        ({"temperature": "25 °C"}, "temperature", 298.15),
        ({"temperature": "300K"}, "temperature", 300),
        ({"stiffness": "0.1pN/nm"}, "stiffness", 0.1),
        ({"stiffness": "0.02 N/m"}, "stiffness", 20),
        ({"stiffness": "0.1pN/nm", "length_unit": "um"}, "stiffness", 100),
        ({"sample_rate": "10kHz"}, "sample_rate", 1e4),
    ],
)
def test_calibration_may_have_its_unit(pulls, options, field, value):
    assert getattr(load(pulls, **options)[1].start, field) == value


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--energy-unit kJ/mol", "--output-unit kJ/mol"),
        ("--energy-unit kT", "--force-unit kT/nm"),
        ("--trap-start 3", "--velocity"),
        ("--part one", "no sheets or curves"),
        ("--protocol umbrella --stiffness 1 --molecule 0", "--molecule picks"),
        ("--temperature 77F", "25C"),
        ("--stiffness 0,1", "decimal point"),
        ("--stiffness 3pN", "cannot become pN/nm"),
        ("--stiffness 0", "--stiffness: must be above 0"),
        ("--sample-rate 3rpm", "kHz"),
        ("--range 110nm 190nm", "in --length-unit"),
        ("--seed one", "whole number"),
        ("--trap-sign 2", "--trap-sign: must be 1 or -1"),
        ("--velocity 1 --trap-start nan", "finite"),
        ("--linker harmonic,stifness=2", "--linker stiffness: is required"),
        ("--map force=1 --map force=2", "twice"),
        ("--report x.pdf", "x.html"),
        ("--work-csv x.xlsx", "x.csv"),
        ("--output-unit eV", "kcal/mol"),
        ("--output-unit kJ/mol --json", "always in kT"),
        ("--profile desa", "no profile 'desa'"),
    ],
)
def test_a_slip_gets_one_plain_line(pulls, arguments, cause, monkeypatch):
    monkeypatch.chdir(pulls.parent)
    done = run_command("analyze", pulls, "--temperature", 298, *arguments.split())
    assert (done.exit_code, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert cause in done.stderr
    assert [path.name for path in pulls.parent.iterdir()] == ["pulls.csv"]


def test_a_velocity_against_the_pulls_is_refused(tmp_path):
    path = write_table(tmp_path / "a.csv", {"time": np.arange(30.0), "force": np.arange(30.0)})
    with pytest.raises(ReadError, match="must be positive"):
        load(forward=path, velocity=-1)
    with pytest.raises(ReadError, match="--trap-sign turns a recorded position"):
        load(path, velocity=1, settings={"trap_sign": -1})


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"decimal": "comma"}, "--decimal"),
        ({"encoding": "cp850"}, "--encoding"),
        ({"time_unit": "ms"}, "--time-unit"),
        ({"unit": {"force": "nN"}}, "--unit force"),
        ({"settings": {"force_sign": -1}}, "--force-sign"),
        ({"energy_unit": "kJ/mol", "force_unit": "pN"}, "--energy-unit"),
        ({"protocol": "umbrella", "settings": {"align_drift": True}}, "--align-drift"),
    ],
)
def test_an_option_that_can_do_nothing_is_named(tmp_path, options, flag):
    np.savez(tmp_path / "a.npz", trap=np.arange(30.0), extension=np.arange(30.0) / 2)
    data, recording = load(tmp_path / "a.npz", stiffness=0.1, **options)
    assert said(recording, "option_unused").startswith(f"{flag} had no effect")
    assert_array_equal(data["extension"], np.arange(30) / 2)


def test_an_energy_unit_still_serves_a_simulations_stiffness(tmp_path):
    options = {"velocity": 0.01, "trap_start": 0, "stiffness": 1000, "energy_unit": "kJ/mol"}
    _, recording = load(steered(tmp_path / "a.csv", 0.0), **options)
    assert recording.start.units.force == "kJ/mol/nm"
    assert "kJ/mol/nm/nm" in said(recording, "unit_assumed")


def test_the_output_unit_holds_everywhere_but_in_json(pulls, tmp_path):
    outputs = ["--report", tmp_path / "r.html", "--work-csv", tmp_path / "w.csv", "--profile-csv", tmp_path / "p.csv"]
    arguments = ["analyze", pulls, "--temperature", 298, "--range", 110, 190, "--output-unit", "kj/mol", *outputs]
    result = json.loads(run_command(*arguments, "--json").stdout)
    in_kt, size = result["delta_f"]["bar"]["value"], 8.314462618e-3 * 298
    assert in_kt == pytest.approx(SPRING_WORK, abs=WORK_TOLERANCE)
    assert f"Free-energy difference: {in_kt * size:.2f} kJ/mol" in run_command(*arguments).stdout
    assert "kJ/mol</b>" in (tmp_path / "r.html").read_text(encoding="utf-8")
    works = [size * pull["work"] for pull in result["pulling"]["table"]]
    assert_allclose(pd.read_csv(tmp_path / "w.csv")["work (kJ/mol)"], works)
    energies = np.array(result["profiles"][result["recommended"]["profile"]]["energy"], dtype=float)
    assert_allclose(pd.read_csv(tmp_path / "p.csv")["energy (kJ/mol)"], size * energies)


def test_the_start_alone_says_which_channels_suffice(shared_data, monkeypatch):
    monkeypatch.setattr(Start, "check_channels", lambda start, channels: None)
    path = shared_data / "rips" / "five_steps.csv"
    data, recording = load(path, columns="force,extension", unit={"extension": "um"})
    assert recording.start.stiffness is None
    assert_allclose(np.column_stack([data["force"], data["extension"] / 1e3]), np.loadtxt(path, delimiter=","))


def test_a_files_averaging_becomes_a_setting(pulls, tmp_path, monkeypatch):
    def calibration_for(source, chosen):
        source.calibration.filtered = source.path == pulls
        return source.calibration

    monkeypatch.setattr(TextSource, "calibration_for", calibration_for)
    _, recording = load(pulls)
    assert recording.start.settings.filtered
    assert recording.reading.filtered
    assert not load(pulls, settings={"filtered": False})[1].start.settings.filtered
    assert "--filtered" in said(load(write_table(tmp_path / "a.csv", spring_pulls()), pulls)[1], "calibration_differs")
