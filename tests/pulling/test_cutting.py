import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.pulls import START, codes, counts, joined, result_of
from workscape.analysis import Analysis
from workscape.simulators import MODELS
from workscape.simulators.model import KT


def wave(corners, rng, *, noise, per_nm, hold):
    """A noisy trap through `corners` (nm), resting at each, on a molecule that is a spring of 0.1 kT/nm^2."""
    legs = [
        np.append(np.full(rng.integers(hold + 1), a), np.linspace(a, b, int(abs(b - a) * per_nm), endpoint=False))
        for a, b in pairwise(corners)
    ]
    trap = np.concatenate([*legs, np.full(hold + 1, corners[-1])])
    return {"trap": trap + rng.normal(0, noise, len(trap)), "force": 0.1 * KT * trap + rng.normal(0, 0.1, len(trap))}


@pytest.mark.parametrize(("noise", "per_nm", "hold"), [(0, 1, 0), (0.05, 5, 300), (0.3, 10, 2000), (0.1, 600, 50_000)])
@pytest.mark.parametrize("span", [None, [10, 90]])
def test_pulls_are_found_in_a_noisy_wave_with_holds_and_uneven_ends(noise, per_nm, hold, span):
    rng = np.random.default_rng(0)
    corners = [55, *(np.tile([100, 0], 6)[:-1] + rng.uniform(-4, 4, 11)), 60]
    result = result_of(
        START | {"settings": {"range": span}}, [wave(corners, rng, noise=noise, per_nm=per_nm, hold=hold)]
    )
    assert counts(result) == (5, 5, 2)
    assert [row.code for row in result.pulling.table if row.excluded] == ["incomplete_pull"] * 2
    low, high = result.pulling.range
    if span is None:
        assert (low, high) == pytest.approx((max(corners[2:-1:2]), min(corners[1:-1:2])), abs=0.01 + 5 * noise)
    assert result.delta_f["bar"].value == pytest.approx(0.05 * (high**2 - low**2), abs=0.5 + 10 * noise)


def test_the_leap_back_of_a_sawtooth_is_not_a_pull():
    model = MODELS["rna-hairpin"](pulls=5, sample_rate=1000, directions="forward", segments=False)
    assert counts(result_of(model.start(), model.blocks(0), range=None)) == (5, 0, 0)


def test_a_segment_that_holds_a_whole_cycle_is_two_pulls():
    model = MODELS["rna-hairpin"](pulls=3, sample_rate=1000)
    assert counts(result_of(model.start(), [b | {"segment": b["segment"] // 2} for b in model.blocks(0)])) == (3, 3, 0)


def test_a_glitch_of_the_trap_spoils_no_more_than_its_own_block():
    model = MODELS["rna-hairpin"](pulls=10, sample_rate=20_000, segments=False)
    table = joined(model.blocks(0))
    table["trap"][100_000:100_010] = 1e4
    result = result_of(model.start(), [table], range=None)
    assert result.pulling.range == (270, 470)
    assert result.pulls.forward + result.pulls.reverse >= 16 and result.pulls.excluded
    assert result.delta_f["bar"].value == pytest.approx(result.exact.delta_f, abs=1.2)


@pytest.mark.parametrize("segments", [True, False])
@pytest.mark.parametrize(("lost", "damaged"), [((3500, 3700), 1), ((2800, 3100), 2)])
def test_a_gap_costs_only_the_pulls_that_it_cuts(segments, lost, damaged):
    model = MODELS["rna-hairpin"](pulls=4, sample_rate=1000, segments=segments)
    table = joined(model.blocks(0))
    parts = [{name: values[part] for name, values in table.items()} for part in (slice(lost[0]), slice(lost[1], None))]
    result = result_of(model.start(), [parts[0], None, parts[1]], range=None)
    assert result.pulling.range == (270, 470)
    assert result.pulls.excluded == damaged and sum(counts(result)) == 8
    assert "data_gap" in codes(result)


def test_the_pull_in_progress_shows_its_work():
    analysis = Analysis(START)
    analysis.update({"trap": np.linspace(10, 4, 61), "force": np.linspace(2, 1, 61) * KT})
    live = analysis.result().pulling.in_progress
    assert (live.direction, live.trap, live.work, live.samples) == ("reverse", 4, pytest.approx(-9), 61)


def test_memory_does_not_grow_during_a_long_hold():
    rng, analysis, sizes = np.random.default_rng(0), Analysis(START | {"stiffness": 1.0}), []
    analysis.update(wave([0, 100], rng, noise=0.05, per_nm=10, hold=0))
    for _ in range(60):
        analysis.update({"trap": rng.normal(100, 0.05, 32768), "force": rng.normal(41, 1, 32768)})
        sizes.append(len(pickle.dumps(analysis)))
    assert max(sizes) < 1.5e6 < 60 * 32768 * 16 / 20


MODEL = MODELS["rna-hairpin"](pulls=3, sample_rate=8000, segments=False)
TABLE = joined(MODEL.blocks(0))
START_WITHOUT_RANGE = MODEL.start().revised({"settings": {"range": None}})
WHOLE = result_of(START_WITHOUT_RANGE, [TABLE])


@given(st.lists(st.tuples(st.integers(0, len(TABLE["trap"])), st.sampled_from("-rp")), max_size=6))
def test_the_result_does_not_depend_on_cuts_looks_or_checkpoints(cuts):
    analysis, begin = Analysis(START_WITHOUT_RANGE), 0
    for end, action in [*sorted(cuts), (None, "-")]:
        analysis.update({name: values[begin:end] for name, values in TABLE.items()})
        begin = end
        if action == "r":
            analysis.result()
        elif action == "p":
            analysis = pickle.loads(pickle.dumps(analysis))
    analysis.finish()
    assert analysis.result() == WHOLE


def test_a_snapshot_that_goes_its_own_way_has_its_own_result():
    original = Analysis(MODEL.start())
    copy = original.snapshot()
    for seed, analysis in enumerate((original, copy)):
        analysis.update(joined(MODEL.blocks(seed)))
    assert original.result().delta_f["bar"].value != copy.result().delta_f["bar"].value


NUMBERS = st.one_of(st.floats(), st.floats(-100, 100), st.integers(-3, 3).map(float))


@given(st.lists(st.tuples(NUMBERS, NUMBERS, st.integers(0, 2)), min_size=1, max_size=60), st.booleans(), st.booleans())
def test_any_samples_give_a_valid_document(rows, stiff, labelled):
    table = dict(zip(("trap", "force", "segment")[: 2 + labelled], np.array(rows).T, strict=False))
    assert result_of(START | ({"stiffness": 0.1} if stiff else {}), [table]).samples == len(rows)
