"""Lists of umbrella windows."""

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from support.recordings import load, said, warning_codes
from workscape.readers import ReadError

PLAIN = "w/a.xvg 0.5 1000\nw/b c.xvg -1.25 2500.5\n"
FORMS = {
    "plain": PLAIN,
    "utf-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "titles and comments": "Umbrella run 3 2026\n# k in kT\n\nw/a.xvg 0.5 1000 # first\nw/b c.xvg -1.25 2500.5",
    "backslashes and case": PLAIN.replace("/", "\\").replace("a.xvg", "A.XVG"),
    "quoted": '"w/a.xvg" 0.5 1e3\n"w/b c.xvg" −1.25 2500.5\n',
    "tabs": "w/a.xvg\t\t0.5\t1000\nw/b c.xvg\t-1.25\t2500.5\n",
    "csv": "file,centre,k\nw/a.xvg,0.5,1000\nw/b c.xvg,-1.25,2500.5\n,,\nTotal,-0.75,3500.5\n",
    "semicolons": "sep=;\nw/a.xvg;0,5;1.000\nw/b c.xvg;-1,25;2.500,5\n",
    "spaces and decimal commas": "w/a.xvg 0,5 1000\nw/b c.xvg -1,25 2500,5\n",
    "other order": "stiffness,path,centre\n1000,w/a.xvg,0.5\n2500.5,w/b c.xvg,-1.25\n",
    "numbered": ",path,centre,stiffness\n0,w/a.xvg,0.5,1000\n1,w/b c.xvg,-1.25,2500.5\n",
    "other units": "path,centre (Å),k (kT/Å^2)\nw/a.xvg,5,10\nw/b c.xvg,-12.5,25.005\n",
}


@pytest.fixture
def windows(tmp_path):
    (tmp_path / "w").mkdir()
    for name in ("a.xvg", "b c.xvg"):
        (tmp_path / "w" / name).write_text('@ xaxis label "Time (ps)"\n0 0.1\n2 0.2\n4 0.3\n')

    def windows(listing=PLAIN, **options):
        (tmp_path / "list.dat").write_bytes(listing if isinstance(listing, bytes) else listing.encode())
        return load(windows=tmp_path / "list.dat", **{"energy_unit": "kT", **options})

    return windows


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_give_the_same_windows(windows, form):
    data, recording = windows(FORMS[form], length_unit="nm")
    assert_allclose(data["trap"], np.repeat([0.5, -1.25], 3))
    assert_allclose(data["stiffness"], np.repeat([1000, 2500.5], 3))
    assert data["segment"].tolist() == [0, 0, 0, 1, 1, 1]
    assert data["extension"].tolist() == [0.1, 0.2, 0.3] * 2
    assert (recording.start.protocol, recording.start.stiffness) == ("umbrella", None)
    assert not warning_codes(recording)


def test_the_list_may_be_a_workbook(windows, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["w/a.xvg", 0.5, 1000])
    book.save(tmp_path / "list.xlsx")
    assert load(windows=tmp_path / "list.xlsx")[0]["trap"].tolist() == [0.5] * 3


def test_skip_is_in_the_files_own_time_and_keeps_its_bound(windows):
    data, recording = windows(skip=2, energy_unit="kcal/mol")
    assert data["time"].tolist() == [2, 4, 2, 4]
    assert (recording.start.units.time, recording.start.units.force) == ("ps", "kcal/mol/nm")


def test_a_window_that_skip_empties_is_reported(windows, tmp_path):
    (tmp_path / "w" / "a.xvg").write_text("0 0.1\n1 0.2\n")
    assert "a.xvg has no samples" in said(windows(skip=3)[1], "empty_file")


def test_an_assumed_energy_unit_is_a_warning(windows):
    assert "kT/nm^2" in said(windows(energy_unit=None)[1], "unit_assumed")


def test_plumed_angles_are_radians_and_its_bias_is_no_coordinate(windows, tmp_path):
    (tmp_path / "COLVAR").write_text(
        "#! FIELDS time r.bias phi\n#! SET min_phi -pi\n#! SET max_phi pi\n0 9 3.1\n1 9 -3.1\n"
    )
    data, recording = windows("COLVAR 3.0 200\n")
    assert data["extension"].tolist() == [3.1, -3.1]
    assert recording.start.units.force == "kT/rad"
    assert warning_codes(recording) == ["period_missing"]


def test_a_window_with_several_coordinates_needs_a_choice(windows, tmp_path):
    (tmp_path / "x.dat").write_text("0 1.5 2.5\n1 1.5 2.6\n")
    with pytest.raises(ReadError, match="--columns"):
        windows("x.dat 2.5 10\n")
    assert windows("x.dat 2.5 10\n", columns="time,_,extension")[0]["extension"].tolist() == [2.5, 2.6]


@pytest.mark.parametrize(
    ("listing", "options", "fix"),
    [
        ("w/a.xvg 0.5\nw/b c.xvg 1 2\n", {}, "line 1"),
        (PLAIN + "w/gone.xvg 1 2\n", {}, "line 3: there is no file"),
        ("w/gone.xvg 1 2\n" + PLAIN, {}, "line 1: there is no file"),
        ("w/a.xvg 0.5 0\n", {}, "above 0"),
        ("w/a.xvg 1 10,000\n", {}, "--decimal"),
        (PLAIN + PLAIN, {}, "2 times"),
        ("0.1 0.2 0.3\n" * 500, {}, "names no window"),
        (PLAIN, {"stiffness": 1}, "--stiffness"),
        (PLAIN, {"energy_unit": "eV"}, "--energy-unit"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals_name_the_fix(windows, listing, options, fix):
    with pytest.raises(ReadError, match=fix):
        windows(listing, **options)
