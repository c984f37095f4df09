"""Files that change while they are followed."""

import threading

import pytest

from support.recordings import said, spring_pulls, write_table
from workscape.readers import ReadError, Recording
from workscape.readers.assembly.follow import WatchedFiles
from workscape.readers.findings import Notes
from workscape.readers.options import Options


def follow(pattern, direction=0, idle=1.0):
    notes = Notes()
    watch = WatchedFiles([(pattern, direction)], notes, threading.Event(), idle=idle, settle=0)
    return Recording(watch, Options(temperature=298), notes)


def test_a_file_that_is_written_anew_is_refused(tmp_path):
    tables = follow(write_table(tmp_path / "a.csv", spring_pulls(2))).tables()
    next(tables)
    write_table(tmp_path / "a.csv", spring_pulls(1))
    with pytest.raises(ReadError, match="shrunk"):
        list(tables)


def test_a_pull_that_grows_after_it_was_sent_is_reported(tmp_path):
    write_table(tmp_path / "f1.csv", spring_pulls(1))
    recording = follow(tmp_path / "f*.csv", direction=-1)
    tables = recording.tables()
    assert next(tables)["trap"][0] == 200
    write_table(tmp_path / "f1.csv", spring_pulls(2))
    assert not list(tables)
    assert "--settle" in said(recording, "file_grew")


def test_waiting_for_nothing_ends_with_a_message(tmp_path):
    with pytest.raises(ReadError, match="no samples appeared"):
        follow(tmp_path, idle=0.1)
