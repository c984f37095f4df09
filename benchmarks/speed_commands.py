"""Whole commands, from start to finish."""

import io
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from speed_analysis import DATA, Row, median_times

_FIRST_RELEASE = "3855387"
_ANALYZE = ["analyze", "--forward", "u*.txt", "--reverse", "f*.txt", "--columns", "_,trap,time,force"]
_SETTINGS = ["--temperature", "298", "--range", "-160", "-60"]


def help_time() -> Iterator[Row]:
    command = [Path(sys.executable).with_name("workscape"), "--help"]
    (seconds,) = median_times(lambda: subprocess.run(command, check=True, capture_output=True))
    yield "`workscape --help`", f"{seconds:.2f} s", "under 0.3 s", seconds < 0.3


def analyze() -> Iterator[Row]:
    """Beside the first release, which is taken from git's history."""
    work, target, folder = "`analyze` on `hairpin-tweezers`", "1.3 times", DATA / "hairpin-tweezers"
    if not folder.exists():
        yield work, "not run: set WORKSCAPE_TEST_DATA", target, False
        return
    archive = ["git", "-C", Path(__file__).parents[1], "archive", "--format=zip", _FIRST_RELEASE]
    command = [sys.executable, "-m", "workscape.cli", *_ANALYZE, *_SETTINGS]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as old:
        zipfile.ZipFile(io.BytesIO(subprocess.check_output(archive))).extractall(Path(old) / "workscape")
        ours, theirs = (
            partial(subprocess.run, command, cwd=folder, env=environment | extra, check=True, capture_output=True)
            for extra in ({}, {"PYTHONPATH": old})
        )
        assert ours().stdout != theirs().stdout  # these first uses also leave their compiled code behind
        own, yardstick = median_times(ours, theirs, repeats=11)
    measured = f"{own:.2f} s, {own / yardstick:.2f} times as long as at commit {_FIRST_RELEASE} ({yardstick:.2f} s)"
    yield work, measured, target, own <= 1.3 * yardstick
