"""The CSV files that we write."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from support.recordings import spring_pulls
from workscape.analysis import Analysis
from workscape.figures.display import table_of
from workscape.protocol.errors import Refusal
from workscape.protocol.estimate import Profile
from workscape.protocol.messages import Start
from workscape.protocol.result import Result
from workscape.protocol.tables import profile_csv, samples_csv
from workscape.readers import read

START = Start.model_validate(
    {
        "protocol": "pulling",
        "temperature": 301.5,
        "stiffness": 0.2,
        "units": {"length": "um", "force": "nN", "time": "ns"},
        "settings": {"seed": 5, "exclude": [1], "force_offset": -1e-5},
        "metadata": {"who": 'Zoë,=cmd|x;@SUM(1)\t+1,"-2\n'},
    }
)


def in_um_and_nn(**size):
    return {
        channel: values if channel == "segment" else values / 1e3 for channel, values in spring_pulls(**size).items()
    }


def analysed(start, tables):
    analysis = Analysis(start)
    for table in tables:
        analysis.update(table) if table else analysis.gap()
    analysis.finish()
    return analysis.result()


def exported(path, tables):
    path.write_text("".join(samples_csv(START, tables)), encoding="utf-8")
    return path


def test_a_profile_opens_with_no_options():
    values = {"x": [1.0, 2.0], "energy": [0.25, None], "low": [-1.5, None], "high": [2.0, None]}
    profile = Profile(coordinate="extension", reference=1.0, verdict="provisional", **values)
    result = Result(protocol="pulling", profiles={"wham": profile})
    frame = pd.read_csv(io.StringIO(profile_csv(result, "wham")))
    assert list(frame) == ["x (nm)", "energy (kT)", "low (kT)", "high (kT)"]
    assert_array_equal(frame.to_numpy().T, np.array(list(values.values()), dtype=float))
    with pytest.raises(Refusal, match="has wham"):
        profile_csv(result, "desa")


def test_work_lists_every_pull():
    result = analysed(START, [in_um_and_nn()])
    frame = pd.read_csv(io.StringIO(table_of(result, "work").csv()))
    assert frame["excluded"].tolist() == [0, 1] + [0] * 10
    assert frame["work (kT)"][2] == pytest.approx(result.pulling.table[2].work, rel=1e-14)


def test_samples_read_back_to_the_same_result(tmp_path):
    pulls = in_um_and_nn(length=600)
    pulls["force"] = pulls["force"].astype(np.float32)
    pulls["force"][2000] = np.nan
    pulls["time"] = 1638534716503544400 + 12800 * np.arange(len(pulls["trap"]))
    cut = [
        {channel: values[rows] for channel, values in pulls.items()}
        for rows in np.split(np.arange(7200), [7, 3300, 6000])
    ]
    tables = [cut[0], cut[1] | {"Force": np.ones(3293)}, {}, cut[2], {c: v for c, v in cut[3].items() if c != "time"}]
    recording = read(exported(tmp_path / "run.csv", tables))
    assert recording.start == START
    result = analysed(START, tables)
    assert {"data_gap", "invalid_samples"} <= {finding.code for finding in result.findings}
    assert result.delta_f["bar"].value is not None
    assert analysed(recording.start, recording.tables()) == result


def test_options_revise_the_stored_start(tmp_path):
    start = read(exported(tmp_path / "run.csv", [spring_pulls(2)]), temperature=290, settings={"seed": 1}).start
    assert (start.temperature, start.settings.seed, start.settings.exclude) == (290, 1, [1])


def test_a_stored_start_that_is_not_used_is_a_warning(tmp_path):
    recording = read(exported(tmp_path / "run.csv", [spring_pulls(2)]), temperature=290, length_unit="um")
    assert "settings_ignored" in [note.code for note in recording.notes]


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula(separator):
    text = "".join(samples_csv(START, [{"=1+1": np.ones(1), 'a;=2,"@3': np.ones(1)}]))
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
    assert "cmd" in text
    assert not [cell for cell in cells if re.match(r'[\s"]*[-+=@]', cell)]
