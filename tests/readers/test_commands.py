"""`analyze` and `inspect` as a user runs them."""

import inspect
import json
import pkgutil
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

from support.recordings import command, spring_pulls, workscape, write_table
from workscape import cli
from workscape.cli.analyze import analyze
from workscape.cli.common.file_options import reading_options
from workscape.protocol.protocols import Settings
from workscape.protocol.units import BOLTZMANN


@pytest.fixture
def pulls(tmp_path):
    return write_table(tmp_path / "my pulls.csv", spring_pulls(), "Trap (nm),Force (pN),segment")


def test_analyze_writes_everything_and_its_samples_give_the_same_result(pulls, tmp_path):
    outputs = {"--report": "r.html", "--profile-csv": "p.csv", "--work-csv": "w.csv", "--samples-csv": "s.csv"}
    options = ["--temperature", 298, "--stiffness", 0.2, "--range", 110, 190, "--exclude", "0,3", "--json"]
    done = workscape("analyze", pulls, *options, *(word for pair in outputs.items() for word in pair), cwd=tmp_path)
    result = json.loads(done.stdout)
    exact = 0.05 / 2 * (190**2 - 110**2) / (BOLTZMANN * 298)
    assert result["delta_f"]["bar"]["value"] == pytest.approx(exact, abs=0.6)  # 4 sd of the mean of ten pulls
    assert result["pulls"] == {"forward": 5, "reverse": 5, "excluded": 2}
    assert "trap from 'Trap (nm)'" in done.stderr
    assert "<html" in (tmp_path / "r.html").read_text(encoding="utf-8")
    profile = result["profiles"][result["recommended"]["profile"]]
    assert np.genfromtxt(tmp_path / "p.csv", delimiter=",", skip_header=1)[:, 0].tolist() == profile["x"]
    assert len((tmp_path / "w.csv").read_text(encoding="utf-8").splitlines()) == 13
    assert json.loads(workscape("analyze", "s.csv", "--json", cwd=tmp_path).stdout) == result


def test_the_summary_leads_with_what_was_read_and_reports_a_cut_line(pulls):
    pulls.write_text(pulls.read_text() + "99.5,1.5e-")
    done = workscape("analyze", pulls, "--temperature", 298)
    read, verdict = done.stdout.split("\n\n")[:2]
    lines = verdict.splitlines()
    assert read.startswith("Read\n  1 file (my pulls.csv)")
    assert "Warning: my pulls.csv ends in a line that is cut short" in read
    assert done.returncode == 0
    assert lines[0].startswith("Verdict: ")
    assert "\nFree-energy difference: 18" in verdict
    assert "warning (truncated_file)" in done.stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [([], "--temperature"), (["--temperature", 298, "--samples-csv", "my pulls.csv"], "being read")],
)
def test_failure_is_one_line_and_exit_code_2(pulls, options, cause):
    before = pulls.read_bytes()
    done = workscape("analyze", pulls, "--json", *options, cwd=pulls.parent)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert cause in done.stderr
    assert pulls.read_bytes() == before


def test_inspect_prints_a_command_that_works(tmp_path):
    table = spring_pulls()
    path = write_table(tmp_path / "a b.csv", table | {"other": table["force"]}, "z,Force A (pN),pull,Force B (pN)")
    assert workscape("inspect", path).stdout.rstrip().endswith("--map force=NAME")
    listing = workscape("inspect", path, "--map", "force=Force A").stdout
    assert "Force B (pN)" in listing
    arguments = shlex.split(listing.splitlines()[-1].replace("KELVIN", "298"))[1:]
    assert "6 forward and 6 reverse" in workscape(*arguments).stdout


@pytest.mark.parametrize(("protocol", "amount"), [("umbrella", "5 windows"), ("clamp_release", "200 releases")])
def test_the_summary_describes_the_other_protocols(tmp_path, protocol, amount):
    trap = np.repeat(np.arange(5.0), 400)
    table = {"trap": trap, "extension": trap + np.random.default_rng(0).normal(0, 1, len(trap))}
    table["segment"] = np.arange(len(trap)) // (400 if protocol == "umbrella" else 10)
    np.savez(tmp_path / "run.npz", **table)
    done = workscape("analyze", tmp_path / "run.npz", "--protocol", protocol, "--temperature", 298, "--stiffness", 4)
    assert "\nVerdict: " in done.stdout, done.stderr
    assert f"Data: {amount}" in done.stdout


def test_every_setting_has_an_option():
    assert set(Settings.model_fields) <= set(inspect.signature(analyze).parameters)


def test_lists_and_linkers_become_settings():
    given = {
        "exclude": ["1,2", "5"],
        "linker": "harmonic,stiffness=0.29",
        "handles": "contour-length=340,persistence_length=50",
    }
    settings = Settings.model_validate(reading_options(given).settings)
    assert (settings.exclude, settings.linker.stiffness, settings.handles.contour_length) == ([1, 2, 5], 0.29, 340)


def test_help_is_grouped_by_topic_and_loads_no_heavy_library():
    done = subprocess.run([sys.executable, "-X", "importtime", *command("analyze", "--help")[1:]], capture_output=True)
    text = done.stdout.decode()
    assert text.index("Examples:") < text.index("Calibration:") < text.index("  --temperature") < text.index("Output:")
    assert not re.search(rb"\| +(scipy|plotly|rich|workscape.analysis)\b", done.stderr)


def test_the_list_of_commands_begins_with_the_everyday_ones_and_loads_none():
    done = subprocess.run([sys.executable, "-X", "importtime", *command("--help")[1:]], capture_output=True)
    text = done.stdout.decode()
    listed = re.findall(r"^  ([a-z]+)  +[A-Z].*[a-z]\.\r?$", text, re.MULTILINE)
    assert listed[:7] == ["analyze", "inspect", "serve", "demo", "samples", "pool", "replay"]
    modules = {module.name for module in pkgutil.iter_modules(cli.__path__)}
    assert set(listed) == modules - {"__main__", "common", "main"}
    assert text.index("Everyday") < text.index("Upkeep") < text.index("Testing")
    assert not re.search(rb"\| +(numpy|rich|workscape.protocol)\b", done.stderr)
