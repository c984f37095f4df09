"""Other people's measurements, against their own figures and against the formats' libraries."""

import json

import afmformats
import h5py
import numpy as np
import pytest
from igor2 import binarywave
from nptdms import TdmsFile
from numpy.testing import assert_allclose, assert_array_equal

from support.recordings import load, said, workscape
from workscape.readers import ReadError
from workscape.readers.findings import Notes
from workscape.readers.formats.detection import open_source
from workscape.readers.options import Options


def sample(shared_data, pattern):
    [path] = (shared_data / "formats").glob(pattern)
    return path


def test_the_afm_hairpin_goes_from_its_experiment_to_a_result_in_one_command(shared_data):
    path = shared_data / "hairpin-afm" / "UnfoldandRefold.pxp"
    result = json.loads(workscape("analyze", path, "--temperature", 297, "--range", 15.2, 39, "--json").stdout)
    assert result["verdict"] == "unreliable"
    assert {"no_overlap", "unit_assumed"} <= {finding["code"] for finding in result["findings"]}
    assert min(result["pulls"]["forward"], result["pulls"]["reverse"]) >= 48
    drift = result["instrument"]["mean_force_zero"]["value"] * (39 - 15.2) / 4.1  # kT taken out of the recorded work
    assert result["pulling"]["forward"]["mean"] + drift == pytest.approx(86.4, abs=0.7)  # its standard error
    assert result["pulling"]["reverse"]["mean"] - drift == pytest.approx(-64.5, abs=0.4)


def test_gromacs_windows_keep_every_whole_row(shared_data):
    data, recording = load(windows=shared_data / "nacl-umbrella" / "windows.dat", energy_unit="kJ/mol", skip=500)
    assert (len(data["time"]), data["time"].min(), data["segment"].max()) == (201_174, 500, 46)
    assert "umbrella17.xvg ends in a line that is cut short" in said(recording)


def test_torsion_windows_are_in_the_degrees_that_their_files_name(shared_data):
    folder = shared_data / "torsion-umbrella"
    data, recording = load(windows=folder / "metadata.dat", energy_unit="kcal/mol")
    assert recording.start.units.force == "kcal/mol/deg"
    assert_array_equal(data["extension"][data["segment"] == 2], np.loadtxt(folder / "data" / "prod2_dihed.xvg")[:, 1])


@pytest.mark.parametrize("pattern", ["*SiN*.ibw", "*U3*.ibw", "*flipsign*", "*spot3*"])
def test_force_curves_match_afmformats_with_tension_positive(shared_data, pattern):
    path = sample(shared_data, pattern)
    data, recording = load(path)
    curve = afmformats.load_data(path)[0]
    assert_allclose(data["force"], -1e12 * curve["force"], rtol=1e-6)
    assert_allclose(data["trap"], 1e9 * curve["height (measured)"], rtol=1e-6)
    assert recording.start.stiffness == pytest.approx(1e3 * curve.metadata["spring constant"])
    assert_allclose(load(path, stiffness=2 * recording.start.stiffness)[0]["force"], 2 * data["force"])


def test_an_older_asylum_wave(shared_data):
    path = sample(shared_data, "Image0238.ibw")
    data, _ = load(path)
    wave = binarywave.load(path)["wave"]["wData"].astype(float)
    assert_allclose(data["force"], -wave[:, 1] * 0.048913 * 1e12)
    assert_allclose(data["trap"], -wave[:, 2] * 1e9)


@pytest.mark.parametrize(
    ("pattern", "fix"),
    [
        ("*single-modified*", "--stiffness"),
        ("*.tdms", "--map trap=NAME --map force=NAME"),
        ("*Datalog*", "--map force=NAME"),
        ("Mol3*", "needs the trap position"),
    ],
)
def test_what_a_file_lacks_is_named(shared_data, pattern, fix):
    with pytest.raises(ReadError, match=fix):
        load(sample(shared_data, pattern))


def test_those_files_are_read_once_it_is_supplied(shared_data):
    assert len(load(sample(shared_data, "*single-modified*"), stiffness=50)[0]["force"]) == 20_000

    path = sample(shared_data, "*.tdms")
    data, _ = load(path, map={"trap": "Untitled 7", "force": "Untitled 2"})
    assert_array_equal(data["force"], TdmsFile.read(path)["Untitled"]["Untitled 2"][:])

    path = sample(shared_data, "*Datalog*")
    data, _ = load(path, map={"force": "Force felt by PM", "extension": 5}, stiffness=0.05)
    assert_array_equal(np.column_stack([data["extension"], data["force"]]), np.loadtxt(path, skiprows=44)[:, [4, 7]])

    path = sample(shared_data, "Mol3*")
    data, _ = load(path, velocity=1, trap_start=669, sample_rate=1e4, stiffness=0.3)
    assert_array_equal(data["extension"], np.array(path.read_bytes().split()[1:], dtype=float))


def test_the_netcdf_trace_has_a_force_and_no_time(shared_data):
    path = shared_data / "hopping" / "rnase-h-d10a-trace47.nc"
    source = open_source(path, Notes(), Options())
    assert [column.name for column in source.columns] == ["force"]
    with h5py.File(path) as file:
        assert_array_equal(next(source.blocks({"force": 0}))["force"], file["force"])


@pytest.mark.parametrize("pattern", ["*SiN*.ibw", "*spot3*"])
def test_half_a_binary_file_is_refused(shared_data, tmp_path, pattern):
    path = sample(shared_data, pattern)
    (tmp_path / path.name).write_bytes(path.read_bytes()[:9000])
    with pytest.raises(ReadError, match="cannot be read"):
        load(tmp_path / path.name)
