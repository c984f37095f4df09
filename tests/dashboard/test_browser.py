"""The dashboard in headless Chromium, against a live service."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from support.browsing import drawn, plot, unfold, until
from support.feeding import Feed
from support.service import Service
from workscape.simulators import MODELS

HAIRPIN = MODELS["rna-hairpin"](pulls=12, sample_rate=4000.0)
MARKUP = '<img src="/nowhere" onerror="document.title=1"><b id="injected">x</b>'


def curve(page, name):
    """The x and y of a curve of the profile figure, or None while it is not shown."""
    found = page.evaluate(f"name => {plot('profile')}?.data?.find(c => c.name === name && c.visible !== false)", name)
    return found and np.array([found["x"], found["y"]], dtype=float)


def shows(page, name, values):
    """Whether the curve has these values, up to a constant."""
    found = curve(page, name)
    return found is not None and found[1].shape == values.shape and np.nanstd(found[1] - values) < 1e-6


def x_range(page):
    return page.evaluate(f"{plot('profile')}.layout.xaxis.range")


@pytest.fixture(scope="module")
def hairpin(service):
    feed = Feed(service, "hairpin", HAIRPIN, metadata={"note": MARKUP, MARKUP: {"nested": [MARKUP]}})
    feed.result = feed.finish()
    return feed


@pytest.mark.parametrize(
    ("model", "figures"),
    [
        (HAIRPIN, ["force_extension", "work", "convergence"]),
        (MODELS["desa-i"](), ["histograms", "gradients", "chi_squared"]),
        (MODELS["clamp-release"](releases=400), ["lags", "clamps"]),
        (MODELS["hairpin-hopping"](holds=3, seconds=5, rate=20), ["hops", "balance", "lifetimes"]),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_plots_change_as_data_arrive(service, visit, model, figures):
    feed = Feed(service, model.name, model)
    page = visit(feed.url)
    expect(page.locator("#verdict")).to_contain_text("Waiting")
    feed.until(0.5)
    expect(page.locator("#flow")).to_contain_text("Receiving")
    unfold(page, "more-figures", "trace")
    before = {name: drawn(page, name) for name in ["profile", "trace", *figures]}

    result = feed.finish()
    for name, outlines in before.items():
        until(page, lambda name=name, outlines=outlines: drawn(page, name) != outlines)
    expect(page.locator("#flow")).to_contain_text("Finished")
    expect(page.locator("#verdict")).to_contain_text(result["verdict"].capitalize())
    expect(page.locator("#advice")).to_contain_text(result["advice"][0]["message"].replace(" -", " −"))


def test_a_first_visit_through_a_restart(visit):
    """From the empty list, with a token, to a run that goes stale and comes back with its zoom."""
    with Service(token="s3cret-token") as service:
        page = visit(f"{service.url}/?token=s3cret-token")
        expect(page.locator(".welcome")).to_contain_text(f"--broker {service.broker_url}")
        feed = Feed(service, "first", HAIRPIN).until(0.4)
        expect(page.locator(".runs")).to_contain_text("Provisional")
        page.get_by_role("link", name="first").click()
        drawn(page)
        assert page.url == feed.url

        whole, box = x_range(page), page.locator("[data-figure=profile] .plot").bounding_box()
        page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 0.3 * box["height"])
        page.mouse.down()
        page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 0.7 * box["height"], steps=3)
        page.mouse.up()
        until(page, lambda: np.ptp(x_range(page)) < 0.5 * np.ptp(whole))
        zoom, before = x_range(page), curve(page, "Hummer–Szabo")[1]
        assert page.errors == []

        service.kill()
        expect(page.locator("#banners")).to_contain_text("Not live")
        expect(page.locator("#flow")).to_be_hidden()
        service.start()
        expect(page.locator("#banners")).to_be_empty()
        feed.finish()
        expect(page.locator("#estimates")).to_contain_text(f"{feed.sent:,}")
        expect(page.locator("#flow .state")).to_have_text("Finished")
        until(page, lambda: not shows(page, "Hummer–Szabo", before))
        assert x_range(page) == pytest.approx(zoom)

        page.get_by_role("button", name="Reset the zoom").first.click()
        until(page, lambda: np.ptp(x_range(page)) > 1.5 * np.ptp(zoom))
        page.goto("about:blank")
        # The browser itself logs each request that finds the service gone.
        page.errors[:] = [error for error in page.errors if not re.search("net::ERR_|status of 503", error)]


def test_choices_change_the_profile_and_travel_in_the_link(hairpin, visit):
    page = visit(hairpin.url)
    drawn(page)
    expect(page.locator("#tilt-reason")).to_have_text(re.compile("coexistence force|mean slope"))
    profile, kt = hairpin.result["profiles"]["hummer_szabo"], 0.01380649 * 298
    energy, x = np.array(profile["energy"], dtype=float), np.array(profile["x"]) - profile["reference"]

    page.get_by_label("Tilt force").fill("12")
    page.keyboard.press("Enter")
    page.get_by_label("Energy in").select_option("kJ/mol")
    in_kj = 8.314462618e-3 * 298
    until(page, lambda: shows(page, "Hummer–Szabo", in_kj * (energy - 12 / kt * x)))
    page.get_by_role("slider").press("ArrowRight")
    force = float(page.get_by_role("slider").input_value())
    assert 12 < force < 12.2
    until(page, lambda: shows(page, "Hummer–Szabo", in_kj * (energy - force / kt * x)))
    page.get_by_role("checkbox", name="Exact").first.press("Space")
    until(page, lambda: curve(page, "Exact") is None)

    tablet = visit(page.url, viewport={"width": 820, "height": 1180}, has_touch=True, color_scheme="dark")
    until(tablet, lambda: shows(tablet, "Hummer–Szabo", in_kj * (energy - force / kt * x)))
    assert curve(tablet, "Exact") is None
    expect(tablet.locator("#headline")).to_contain_text("kJ/mol")
    assert tablet.evaluate("document.documentElement.scrollWidth") == 820
    assert tablet.locator("html").get_attribute("data-theme") == "dark"
    whole = x_range(tablet)
    tablet.locator("[data-figure=profile] .plot").press("+")
    until(tablet, lambda: np.ptp(x_range(tablet)) == pytest.approx(0.7 * np.ptp(whole)))


def test_metadata_and_downloads(service, hairpin, visit):
    page = visit(hairpin.url)
    expect(page.locator("#about")).to_contain_text(MARKUP)
    assert page.locator("#injected, #about img").count() == 0

    drawn(page)
    expect(page.locator("#downloads a")).to_have_count(7)
    links = [link.get_attribute("href") for link in page.locator("#downloads a").all()]
    for link in links:
        assert service.http.get(link).status_code == 200
    with page.expect_download() as saved:
        page.get_by_role("button", name="Save as SVG").first.click()
    assert "Extension (nm)" in saved.value.path().read_text(encoding="utf-8")


def test_the_report_opens_from_a_file_with_no_network(service, hairpin, visit, tmp_path):
    file = tmp_path / "report.html"
    file.write_bytes(service.http.get("/api/v1/runs/rig/hairpin/report").content.replace(b"\n", b"\r\n"))
    page = visit(file.as_uri(), offline=True)
    expect(page.locator(".plot .cartesianlayer")).to_have_count(8)
    expect(page.locator("body")).to_contain_text(MARKUP)
    assert page.locator("#injected").count() == 0
    tools = [button.get_attribute("data-title") for button in page.locator("#profile .modebar-btn").all()]
    assert tools
    assert not any("Share" in tool for tool in tools)


def test_the_api_page_works_offline(service, visit):
    page = visit(f"{service.url}/docs")
    expect(page.locator("[data-path='/api/v1/runs/{instrument}/{run}/figures']")).to_be_visible()


def test_a_link_to_an_unknown_run_waits_for_it(service, visit):
    page = visit(f"{service.url}/#/rig/later")
    expect(page.locator("#banners")).to_contain_text("later")
    Feed(service, "later", HAIRPIN)
    expect(page.locator("#verdict")).to_contain_text("Waiting")
    expect(page.locator("#banners")).to_be_empty()
    page.errors[:] = [error for error in page.errors if "status of 404" not in error]
