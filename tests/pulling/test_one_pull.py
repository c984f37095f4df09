"""One pull by itself: its trace, its states and its figure."""

import numpy as np
import pytest

from support.instruments import HAIRPIN, pulls
from workscape.analysis import Analysis
from workscape.figures.pulling.one_pull import pull_figure
from workscape.figures.view import View
from workscape.protocol.errors import Refusal
from workscape.protocol.reading import FileRead, Reading

RATE = 1e4


def analysis_of(case, **changes):
    analysis = Analysis(dict(case.start) | changes)
    analysis.update(case.table)
    analysis.finish()
    return analysis


@pytest.fixture(scope="module")
def case():
    return pulls(0, n=10, rate=RATE)


@pytest.mark.parametrize("index", [4, 5])
def test_a_pull_follows_its_own_samples_in_order_of_time(case, index):
    analysis = analysis_of(case)
    row, pull = analysis.result().pulling.table[index], analysis.pull(index)
    assert pull.direction == row.direction and 200 < len(pull.force) <= 520
    sample = row.first_sample + np.round(np.array(pull.time) * RATE).astype(int)
    np.testing.assert_allclose(pull.trap, case.table["trap"][sample], atol=0.05)
    nearby = np.convolve(case.table["force"], np.ones(25) / 25, "same")[sample]
    assert np.median(np.abs(pull.force - nearby)) < 0.05
    np.testing.assert_allclose(pull.extension, np.array(pull.trap) - np.array(pull.force) / HAIRPIN.k, atol=0.01)
    states = [state for state in pull.state if state is not None]
    assert (states[0], states[-1]) == ((0, 1) if row.direction == "forward" else (1, 0))
    for state, branch in enumerate(pull.branches):
        own = np.array(pull.state) == state
        on_branch = np.interp(np.array(pull.trap)[own], branch.trap, branch.force)
        assert abs(np.median(np.array(pull.force)[own] - on_branch)) < 0.1


def test_an_excluded_pull_is_matched_to_the_branches_of_the_others(case):
    used, excluded = analysis_of(case).pull(4), analysis_of(case, settings={"exclude": [4]}).pull(4)
    assert excluded.force == used.force and len(excluded.branches) == 2
    assert np.mean(np.array(excluded.state) == np.array(used.state)) > 0.97


def test_what_the_run_cannot_give_is_null(case):
    pull = analysis_of(case, stiffness=None, sample_rate=None).pull(4)
    assert pull.trap and pull.extension is None and pull.time is None
    extension = case.table["trap"] - case.table["force"] / HAIRPIN.k
    no_trap = case._replace(table={"extension": extension, "force": case.table["force"]})
    pull = analysis_of(no_trap, stiffness=None).pull(4)
    with_trap = analysis_of(case).pull(4)
    assert pull.trap is None
    assert np.median(pull.extension) == pytest.approx(np.median(with_trap.extension), abs=1)


@pytest.mark.parametrize("index", [-1, 20])
def test_a_pull_that_the_run_lacks(case, index):
    with pytest.raises(Refusal, match="this run has 20 pulls"):
        analysis_of(case).pull(index)


def test_the_figure_has_the_branches_the_rips_and_the_file(case):
    analysis = analysis_of(case, settings={"exclude": [4]})
    analysis.finish(Reading(files=[FileRead(name="monday.txt")]))
    result = analysis.result()
    figure = pull_figure(result, analysis.pull(4), View("kcal/mol"))
    assert figure.title == "Pull 4, from monday.txt"
    assert [curve["name"] for curve in figure.data][:4] == ["Forward", "Branches", "Branches", "Unfolds"]
    assert figure.data[3]["y"] == [rip.force for rip in result.pulling.table[4].rips if rip.kind == "unfold"]
    assert "kcal/mol" in figure.caption and "left out" in figure.caption
