"""Hopping from files, public measurements among them, and what is shown of it."""

import csv
import json

import numpy as np
import pytest

from support.hops import trace
from support.recordings import run_command
from support.streams import undisturbed
from workscape.client import Result
from workscape.figures.report import render_report


def run(*arguments):
    return run_command("analyze", "--protocol", "hopping", "--temperature", 297, *arguments)


def document(*arguments):
    ran = run(*arguments, "--json")
    assert ran.exit_code == 0, ran.output
    return json.loads(ran.stdout)


def values(result, name):
    return [state[name]["value"] for state in result["hopping"]["states"]]


def test_a_hairpin_in_seven_holds_whose_baseline_moves_by_more_than_its_step(shared_data, tmp_path):
    result = document(shared_data / "hopping" / "5_?.txt", "--map", "force=Y_force")
    assert [hold["code"] for hold in result["hopping"]["holds"]] == [None] * 7
    assert {check["name"]: check["state"] for check in result["checks"]}["drift"] == "passed"
    # The author's 3.9 to 4.0 pN are as recorded, and ours is measured from the force's zero at the start.
    force, zero = result["folding"]["coexistence_force"], result["instrument"]["mean_force_zero"]
    assert force["value"] + zero["value"] == pytest.approx(3.95, abs=0.15)
    assert force["low"] < 4.0 < force["high"]
    assert result["folding"]["step"]["value"] == pytest.approx(11.8, abs=1.5)
    assert values(result, "level") == pytest.approx([3.63, 4.20], abs=0.05)

    (tmp_path / "run.json").write_text(json.dumps(result))
    pooled = json.loads(run_command("pool", tmp_path / "run.json", "--json").stdout)
    assert pooled["folding"]["coexistence_force"]["value"] == pytest.approx(force["value"])


def test_three_levels_from_one_column(shared_data):
    result = document(shared_data / "formats" / "Mol3_8_Ext_16.txt", "--states", 3, "--sample-rate", 10_000)
    # These are the means of fixed levels. Ours are at the mean of a baseline that wanders over 2 nm and more.
    assert values(result, "level") == pytest.approx([656.0, 666.4, 671.8], abs=0.5)
    assert values(result, "share") == pytest.approx([0.38, 0.39, 0.23], abs=0.02)
    assert values(result, "lifetime")[0] is None


def test_rnase_h(shared_data):
    result = document(shared_data / "hopping" / "rnase-h-d10a-trace47.nc", "--states", 4, "--sample-rate", 1000)
    assert values(result, "level") == pytest.approx([-11.76, -11.15, -10.50, -8.62], abs=0.05)
    assert values(result, "lifetime")[:2] == [None, None]
    assert values(result, "lifetime")[3] == pytest.approx(0.010, rel=0.15)


def test_a_bare_column_must_be_named_and_its_states_are_written(tmp_path):
    path, table = tmp_path / "trace.txt", tmp_path / "states.csv"
    np.savetxt(path, 14 + 0.2 * trace(0, 30_000))
    assert "--columns force or --columns extension" in " ".join(run(path).output.split())
    ran = run(path, "--columns", "force", "--sample-rate", 10_000, "--states-csv", table)
    assert "State 1, lifetime" in ran.stdout
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [float(row["lifetime (s)"]) for row in rows] == pytest.approx([0.03, 0.03], rel=0.5)
    assert "--states" in run(path, "--columns", "force", "--states", 1).output


def test_the_notebook_and_the_report():
    result = Result(undisturbed("hairpin-hopping"))
    assert "Folding free energy" in repr(result)
    assert result.to_pandas("states")["hold"].tolist() == [0, 0, 1, 1, 2, 2]
    folded, unfolded = result.plot("lifetimes").data
    assert folded.y[0] > folded.y[-1] and unfolded.y[0] < unfolded.y[-1]
    page = render_report(result.document, None, "hops")
    assert all(f'id="{name}"' in page for name in ("profile", "hops", "balance", "lifetimes", "convergence"))
