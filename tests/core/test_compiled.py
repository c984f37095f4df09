"""The compiled loops: their first start, life without numba, and each against a plain way to the same answer."""

import itertools
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter1d, median_filter

from workscape.estimators.medians import median, medians, ranked, running_medians, upper_medians
from workscape.estimators.rips.dwell import Dwell, _orthonormal_polynomials
from workscape.estimators.rips.noise import Noise
from workscape.estimators.rips.transitions import _tops
from workscape.estimators.states.branch import _basis, _least_squares
from workscape.estimators.states.discovery import _change_across, _mark_peaks
from workscape.estimators.states.model import likeliest_states
from workscape.estimators.states.table import filled, widened
from workscape.service.analysts.planes import join_planes_quickly
from workscape.service.store.packing import join_planes

SMALL_RUNS = """
import json, sys
if sys.argv[1] == "without":
    sys.modules["numba"] = None
from workscape.analysis import Analysis
from workscape.simulators import MODELS

numbers = []
for model in MODELS["dna-hairpin"](pulls=6, sample_rate=500.0), MODELS["gaussian-barrier"](samples=1500):
    analysis = Analysis(model.start())
    for block in model.blocks(0):
        analysis.update(block)
    analysis.finish()
    result = analysis.result()
    numbers += [energy for profile in result.profiles.values() for energy in profile.high]
    numbers += [result.folding.coexistence_force.value] if result.pulling else []
print(json.dumps(numbers))
"""


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True, timeout=120
    )


def test_a_first_start_says_why_it_waits_and_the_next_does_not(tmp_path):
    code = "from workscape.estimators.medians import median; print(median([3.0, 1.0, 2.0]))"
    first, second = (python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stdout == second.stdout == "2.0\n"
    assert first.stderr.count("Compiling the analysis") == 1
    assert second.stderr == ""


def test_many_threads_may_be_the_first_to_call_a_loop():
    code = """
import time
from concurrent.futures import ThreadPoolExecutor
from workscape.estimators.medians import median

def soon(number):
    time.sleep(0.01 * number)
    return median([number])

print(sum(ThreadPoolExecutor(40).map(soon, range(40))))
"""
    assert python(code).stdout == "780.0\n"


@pytest.mark.skipif(sys.platform == "win32", reason="the user's own cache folder cannot be taken away")
def test_with_no_folder_for_the_compiled_code_it_still_runs_and_names_the_fix(tmp_path):
    (tmp_path / "__pycache__").touch()  # a file, where each of the folders would have to be made
    (tmp_path / "loops.py").write_text("def doubled(x):\n    return 2 * x\n")
    code = "import sys; sys.path.append(sys.argv[1]); import loops; from workscape.estimators.compiled import compiled"
    nowhere = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(tmp_path / "__pycache__"))
    run = python(f"{code}; print(compiled(loops.doubled)(21))", str(tmp_path), **nowhere)
    assert run.stdout == "42\n"
    assert "Set NUMBA_CACHE_DIR" in run.stderr


def test_without_numba_pulls_and_windows_give_the_same_numbers_and_say_why_they_are_slow():
    """Plain Python also checks every index, which the compiled code does not."""
    with_numba, without = python(SMALL_RUNS, "with"), python(SMALL_RUNS, "without")
    expected, found = (np.array(json.loads(run.stdout), float) for run in (with_numba, without))
    assert np.isfinite(expected).sum() > 500
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert "more slowly" in without.stderr and "more slowly" not in with_numba.stderr


def test_without_numba_hopping_names_the_fix(monkeypatch):
    from workscape.estimators.hops import model

    monkeypatch.setattr(model, "has_numba", lambda: False)
    with pytest.raises(ModuleNotFoundError, match=r"use Python 3\.13"):
        model.HopModel(np.eye(2), *np.ones((3, 2))).posterior(None)


