"""Workbooks, NumPy's files, plain HDF5 and TDMS."""

import sys

import h5py
import numpy as np
import openpyxl
import pytest
from nptdms import ChannelObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal

from support.recordings import load, said
from workscape.readers import ReadError

TRAP, FORCE = np.linspace(1.5, 99, 80), np.linspace(-2, 7.125, 80)


def assert_read(data):
    assert_allclose(data["trap"], TRAP)
    assert_allclose(data["force"], FORCE)


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the day", 12])
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in (["Hairpin 7"], [], [None, "Trap", "Force"], [None, "nm", "nN"]):
            sheet.append(row)
        for trap, force in zip(TRAP.tolist(), FORCE.tolist(), strict=True):
            sheet.append([None, trap, force / 1e3])
    book.save(path)
    return path


def test_a_workbook_is_read_from_its_one_table(tmp_path):
    data, recording = load(workbook(tmp_path / "a.xlsx", "data"))
    assert_read(data)
    assert "sheet 'data'" in said(recording)


def test_a_workbook_with_two_tables_needs_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", "one", "two")
    with pytest.raises(ReadError, match=r"--part one of .*one, two"):
        load(path)
    assert_read(load(path, part="two")[0])


@pytest.mark.parametrize("array", [np.column_stack([TRAP, FORCE]), np.stack([TRAP, FORCE]).astype(">f8")])
def test_npy_samples_run_along_the_longer_axis(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert_read(load(tmp_path / "a.npy", columns=["trap", "force"])[0])


def test_records_and_archives_name_their_own_channels(tmp_path):
    np.save(tmp_path / "a.npy", np.rec.fromarrays([FORCE, TRAP / 1e3], names=["force", "trap_um"]))
    np.savez_compressed(tmp_path / "b.npz", force=FORCE, trap=TRAP, gain=3.0, segment=np.zeros(80, np.uint8))
    assert_read(load(tmp_path / "a.npy")[0])
    assert_read(load(tmp_path / "b.npz")[0])


def test_pickles_and_unequal_lengths_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", trap=np.array([{}]))
    np.savez(tmp_path / "b.npz", trap=TRAP, force=FORCE[1:])
    with pytest.raises(ReadError, match="cannot be read"):
        load(tmp_path / "a.npz")
    with pytest.raises(ReadError, match="differ in length"):
        load(tmp_path / "b.npz")


def test_plain_hdf5_is_known_by_its_content_and_not_its_suffix(tmp_path):
    with h5py.File(tmp_path / "a.dat", "w") as file:
        file["run 1/trap"], file["run 1/Force"] = TRAP, FORCE * 1e-12
        file["run 1/Force"].attrs["units"] = "N"
    assert_read(load(tmp_path / "a.dat")[0])


def test_tdms_gives_units_and_rate(tmp_path):
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        for rows in (slice(0, 30), slice(30, None)):
            trap = ChannelObject("g", "Piezo", TRAP[rows] / 1e3, {"unit_string": "um", "wf_increment": 1e-3})
            writer.write_segment([trap, ChannelObject("g", "ai0", FORCE[rows])])
    with pytest.raises(ReadError, match="--map force=NAME"):
        load(tmp_path / "a.tdms")
    data, recording = load(tmp_path / "a.tdms", map={"force": "ai0"})
    assert_read(data)
    assert_array_equal(recording.start.sample_rate, 1000)


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    h5py.File(tmp_path / "a.h5", "w").close()
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ReadError, match=r"pip install \"workscape\[files\]\""):
        load(tmp_path / "a.h5")
