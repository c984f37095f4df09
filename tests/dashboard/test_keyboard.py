"""Every control of a run's page is reached and worked with no pointer."""

import re

import numpy as np
from playwright.sync_api import expect

from support.browsing import plot, until
from support.feeding import Feed
from workscape.simulators import MODELS

CONTROLS = "main :is(a, button, input, select, summary, [tabindex='0']):visible"
# The fold or the figure that a control is in, and its name. Digits are left out, since they change with the row.
NAME = """node => [
    node.closest("[data-figure]")?.dataset.figure ?? node.closest("details[id], #advice")?.id ?? "page",
    node.matches(".plot") ? "plot" : node.matches("tr") ? "row" : node.matches(".fold > summary") ? "fold"
        : node.name || node.getAttribute("aria-label") || node.id || (node.labels?.[0] ?? node).textContent,
].join(": ").replace(/ [\\d.]+/g, "")"""
MOST_TABS = 400


class Keyboard:
    """Gets to each control by Tab alone, and remembers which it has worked."""

    def __init__(self, page):
        self.page, self.worked = page, set()

    def controls(self):
        return self.page.locator(CONTROLS).evaluate_all(f"nodes => nodes.map({NAME})")

    def focused(self):
        return self.page.evaluate(f"() => ({NAME})(document.activeElement)")

    def reach(self, name):
        until(self.page, lambda: name in self.controls())
        names, here = self.controls(), self.focused()
        key = "Shift+Tab" if here in names and names.index(name) < names.index(here) else "Tab"
        for _ in range(MOST_TABS):
            if self.focused() == name:
                return
            self.page.keyboard.press(key)
        raise AssertionError(f"Tab does not reach {name}; it is at {self.focused()}")

    def press(self, name, *keys):
        self.reach(name)
        self.worked.add(name)
        for key in keys or ["Enter"]:
            self.page.keyboard.press(key)

    def type(self, name, text):
        self.press(name, "ControlOrMeta+a")
        self.page.keyboard.type(str(text))

    def download(self, name):
        self.reach(name)
        with self.page.expect_download() as saved:
            self.press(name)
        return saved.value


def work_figure(keys, name):
    page = keys.page

    def span():
        return np.ptp(until(page, lambda: page.evaluate(f"{plot(name)}.layout?.xaxis.range")))

    whole = span()
    keys.press(f"{name}: Zoom in")
    until(page, lambda: span() < 0.8 * whole)
    keys.press(f"{name}: Zoom out")
    until(page, lambda: span() > 0.9 * whole)
    for kind in ("PNG", "SVG"):
        assert keys.download(f"{name}: Save as {kind}").suggested_filename.endswith(f"{name}.{kind.lower()}")
    keys.press(f"{name}: plot", "+")
    until(page, lambda: span() < 0.8 * whole)
    keys.press(f"{name}: Reset the zoom")
    until(page, lambda: span() > 0.9 * whole)
    assert keys.focused() == f"{name}: plot"  # the button has gone, and has not taken the focus with it
    for box in page.locator(f"[data-figure={name}] .overlays input").all():
        was = box.is_checked()
        keys.press(box.evaluate(NAME), "Space")
        expect(box).to_be_checked(checked=not was)


def work_heading(keys):
    page = keys.page
    keys.press("page: unit", "ArrowDown")
    expect(page.locator("#headline")).to_contain_text("kJ/mol")
    keys.press("page: open-settings")
    assert keys.focused() == "settings: fold"
    keys.press("page: edit-notes")
    page.keyboard.type("Typed")
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#written")).to_have_text("Typed")
    assert keys.focused() == "page: edit-notes"
    keys.press("page: share")
    expect(page.locator("#share")).to_have_text("Copied")
    keys.press("page: Download", "Enter", "Tab", "Escape")
    assert keys.focused() == "page: Download"
    for link in page.locator("#downloads a").all():
        keys.press("page: Download")
        assert keys.download(link.evaluate(NAME)).path().stat().st_size > 0
        assert keys.focused() == "page: Download"


def work_profile(keys):
    page = keys.page
    keys.type("profile: Tilt force", "12\n")
    expect(page.locator("[data-figure=profile]")).to_contain_text("F = 12 pN")
    keys.press("profile: tilt", "ArrowRight")
    expect(page.locator("#force")).to_have_value(re.compile(r"12\.\d"))
    keys.press("profile: auto-tilt")
    expect(page.locator("#tilt-reason")).not_to_be_empty()
    keys.press("profile: Method", "ArrowDown")
    until(page, lambda: "profile=" in page.url)
    keys.press("profile: Method", "ArrowUp")
    keys.press("page: Numbers", "End")
    until(page, lambda: page.locator("#numbers").evaluate("n => n.scrollTop + n.clientHeight >= n.scrollHeight - 1"))