@st.composite
def tables(draw):
    """With ties, NaN, and rows that are in order."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    table = rng.normal(size=(draw(st.integers(1, 9)), draw(st.integers(1, 300)))).round(draw(st.sampled_from([0, 9])))
    table[0] = np.sort(table[0])
    return np.where(rng.random(table.shape) < draw(st.sampled_from([0, 0.3, 0.97])), np.nan, table)


@pytest.mark.filterwarnings("ignore:All-NaN")
@given(tables())
def test_medians_and_ranks_are_numpys(table):
    before = table.copy()
    for axis in (0, 1):
        np.testing.assert_array_equal(medians(table, axis), np.nanmedian(table, axis))
    np.testing.assert_array_equal(median(table), np.nanmedian(table))
    ordered = np.sort(table[~np.isnan(table)])
    for share in (0, 1 / 3, 0.5, 0.9) if ordered.size else ():
        assert ranked(table, share) == ordered[int(share * ordered.size)]
    np.testing.assert_array_equal(upper_medians(table), [ranked(row, 0.5) for row in table])
    np.testing.assert_array_equal(table, before)


@given(tables())
def test_holes_are_filled_as_interpolation_fills_them(table):
    columns, whole = np.arange(table.shape[1]), filled(table)
    for row, found in zip(table, whole, strict=True):
        known = ~np.isnan(row)
        expected = np.interp(columns, columns[known], row[known]) if known.any() else 0.0
        np.testing.assert_allclose(found, expected, atol=1e-12)


@given(tables(), st.sampled_from([1, 3, 15, 17, 33]))
def test_running_medians_are_scipys(table, window):
    whole, fitting = filled(table), min(window, 2 * table.shape[1] - 1)
    np.testing.assert_array_equal(running_medians(whole, window), median_filter(whole, (1, fitting), mode="mirror"))


@pytest.mark.parametrize("terms", [2, 3, 4, 7, 35])
def test_a_branchs_fit_is_that_of_least_squares(terms):
    rng = np.random.default_rng(terms)
    force, weight = 5 + np.sin(np.arange(300) / 40) + rng.normal(0, 0.1, 300), rng.uniform(50, 150, 300)
    weight[:20] = weight[100:104] = weight[280:] = 0
    basis = _basis(300, 20, 280, terms)
    design = basis * np.sqrt(weight)[:, None]
    squares, normal = _least_squares(basis, weight * force, weight)
    assert squares == pytest.approx(np.linalg.lstsq(design, np.sqrt(weight) * force)[1].item(), rel=1e-9)
    np.testing.assert_allclose(normal, design.T @ design, rtol=1e-8)


@pytest.mark.parametrize(("cells", "degree", "at"), [(2, 1, 0.5), (24, 5, -2.0), (399, 3, 17.25), (2048, 5, 2050.0)])
def test_a_dwells_polynomials_fit_as_numpys_do(cells, degree, at):
    values = np.random.default_rng(cells).normal(size=cells)
    basis, mean, change = _orthonormal_polynomials(cells, degree, at)
    np.testing.assert_allclose(basis @ basis.T, np.eye(degree + 1), atol=1e-12)
    before, after = np.polynomial.Legendre.fit(np.arange(cells), values, degree)(at + np.array([-0.5, 0.5]))
    assert (mean @ basis @ values, change @ basis @ values) == pytest.approx(((before + after) / 2, after - before))


@pytest.mark.parametrize("sign", [1, -1])
def test_rounding_gives_no_slope_to_a_dwell_whose_position_stands_still(sign):
    for cells in range(20, 60):
        dwell = Dwell(np.full(cells, 83.476), np.linspace(2, 3, cells), Noise(np.full(cells, 0.05), 1), sign, 0, cells)
        point = dwell.point(cells / 3, 100)
        assert (point.travel, point.slope, point.slope_error) == (0, 0, np.inf)


@given(tables(), st.sampled_from([1, 4, 30]))
def test_the_tops_of_a_pull_are_those_of_a_maximum_filter(table, reach):
    size = np.abs(filled(table)[-1])
    tops = np.flatnonzero((5 * size > 4.5) & (size == maximum_filter1d(size, 2 * reach + 1)))
    np.testing.assert_array_equal(_tops(size, 5 * size, reach), tops[np.diff(tops, prepend=-1000) > reach])


@pytest.mark.parametrize("scale", [1, 2, 8])
def test_jumps_are_the_peaks_of_the_change_in_mean(scale):
    rng = np.random.default_rng(scale)
    force = np.where(rng.random((5, 200)) < 0.01, np.nan, rng.normal(0, 2 * scale**0.5, (5, 200)))
    change, disturbed = _change_across(force, scale), np.zeros(force.shape, bool)
    for column in range(200):
        before, after = force[:, column - scale : column], force[:, column + 1 : column + 1 + scale]
        expected = after.mean(axis=1) - before.mean(axis=1) if scale <= column < 200 - scale else np.nan
        np.testing.assert_allclose(change[:, column], expected, atol=1e-12)
    certain, score = _mark_peaks(np.abs(change), scale, disturbed), np.nan_to_num(np.abs(change))
    peaks = (score > 3.3) & (score == maximum_filter1d(score, 2 * scale + 1))
    assert 0 < certain.sum() < peaks.sum()
    np.testing.assert_array_equal(certain, peaks & (score > 5))
    np.testing.assert_array_equal(disturbed, widened(peaks, 1 + scale // 4))


@pytest.mark.parametrize("switch_cost", [0.0, 0.7, 50.0])
def test_the_likeliest_states_are_the_cheapest_of_all_paths(switch_cost):
    cost = np.random.default_rng(0).exponential(size=(3, 5, 6))
    paths = np.array(list(itertools.product(range(3), repeat=6)))
    for pull, found in enumerate(likeliest_states(cost, switch_cost)):
        totals = cost[paths, pull, np.arange(6)].sum(axis=1) + switch_cost * np.count_nonzero(np.diff(paths), axis=1)
        assert found.tolist() == paths[totals.argmin()].tolist()


@pytest.mark.parametrize(("width", "count"), list(itertools.product([4, 8], [0, 1, 1000])))
def test_the_analysts_unpack_samples_as_the_store_does(width, count):
    planes = np.frombuffer(np.random.default_rng(0).bytes(width * count), np.uint8).reshape(width, count)
    slow, quick = np.zeros((2, count), f"<u{width}")
    join_planes(planes, slow)
    join_planes_quickly(planes, quick)
    steps = [int.from_bytes(bytes(column), "little") for column in planes.T]
    assert quick.tolist() == slow.tolist() == [total % 256**width for total in itertools.accumulate(steps)]
