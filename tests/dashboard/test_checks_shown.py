"""Checks, molecules and a withheld barrier, wherever a result is shown."""

import re

from playwright.sync_api import expect

from support.documents import AVERAGED, CHECKS, averaged_run, checks
from support.feeding import Feed
from workscape.client import Result
from workscape.figures.display import table_of
from workscape.figures.report import render_report
from workscape.figures.view import View
from workscape.service.dashboard.routes import _run_page
from workscape.simulators import MODELS

ASSUMPTION = "assumes that the force is calibrated"
MARKUP = '<b id="injected">x</b>'


def test_each_check_has_its_state_in_words_its_title_and_its_message(shown):
    text = shown(averaged_run())
    assert all(message.lower() in text for _, message in CHECKS.values())
    for line in ("passed units and signs", "not checked force calibration", "failed thermal fluctuations"):
        assert line in text


def test_only_a_verdict_on_an_unchecked_force_says_that_it_assumes_the_calibration(shown):
    assert ASSUMPTION in shown(averaged_run())
    assert ASSUMPTION not in shown(averaged_run(checks=checks()))
    assert ASSUMPTION not in shown(averaged_run(verdict="unreliable"))


def test_molecules_are_listed_where_there_are_several(shown):
    result = averaged_run()
    text = shown(result)
    assert text.count("(described here)") == 1
    assert all(part in text for part in ("molecule 1 (described here)", "340.2", "12 forward", "molecule 2"))
    assert "molecule 1" not in shown(averaged_run(molecules=result.molecules[1:2]))


def test_a_withheld_barrier_has_its_reason_and_folding_its_numbers(shown):
    text = shown(averaged_run(checks=[]))
    assert re.search(f"withheld.? {AVERAGED.lower()}", text)
    assert "barrier height" not in text
    assert re.search(r"step on unfolding 17\.70 .{,22} provisional", text)


def test_a_checks_message_stays_text():
    result = averaged_run(checks=[{"name": "scale", "state": "failed", "message": MARKUP}])
    assert MARKUP not in render_report(result, None, "run")


def test_the_tables_have_checks_molecules_and_folding():
    result = Result(averaged_run())
    assert result.to_pandas("checks").set_index("name")["state"]["fluctuations"] == "failed"
    assert result.to_pandas("folding").set_index("quantity").loc["step", ["value", "unit"]].tolist() == [17.7, "nm"]
    molecules = result.to_pandas("molecules")
    assert molecules["described"].tolist() == [False, True, False]
    assert molecules.loc[1, ["forward", "delta_f", "coexistence_force"]].tolist() == [30, 349.8, 15.12]
    assert result.to_pandas("pulls")["molecule"][2] == 1
    assert [line.split(",")[-1] for line in table_of(result.document, "work").csv().splitlines()] == [
        "molecule",
        "0",
        "",
        "1",
    ]


def test_the_dashboard_shows_them(service, visit):
    result = averaged_run()
    result.checks[0].message = MARKUP
    feed = Feed(service, "by-hand", MODELS["rna-hairpin"](pulls=1, sample_rate=1000.0))
    page = visit(service.url + "/")
    display = _run_page(result, None, View(), "result")
    page.route("**/figures?part=result*", lambda route: route.fulfill(json=display.model_dump(mode="json")))
    page.route_web_socket("**/live", lambda socket: socket.send(result.model_dump_json()))
    page.route("**/result", lambda route: route.fulfill(json=result.model_dump(mode="json")))
    page.goto(feed.url)
    expect(page.locator("#verdict")).to_contain_text(ASSUMPTION)
    expect(page.locator("#checks li")).to_have_count(len(CHECKS))
    expect(page.locator("#checks li.failed")).to_have_text(f"Thermal fluctuations. {AVERAGED}")
    expect(page.locator("#checks .outcome.failed")).to_have_text("✕ Thermal fluctuations failed")
    expect(page.locator("#checks")).to_contain_text(MARKUP)
    expect(page.locator("#numbers")).to_contain_text("Molecule 1 (described here)")
    expect(page.locator("#numbers")).to_contain_text(f"Barrier {AVERAGED}Withheld")
    expect(page.locator("#segments tbody td:nth-child(3)")).to_have_text(["1", "–", "0"])
