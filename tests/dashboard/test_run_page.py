"""The run's page in headless Chromium: what folds away, the settings panel and the browser of pulls."""

from html import escape

import numpy as np
import pytest
from playwright.sync_api import expect

from support.browsing import drawn, plot, unfold, until
from support.feeding import Feed
from workscape.protocol.messages import Samples, Stop
from workscape.simulators import MODELS

HAIRPIN = MODELS["dna-hairpin"](pulls=8, sample_rate=2000.0)
MARKUP = '<b id="injected">a bead</b> drifted by'


def finished(service, run, **changes):
    feed = Feed(service, run, HAIRPIN, **{"settings": {}} | changes)
    feed.result = feed.finish()
    feed.start = lambda: service.http.get(f"/api/v1/runs/rig/{run}").json()["start"]
    return feed


def apply(page):
    page.get_by_role("button", name="Apply").click()
    expect(page.locator(".apply")).to_contain_text("Applied.")


def forget_refusals(page):
    """The browser itself logs each refused request."""
    page.errors[:] = [error for error in page.errors if "status of 422" not in error]


def test_the_page_opens_on_the_answer_and_folds_stay_as_they_were_left(service, visit):
    page = visit(finished(service, "folds").url, viewport={"width": 1400, "height": 900})
    drawn(page)
    page.evaluate("scrollTo(0, 0)")
    for part in ("#verdict", "#headline", "#advice", "#checks", "#numbers", "[data-figure=profile]"):
        expect(page.locator(part)).to_be_in_viewport()
    expect(page.locator("details.fold[open]")).to_have_count(0)
    unfold(page, "segments", "trace", "details", "details")
    drawn(page, "trace")
    page.reload()
    drawn(page, "pull")
    assert [fold.get_attribute("id") for fold in page.locator("details.fold[open]").all()] == ["segments", "trace"]

    page.set_viewport_size({"width": 360, "height": 700})
    unfold(page, "settings", "more-figures", "details")
    page.get_by_text("Download", exact=True).click()
    expect(page.locator("#downloads a").first).to_be_in_viewport(ratio=1)
    until(page, lambda: page.evaluate("document.documentElement.scrollWidth") == 360)


def test_findings_lead_to_their_fields_and_changes_can_be_undone(service, visit):
    run = finished(service, "findings", stiffness=None, settings={"force_sign": -1})
    page = visit(run.url)
    advice = page.locator("#advice")
    expect(advice).to_contain_text("set force sign to 1")
    advice.get_by_role("button", name="Set force sign to 1").click()
    advice.get_by_role("button", name="Set chain…").click()
    expect(page.get_by_label("Chain", exact=True)).to_be_focused()
    page.get_by_label("Chain", exact=True).select_option("ssDNA")
    page.get_by_label("Bases").fill("44")
    apply(page)
    expect(page.locator("main")).to_contain_text("Folding free energy at zero force")
    advice.get_by_role("button", name="Set stiffness…").click()
    page.keyboard.type("0.1\n")
    expect(advice.get_by_role("button", name="Set stiffness…")).to_be_hidden()

    changes = page.locator("#history li")
    expect(changes).to_have_count(3)
    expect(changes.nth(0)).to_contain_text("Stiffness: none → 0.1")
    expect(changes.nth(1)).to_contain_text("Chain: none → ssDNA, bases 44")
    page.get_by_role("button", name="Undo").click()
    expect(page.get_by_label("Stiffness (pN/nm)", exact=True)).to_have_value("")
    page.get_by_role("button", name="Undo").click()
    expect(page.get_by_label("Chain", exact=True)).to_have_value("")
    start = run.start()
    assert (start["stiffness"], start["settings"]["chain"], start["settings"]["force_sign"]) == (None, None, 1)


def test_a_refusal_stands_beside_its_field_and_changes_nothing(service, visit):
    run = finished(service, "refusals")
    before, page = run.start(), visit(run.url)
    drawn(page)
    page.get_by_role("button", name="Settings").click()
    cases = [
        ({"Temperature": "25"}, "temperature", "25 °C is 298.15 K"),
        ({"Force offset": "0,5"}, "settings.force_offset", "plain number"),
        ({"Detector noise": "-1"}, "settings.detector_noise", "above 0"),
        ({"Range from": "5"}, "settings.range.1", "both ends"),
        ({"Range from": "5", "Range to": "1"}, "settings.range.0", "low below high"),
        ({"Chain": "protein", "Residues": "50"}, "settings.chain.folded_length", "needs folded length"),
        ({"Chain": "unnamed"}, "settings.chain.contour_length", "is missing"),
        ({"Linker": "harmonic"}, "settings.linker.stiffness", "Is required"),
        ({"Exclude": "3, x"}, "settings.exclude", "whole numbers"),
    ]
    for typed, path, cause in cases:
        for label, text in typed.items():
            if label in ("Chain", "Linker"):
                page.get_by_label(label, exact=True).select_option(text)
            else:
                page.get_by_role("textbox", name=label).fill(text)
        page.get_by_role("button", name="Apply").click()
        field = page.locator(f"[name='{path}']")
        expect(page.locator(".field", has=field).locator(".refusal")).to_contain_text(cause)
        expect(field).to_be_focused()
        page.get_by_role("button", name="Discard").click()
        expect(page.locator("[aria-invalid=true]")).to_have_count(0)
    assert run.start() == before
    forget_refusals(page)


