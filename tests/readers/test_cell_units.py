"""Cells that carry their unit read as the clean file does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.recordings import load, spring_pulls, warning_codes
from workscape.protocol.units import TIMES
from workscape.readers import ReadError

TABLE = spring_pulls(2)
TIME = np.arange(len(TABLE["trap"])) / 1000


def written(tmp_path, header, row, time=TIME):
    rows = [row.format(*cells) for cells in zip(time, TABLE["trap"], TABLE["force"], strict=True)]
    path = tmp_path / "pulls.txt"
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("header", "row", "per_second"),
    [
        ("time,trap,force", "{:.3f} s,{:.6f},{:.6f}", 1),
        ("time (s),trap,force", '"{:.3f} s",{:.6e},{:.6f}', 1),
        ("time\ttrap\tforce", "{:.0f}ms\t{:.6f}\t{:.6f}", 1000),
        ("time trap force", "{:.0f} µs {:.6f} nm {:.6f} pN", 1e6),
    ],
)
def test_the_unit_is_taken_from_the_cells(tmp_path, header, row, per_second):
    data, recording = load(written(tmp_path, header, row, TIME * per_second))
    assert_allclose(data["time"] * TIMES[recording.start.units.time], TIME)
    assert_allclose([data["trap"], data["force"]], [TABLE["trap"], TABLE["force"]], atol=1e-4)
    assert warning_codes(recording) == []


def test_a_cell_in_another_unit_is_not_taken_for_the_usual_one(tmp_path):
    path = written(tmp_path, "time,trap,force", "{:.3f},{:.6f},{:.6f} pN")
    lines = path.read_text().split("\n")
    lines[101] = lines[101].replace("pN", "nN")
    path.write_text("\n".join(lines))
    data, recording = load(path)
    assert np.flatnonzero(np.isnan(data["force"])).tolist() == [100]
    assert warning_codes(recording) == ["unreadable_cells"]


def test_cells_that_contradict_their_heading_are_refused(tmp_path):
    with pytest.raises(ReadError, match="in nN by its heading, but in pN by its cells"):
        load(written(tmp_path, "time,trap,force (nN)", "{:.3f},{:.6f},{:.6f} pN"))


def test_a_column_of_units_with_its_own_heading_stays_a_column(tmp_path):
    data, _ = load(written(tmp_path, "time unit trap force", "{:.3f} s {:.6f} {:.6f}"))
    assert_allclose(data["trap"], TABLE["trap"], atol=1e-4)
