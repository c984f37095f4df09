"""Pulls joined end to end, positions that count down, and folders that hold both directions."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from support.recordings import analysed, load, run_command, said, warning_codes, write_table
from workscape.readers import read
from workscape.readers.assembly.direction import find_travel
from workscape.readers.assembly.families import two_families

RAMP = np.linspace(100, 200, 200)
HAIRPIN = {"columns": "_,trap,time,force", "temperature": 298, "settings": {"range": (-160, -60)}}


def joined(folder, letter, path, step=1):
    files = [path.read_text().splitlines()[::step] for path in sorted(folder.glob(f"{letter}*.txt"))]
    path.write_text("".join(f"{line}\n" for lines in files for line in lines if line))
    return path


@pytest.mark.parametrize("step", [1, -1], ids=["as stored", "in order of time"])
def test_the_hairpins_pulls_joined_end_to_end(shared_data, tmp_path, step):
    folder = shared_data / "hairpin-tweezers"
    forward, reverse = joined(folder, "u", tmp_path / "a.txt"), joined(folder, "f", tmp_path / "b.txt", step)
    result = analysed(read(forward=forward, reverse=reverse, **HAIRPIN))
    assert (result.pulls.forward, result.pulls.reverse, result.pulls.excluded) == (48, 48, 0)
    assert result.delta_f["bar"].value == pytest.approx(349.84, abs=0.05)
    assert [(file.name, file.segments) for file in result.reading.files] == [("a.txt", (0, 47)), ("b.txt", (48, 95))]


def test_joined_pulls_in_order_of_time_need_no_directions(shared_data, tmp_path):
    folder = shared_data / "hairpin-tweezers"
    result = analysed(
        read(joined(folder, "u", tmp_path / "a.txt"), joined(folder, "f", tmp_path / "b.txt", -1), **HAIRPIN)
    )
    assert (result.pulls.forward, result.pulls.reverse, result.pulls.excluded) == (48, 48, 0)
    assert result.delta_f["bar"].value == pytest.approx(349.84, abs=0.05)
    assert "one_direction" not in {finding.code for finding in result.findings}


def test_sorted_pulls_with_no_directions_are_pointed_out(shared_data, tmp_path):
    folder = shared_data / "hairpin-tweezers"
    forward, reverse = joined(folder, "u", tmp_path / "a.txt"), joined(folder, "f", tmp_path / "b.txt")
    for files in ([forward, reverse], [folder / "?1?.txt"]):
        assert "--forward and --reverse" in said(load(*files, **HAIRPIN)[1], "one_direction")


def test_inspect_offers_the_hairpins_directions(shared_data):
    listing = run_command("inspect", shared_data / "hairpin-tweezers", "--columns", "_,trap,time,force").stdout
    arguments = shlex.split(listing.splitlines()[-1].replace("KELVIN", "298"))[1:]
    result = json.loads(run_command(*arguments, "--range", -160, -60, "--json").stdout)
    assert result["pulls"] == {"forward": 48, "reverse": 48, "excluded": 0}
    assert result["delta_f"]["bar"]["value"] == pytest.approx(349.84, abs=0.05)


@pytest.mark.parametrize(
    ("one", "other", "globs", "direction"),
    [
        ("f{}.txt", "u{}.txt", ("u*.txt", "f*.txt"), 1),
        ("r{}.txt", "f{}.txt", ("f*.txt", "r*.txt"), 1),
        ("pull{}_rev.csv", "pull{}.csv", ("pull*[0-9].csv", "pull*_rev.csv"), 1),
        ("a{}.txt", "b{}.txt", ("a*.txt", "b*.txt"), 0),
    ],
)
def test_two_series_of_names(one, other, globs, direction):
    families = two_families([Path(name.format(number)) for name in (one, other) for number in range(8, 12)])
    assert (families[0].glob, families[1].glob) == globs
    assert families[0].direction == direction


def with_spike(values):
    return np.where(np.arange(len(values)) == 77, 1e6, values)


@pytest.mark.parametrize(
    ("trap", "sign", "cuts"),
    [
        (np.tile(RAMP, 3), 1, [200, 400]),
        (np.tile(RAMP[::-1], 3), -1, [200, 400]),
        (np.concatenate([RAMP, RAMP[:80], RAMP]), 1, [200, 280]),
        (with_spike(np.tile(RAMP, 2)), 1, [200]),
        (np.concatenate([RAMP, np.full(50, 100.0)]), 1, []),  # it returns, and rests
        (np.concatenate([np.full(50, 200.0), RAMP]), 1, []),
        (np.delete(RAMP, slice(50, 120)), 1, []),  # rows were lost
    ],
)
@pytest.mark.parametrize("blocks", [1, 2])
def test_only_a_leap_back_between_pulls_is_a_cut(trap, sign, cuts, blocks):
    noisy = trap + np.random.default_rng(0).normal(0, 0.2, len(trap))
    travel = find_travel(lambda: np.array_split(noisy, blocks))
    assert (travel.sign, travel.cuts, travel.turns) == (sign, cuts, False)


def test_joined_pulls_keep_their_order_when_their_rows_are_reversed(tmp_path):
    path = write_table(tmp_path / "b.csv", {"trap": np.tile(RAMP, 3), "force": np.repeat([1.0, 2, 3], 200)})
    data, _ = load(reverse=path)
    assert_array_equal(data["trap"], np.tile(RAMP[::-1], 3))
    assert_array_equal(data["force"], data["segment"] + 1)


def test_whole_cycles_are_never_reversed(tmp_path):
    trap = np.concatenate([RAMP, RAMP[::-1], RAMP])
    data, recording = load(reverse=write_table(tmp_path / "a.csv", {"trap": trap, "force": trap / 20}))
    assert_array_equal(data["trap"], trap)
    assert warning_codes(recording) == ["both_directions"]


@pytest.mark.parametrize("step", [1, -1], ids=["in order of time", "sorted"])
def test_a_position_that_counts_down(tmp_path, step):
    rng = np.random.default_rng(0)
    for number in range(6):
        for name, trap in (("u", RAMP), ("f", RAMP[::-1][::step])):
            table = {"trap": 500 - trap, "force": trap / 20 + rng.normal(0, 0.3, 200), "time": np.arange(200.0)}
            write_table(tmp_path / f"{name}{number}.csv", table)
    files = {"forward": tmp_path / "u*", "reverse": tmp_path / "f*", "temperature": 298}
    assert "--trap-sign -1" in said(load(**files)[1], "rows_reversed")
    result = analysed(read(**files, settings={"trap_sign": -1, "range": (-390, -310)}))
    assert [pull.direction for pull in result.pulling.table] == ["forward", "reverse"] * 6
    assert result.reading.file_names([0, 1]) == ["u0.csv", "f0.csv"]
    assert result.delta_f["bar"].value == pytest.approx((190**2 - 110**2) / 40 / result.units.kt, abs=0.6)  # 4 sd


def test_a_clock_that_runs_backwards_is_named(tmp_path):
    path = write_table(tmp_path / "a.csv", {"trap": RAMP, "force": RAMP / 20, "time": -RAMP})
    assert "--reverse" in said(load(path)[1], "time_disordered")