def test_a_corrected_stiffness_offers_to_rescale_the_force(service, visit):
    run = finished(service, "rescale", settings={"force_scale": 1.05})
    page = visit(run.url)
    drawn(page)
    unfold(page, "settings")
    offer, stiffness = page.get_by_label("Rescale the force"), 1.2 * run.start()["stiffness"]
    expect(offer).to_be_hidden()
    page.get_by_label("Stiffness (pN/nm)", exact=True).fill(str(stiffness))
    offer.check()
    # Someone else's change arrives meanwhile, and takes nothing away from what was typed.
    service.http.patch("/api/v1/runs/rig/rescale/settings", json={"temperature": 300})
    expect(page.get_by_label("Temperature")).to_have_value("300")
    apply(page)
    start = run.start()
    assert (start["temperature"], start["stiffness"], start["settings"]["force_scale"]) == (300, stiffness, 1.26)
    expect(offer).to_be_hidden()


def test_a_dragged_range_is_in_the_runs_own_unit(service, visit):
    start = HAIRPIN.start()
    feed = Feed(
        service, "microns", HAIRPIN, units={"length": "um", "force": "pN"}, stiffness=1e3 * start.stiffness, settings={}
    )
    feed.table["trap"] = feed.table["trap"] / 1e3
    whole = feed.finish()["pulling"]["range"]
    page = visit(feed.url)
    drawn(page)
    unfold(page, "settings")
    drawn(page, "range")
    box = page.locator("[data-figure=range] .nsewdrag").bounding_box()
    low, high = page.evaluate(f"{plot('range')}.layout.xaxis.range")
    page.mouse.move(box["x"] + 0.15 * box["width"], box["y"] + 30)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.85 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    expect(page.locator("[data-figure=range]")).to_contain_text("Not applied yet")
    dragged = low + np.array([0.15, 0.85]) * (high - low)
    assert float(page.get_by_label("Range from (um)").input_value()) == pytest.approx(dragged[0] / 1e3, abs=1e-3)
    assert page.evaluate(f"{plot('range')}.layout.xaxis.range") == pytest.approx([low, high], abs=1)
    apply(page)
    assert service.wait_finished(*feed.names)["pulling"]["range"] == pytest.approx(dragged, abs=1)
    for end in ("Range from", "Range to"):
        page.get_by_label(end).fill("")
    apply(page)
    assert service.wait_finished(*feed.names)["pulling"]["range"] == whole


def test_pulls_are_sorted_stepped_through_and_excluded_with_a_reason(service, visit):
    run = finished(service, "browse")
    page = visit(run.url)
    unfold(page, "segments")
    title, table = page.locator("[data-figure=pull] h2"), run.result["pulling"]["table"]
    by_work = [row["index"] for row in sorted(table, key=lambda row: row["work"])]
    page.get_by_role("button", name="Work (kT)").click()
    page.locator("#segments tbody tr").nth(10).click()
    for place in (10, 11, 12):  # on to the second page
        expect(title).to_have_text(f"Pull {by_work[place]}")
        page.keyboard.press("ArrowDown")
    index = by_work[13]
    expect(title).to_have_text(f"Pull {index}")
    force = service.http.get(f"/api/v1/runs/rig/browse/pulls/{index}").json()["force"]
    until(page, lambda: page.evaluate(f"{plot('pull')}.data[0].y") == force)

    page.get_by_label("Reason", exact=True).fill(MARKUP)
    page.get_by_role("button", name=f"Exclude pull {index}").click()
    expect(page.locator(".chosen [role=status]")).to_contain_text(MARKUP)
    expect(page.locator("[data-figure=pull] figcaption")).to_contain_text("left out")
    assert escape(MARKUP) in service.http.get("/api/v1/runs/rig/browse/report").text
    assert page.locator("#injected").count() == 0
    page.get_by_role("button", name="Only excluded").click()
    expect(page.locator("#segments tbody tr")).to_have_count(1)
    page.get_by_role("button", name=f"Restore pull {index}").click()
    expect(page.locator("#segments tbody tr")).to_have_count(0)
    assert service.wait_finished(*run.names)["delta_f"] == run.result["delta_f"]


def test_thousands_of_pulls_put_one_page_of_rows_in_the_document(service, visit):
    count, rng = 2000, np.random.default_rng(0)
    there = np.linspace(0, 10, 12)
    trap = np.tile(np.append(there, there[::-1]), count // 2)
    table = {"trap": trap, "force": 5 + trap + rng.normal(0, 0.3, trap.size), "segment": np.arange(trap.size) // 12}
    start = {"type": "start", "seq": 0, "protocol": "pulling", "temperature": 298}
    service.post("rig", "many", start | {"units": {"length": "nm", "force": "pN"}}, Samples(1, table), Stop(seq=2))
    page = visit(f"{service.url}/#/rig/many")
    unfold(page, "segments")
    expect(page.locator("#segments")).to_contain_text("1 of 167")
    page.locator("#segments tbody tr").first.click()
    page.keyboard.press("End")
    expect(page.locator("[data-figure=pull] h2")).to_have_text("Pull 0")
    expect(page.locator("#segments tbody tr")).to_have_count(count % 12)


def test_a_long_run_shows_how_far_it_has_been_read_again(service, visit):
    page = visit(finished(service, "progress").url)
    drawn(page)
    expect(page.get_by_role("progressbar")).to_have_count(0)
    status = service.status("rig", "progress") | {"reanalysing": True, "progress": 0.42}
    page.route("**/runs/rig/progress", lambda route: route.fulfill(json=status))
    expect(page.locator("#flow")).to_contain_text("Analysing again42%")
    expect(page.get_by_role("progressbar", name="Samples read again")).to_have_attribute("value", "0.42")
