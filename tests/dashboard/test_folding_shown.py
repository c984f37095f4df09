"""Folding and rips, wherever a result is shown."""

import io

import httpx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from support import instruments, ripping
from support.browsing import unfold
from support.documents import averaged_run
from support.recordings import workscape
from workscape.analysis import Analysis
from workscape.client import Result
from workscape.figures.comparison import comparison
from workscape.figures.display import table_of
from workscape.figures.summary import result_figures, summarize
from workscape.figures.view import View
from workscape.protocol.messages import Samples, Stop


@pytest.fixture(scope="module")
def hairpin():
    case = instruments.pulls(1, n=15, settings={"chain": {"model": "ssDNA", "bases": 45}})
    analysis = Analysis(case.start)
    analysis.update(case.table)
    analysis.finish()
    return analysis.result()


def test_the_folding_free_energy_leads_and_its_assumptions_stand_apart(hairpin, shown):
    text = shown(hairpin)
    assert text.index("folding free energy at zero force") < text.index("free-energy difference")
    for words in (
        f"total: {hairpin.leading.total_low:.1f} to {hairpin.leading.total_high:.1f} kt",
        f"% in the force's scale, {hairpin.calibration_error.source}",
        "persistence length 10% longer",
        "severino",
        "molecule, handles and trap together",
    ):
        assert words in text
    headline = summarize(hairpin, View("kJ/mol")).headline
    assert float(headline.value) == pytest.approx(2.478 * hairpin.folding.delta_g0.value, rel=0.01)


def test_without_a_chain_the_result_says_what_is_needed_and_what_delta_f_includes(shown):
    text = shown(averaged_run())
    assert "needs the chain" in text
    assert "molecule, handles and trap together" in text


def test_the_figures_hold_the_results_numbers(hairpin):
    figures = {figure.name: figure for figure in result_figures(hairpin, View())}
    assert figures["branches"].layout["shapes"][0]["y0"] == hairpin.folding.coexistence_force.value
    assert figures["rates"].data[0]["y"] == hairpin.pulling.rates.unfolding.rate
    assert [sum(bars["customdata"]) for bars in figures["rip_forces"].data] == [15, 15]
    marks, last = figures["force_extension"].data[-1], hairpin.pulling.table[-1].rips[-1]
    assert marks["x"][-1] == pytest.approx(last.position - last.force / instruments.HAIRPIN.k, abs=0.01)
    for name in ("branches", "rates", "rip_forces", "force_extension"):
        Result(hairpin).plot(name)  # plotly refuses what it does not know


def test_the_tables_have_the_rips(hairpin):
    rips, pulls = (pd.read_csv(io.StringIO(table_of(hairpin, name).csv())) for name in ("rips", "work"))
    assert len(rips) == pulls["rip_count"].sum() >= 30
    assert pulls["rip_force (pN)"][::2].mean() == pytest.approx(hairpin.pulling.unfolding_forces.mean.value)
    assert Result(hairpin).to_pandas("rips")["contour"].tolist() == rips["contour (nm)"].tolist()
    assert Result(hairpin).to_pandas("pulls")["rip_step"].tolist() == pulls["rip_step (nm)"].tolist()


def test_one_curve_with_no_stiffness_gives_the_same_rips_live_and_from_a_file(service, visit, tmp_path):
    curve = ripping.curve(np.random.default_rng(0), [12, 16], [20, 30], samples=4000)
    table = {"extension": curve.extension, "force": curve.force}
    for message in (ripping.START | {"type": "start", "seq": 0}, Samples(1, table), Stop(seq=2)):
        service.post("rig", "curve", message)
    service.wait_finished("rig", "curve")
    live = pd.read_csv(io.StringIO(httpx.get(f"{service.url}/api/v1/runs/rig/curve/rips").text))
    assert live["force (pN)"].tolist() == pytest.approx([12, 16], abs=0.2)

    pd.DataFrame(table).to_csv(tmp_path / "curve.csv", index=False)
    printed = workscape("analyze", tmp_path / "curve.csv", "--temperature", 298, "--rips-csv", tmp_path / "rips.csv")
    assert printed.stdout.count("Pull 0 unfolds at") == 2
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "rips.csv"), live)

    page = visit(f"{service.url}/#/rig/curve")
    expect(page.locator("#headline")).to_contain_text("First unfolding force")
    unfold(page, "segments")
    expect(page.get_by_role("columnheader", name="First rip (pN)")).to_be_visible()
    expect(page.locator("[data-figure=force_extension]")).to_be_visible()


def test_compared_runs_share_one_row_of_delta_f_whether_or_not_they_have_a_chain(hairpin):
    groups = comparison({"chain": hairpin, "none": averaged_run()}, View()).groups
    (row,) = [row for rows in groups.values() for row in rows if row.label == "Free-energy difference"]
    expected = [hairpin.delta_f[hairpin.recommended.delta_f].value, 349.8]
    assert [float(cell.value) for cell in row.cells] == pytest.approx(expected, abs=0.1)


def test_the_dashboard_gives_the_total_on_the_run_s_page_in_the_table_and_in_a_comparison(service, visit):
    case = instruments.pulls(1, n=15, rate=10000.0, settings={"chain": {"model": "ssDNA", "bases": 45}})
    for name, sign in (("sound", 1), ("flipped", -1)):
        table = case.table | {"force": sign * case.table["force"]}
        for message in (case.start | {"type": "start", "seq": 0}, Samples(1, table), Stop(seq=2)):
            service.post("totals", name, message)
        service.wait_finished("totals", name)
    leading = service.result("totals", "sound")["leading"]
    total = f"Total: {leading['total_low']:.1f} to {leading['total_high']:.1f}"
    places = {
        "totals/sound": "#headline",
        "": "[data-run='totals/sound'] .leading",
        "compare?run=totals/sound&run=totals/flipped": ".side-by-side table",
    }
    page = visit(f"{service.url}/#/totals/flipped")
    expect(page.locator("#headline")).to_contain_text("No number leads, because")
    for address, place in places.items():
        page.goto(f"{service.url}/#/{address}")
        expect(page.locator(place)).to_contain_text(total)
