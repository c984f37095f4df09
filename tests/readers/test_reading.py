"""The account of what was read: in the result, first in every summary, and through the service."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.recordings import analysed, load, run_command, said, spring_pulls, write_table
from support.service import Service
from workscape.cli.common.sparkline import outline_cells
from workscape.protocol.codec import decode, encode
from workscape.protocol.messages import Stop
from workscape.protocol.reading import Reading
from workscape.readers import ReadError, read
from workscape.readers.assembly.account import FileTally, listed_files, listed_notes
from workscape.readers.assembly.files import RunFile
from workscape.readers.assembly.outline import ColumnOutline
from workscape.readers.findings import TRUNCATED_FILE, Notes

EXPORT = Path(__file__).parents[1] / "service" / "format-1" / "whole.workscape"


@pytest.fixture
def folder(tmp_path):
    """Four files of three pulls, in nN. Only the end of the last shows that it is cut short."""
    pulls, folder = spring_pulls(), tmp_path / "day"
    folder.mkdir()
    for number in range(4):
        table = {channel: values[600 * number : 600 * number + 600] for channel, values in pulls.items()}
        path = write_table(folder / f"a&{number}.csv", table | {"force": table["force"] / 1e3}, "z,F (nN),pull")
    path.write_text(path.read_text() + "99.5,1e-")
    return folder


def test_the_result_says_what_was_read(folder, tmp_path):
    outputs = ["--report", tmp_path / "r.html", "--work-csv", tmp_path / "w.csv"]
    arguments = ["analyze", folder, "--temperature", 298, "--exclude", 4]
    result = json.loads(run_command(*arguments, *outputs, "--json").stdout)
    reading = result["reading"]
    assert [(file["name"], file["segments"]) for file in reading["files"][::3]] == [
        ("a&0.csv", [0, 2]),
        ("a&3.csv", [9, 11]),
    ]
    assert [(column["unit"], column["unit_assumed"], column["factor"]) for column in reading["columns"][:2]] == [
        ("nm", True, 1),
        ("nN", False, 1000),
    ]
    assert [finding["code"] for finding in result["findings"]].count("truncated_file") == 1
    assert pd.read_csv(tmp_path / "w.csv")["file"].tolist() == [f"a&{pull // 3}.csv" for pull in range(12)]
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.index("a&amp;3.csv ends in a line") < page.index("Free-energy difference")
    assert "Pull 4 (a&1.csv): " in run_command(*arguments).stdout


def test_it_travels_through_the_service_and_its_files(folder, tmp_path):
    offline = analysed(read(folder, temperature=298)).model_dump(mode="json")
    with Service(tmp_path / "store") as service:
        run_command("replay", folder, "--temperature", 298, "--broker", service.broker_url, "--run", "day")
        results = [service.wait_finished("files", "day")]
        page = service.http.get("/api/v1/runs/files/day/report").text
        for name, route in (("day.workscape", "export"), ("day.csv", "samples?format=csv")):
            (tmp_path / name).write_bytes(service.http.get(f"/api/v1/runs/files/day/{route}").content)
            results.append(json.loads(run_command("analyze", tmp_path / name, "--json").stdout))
        export = (tmp_path / "day.workscape").read_bytes()
        service.http.post("/api/v1/runs/files/copy/import", content=export).raise_for_status()
        results.append(service.wait_finished("files", "copy"))

        last = folder / "a&3.csv"
        last.write_text(last.read_text() + "\nforce,trap\n1,2\n")
        done = run_command("replay", folder, "--temperature", 298, "--broker", service.broker_url, "--run", "cut")
        assert done.exit_code == 2
        assert "reading_stopped" in {finding["code"] for finding in service.wait_finished("files", "cut")["findings"]}
    for result in results:
        assert [result[key] for key in ("reading", "findings", "delta_f")] == [
            offline[key] for key in ("reading", "findings", "delta_f")
        ]
    assert page.index("a&amp;3.csv ends in a line") < page.index("Free-energy difference")


def test_the_account_of_very_many_files_fits_a_message(tmp_path):
    files = [RunFile(tmp_path / f"{'分子' * 20}{number}.txt") for number in range(6000)]
    notes = Notes()
    for file in files:
        notes.warn(TRUNCATED_FILE.variant(seen="{file} is cut short."), file=file.path.name)
    tallies = [FileTally(file, 2000, (number, number)) for number, file in enumerate(files)]
    reading = Reading(file_count=len(files), files=listed_files(tallies, files), notes=listed_notes(notes))
    assert decode(encode(Stop(seq=9, reading=reading))).reading == reading
    assert reading.file_names([2999, 5999]) == [files[2999].path.name, None]
    assert [note.message for note in reading.notes[5:]] == ["Notes of this kind that are not listed: 5,995."]


def test_files_that_differ_in_their_columns_are_noted(tmp_path):
    for name, header in (("1.csv", "trap (um),force,segment"), ("2.csv", "trap,load,n")):
        write_table(tmp_path / name, spring_pulls(2), header)
    _, recording = load(tmp_path)
    assert "--unit trap=UNIT" in said(recording, "unit_assumed")
    assert "force is from 'load'" in said(recording)
    assert "Only some of the files have a segment" in said(recording)


def test_an_export_of_format_1_is_analysed_with_its_revised_settings():
    result = analysed(read(EXPORT))
    works = [10 * (0.01 * i + (-4 if i % 2 else 4)) / (1.380649e-2 * 300) for i in range(24)]
    assert [pull.work for pull in result.pulling.table] == pytest.approx(works)
    assert result.pulling.table[2].excluded
    assert read(EXPORT, temperature="20C", stiffness="1e-4 N/m").start.stiffness == 0.1
    assert "an exported pulling run at 300 K" in run_command("inspect", EXPORT).stdout


def test_an_export_takes_no_table_options_and_must_be_whole(tmp_path):
    with pytest.raises(ReadError, match="--length-unit does not apply"):
        read(EXPORT, length_unit="um")
    with pytest.raises(ReadError, match="name it alone"):
        read(forward=EXPORT)
    (tmp_path / "cut.workscape").write_bytes(EXPORT.read_bytes()[:-100])
    with pytest.raises(ReadError, match="cut short"):
        load(tmp_path / "cut.workscape")


def test_inspect_shows_each_columns_range_and_course(tmp_path):
    path = write_table(tmp_path / "a.csv", {"trap": np.arange(-5.0, 5000), "force": np.arange(5005.0)[::-1] / 100})
    trap, force = (line.split() for line in run_command("inspect", path).stdout.splitlines()[3:5])
    assert (trap[4:6], force[4:6]) == (["-5", "4999"], ["0", "50.04"])
    assert list(trap[6]) == sorted(trap[6]) != list(force[6]) == sorted(force[6], reverse=True)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii", None])
def test_a_sparkline_fits_any_code_page(encoding):
    outline = ColumnOutline()
    outline.add(np.array([0, np.nan, 3, 7]))
    assert outline_cells(outline, encoding) == ("0", "7", "_ =@")