def work_pulls(keys):
    page, status = keys.page, keys.page.locator(".chosen [role=status]")
    keys.press("segments: Page on")
    expect(status).to_contain_text("Pull 3 ")
    keys.press("segments: Page back")
    keys.press("segments: row", "ArrowDown", "ArrowDown", "ArrowUp")
    expect(status).to_contain_text("Pull 14 ")
    keys.press("segments: Next")
    expect(status).to_contain_text("Pull 13 ")
    keys.press("segments: Previous")
    keys.type("segments: Reason", "a bump")
    keys.press("segments: Exclude pull")
    expect(status).to_contain_text(re.compile("Pull 14 is excluded.*a bump"))
    keys.press("segments: Only excluded")
    expect(page.locator("#segments tbody tr")).to_have_count(1)
    keys.press("segments: Only excluded")
    keys.press("segments: Restore pull")
    expect(status).to_contain_text("Pull 14 is used")
    for heading in page.locator("#segments thead th").all():
        keys.press(heading.locator("button").evaluate(NAME))
        expect(heading).to_have_attribute("aria-sort", "ascending")


def work_settings(keys, start_of):
    page, before = keys.page, start_of()
    keys.type("settings: temperature", 310)
    keys.press("settings: Discard")
    expect(page.get_by_label("Temperature")).to_have_value(f"{before['temperature']:g}")
    keys.type("settings: temperature", 300)
    keys.type("settings: stiffness", 2 * before["stiffness"])
    keys.press(page.get_by_label("Rescale the force").evaluate(NAME), "Space")
    expect(page.get_by_label("Force scale")).to_have_value("2")
    keys.type("settings: sample_rate", 2500)
    numbers = {"force_scale": 1.5, "force_offset": 0.1, "detector_noise": 0.2, "target_precision": 1, "bin_width": 2}
    numbers |= {"seed": 3, "calibration_error": 0.02}
    lists = {"exclude": [1], "restore": [2]}
    for key, (index,) in lists.items():
        keys.type(f"settings: settings.{key}", index)
    for key, value in numbers.items():
        keys.type(f"settings: settings.{key}", value)
    flags = dict.fromkeys(("filtered", "one_bead", "trust_calibration", "align_drift"), True)
    for key in flags:
        keys.press(f"settings: settings.{key}", "Space")
    choices = {"force_sign": -1, "trap_sign": -1, "molecule": 0}
    for key in choices:
        keys.press(f"settings: settings.{key}", "ArrowDown")
    models = {
        "chain": {"contour_length": 26, "persistence_length": 1.3, "folded_length": 2},
        "linker": {"spread": 2, "force": 10, "mean": 300, "tolerance": 0.2},
        "handles": {"contour_length": 1000, "persistence_length": 40, "stretch_modulus": 1200},
    }
    for key, fields in models.items():
        keys.press(f"settings: settings.{key}.model", "End")
        for field, value in fields.items():
            keys.type(f"settings: settings.{key}.{field}", value)
    keys.type("settings: settings.range.0", -1280)
    keys.type("settings: settings.range.1", -1190)
    keys.press("settings: Apply")
    expect(page.locator(".apply")).to_contain_text("Applied.")

    start = start_of()
    assert (start["temperature"], start["stiffness"], start["sample_rate"]) == (300, 2 * before["stiffness"], 2500)
    assert start["settings"].items() >= (numbers | lists | flags | choices | {"range": [-1280, -1190]}).items()
    assert all(start["settings"][key].items() >= fields.items() for key, fields in models.items())
    keys.press("settings: Undo")
    until(page, lambda: start_of() == before)


def test_every_control_by_keyboard_alone(service, visit):
    reading = {"files": [{"name": "monday.txt"}], "notes": [{"code": "odd", "severity": "warning", "message": "Odd."}]}
    feed = Feed(service, "keys", MODELS["dna-hairpin"](pulls=8, sample_rate=2000.0), settings={}, reading=reading)
    feed.finish()
    page = visit(feed.url, permissions=["clipboard-write"])
    keys = Keyboard(page)
    work_heading(keys)
    keys.press("advice: Set chain…")
    assert keys.focused() == "settings: settings.chain.model"
    keys.press(page.locator("#advice .badge").evaluate(NAME))
    assert keys.focused() == "findings: fold"
    keys.press("findings: Set chain…")
    assert keys.focused() == "settings: settings.chain.model"
    for fold in page.locator("details.fold").all():
        keys.press(f"{fold.get_attribute('id')}: fold", *["Enter"] * (1 + fold.evaluate("fold => fold.open")))
        expect(fold).to_have_attribute("open", "")
    for figure in ("pull", "trace"):
        expect(page.locator(f"[data-figure={figure}]")).to_be_visible()
    for name in [figure.get_attribute("data-figure") for figure in page.locator("[data-figure]").all()]:
        work_figure(keys, name)
    offered = set(keys.controls())
    work_profile(keys)
    work_pulls(keys)
    work_settings(keys, lambda: service.http.get("/api/v1/runs/rig/keys").json()["start"])
    assert len(offered) > 80
    assert offered - keys.worked == set()
