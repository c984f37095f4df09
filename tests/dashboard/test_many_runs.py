"""Opening files, the table of runs, and comparing and pooling, in headless Chromium."""

import base64
import re
from dataclasses import fields

import numpy as np
import pytest
from playwright.sync_api import expect

from support.feeding import table_of
from support.mosquitto import eventually
from workscape.protocol.protocols import Settings
from workscape.readers.options import Options
from workscape.simulators import MODELS

MARKUP = '<img src=x onerror="document.title=name"><b id="injected">'
START = {"type": "start", "seq": 0, "protocol": "pulling", "temperature": 298, "units": {"length": "nm", "force": "pN"}}
CONTROLS = "a[href], button:enabled, input:enabled, select, textarea, summary, [tabindex='0']"
AS_TRANSFER = """files => {
  const transfer = new DataTransfer();
  const bytes = text => Uint8Array.from(atob(text), sign => sign.charCodeAt(0));
  for (const [name, text] of files) transfer.items.add(new File([bytes(text)], name));
  return transfer;
}"""


def drop(page, files):
    """`files` are bytes by name."""
    encoded = [(name, base64.b64encode(content).decode()) for name, content in files.items()]
    page.locator("h1").dispatch_event("drop", {"dataTransfer": page.evaluate_handle(AS_TRANSFER, encoded)})


def read_as(page, *channels):
    for number, channel in enumerate(channels, 1):
        page.get_by_label(f"Read Column {number} as").select_option(channel)


def make_run(page, name):
    page.get_by_label("Run", exact=True).fill(name)
    page.get_by_role("button", name="Make the run").click()
    page.wait_for_url(f"**/#/files/{name}*")


def first_number(locator):
    expect(locator).to_contain_text("±")
    return float(re.search(r"([\d.]+)\s*±", locator.inner_text())[1])


def tab_to(page, locator):
    locator.wait_for()
    for _ in range(300):
        if locator.evaluate("node => node === document.activeElement"):
            return page.keyboard
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab does not reach {locator}")


def missed_by_tab(page, within="body"):
    """The controls on show that Tab never reaches."""
    page.evaluate("window.reached = new Set(); addEventListener('focusin', event => reached.add(event.target))")
    controls = page.locator(within).locator(CONTROLS)
    for _ in range(controls.count() + 3):
        page.keyboard.press("Tab")
    missed = "node => node.checkVisibility({visibilityProperty: true}) && !reached.has(node)"
    return controls.evaluate_all(f"nodes => nodes.filter({missed}).map(node => node.outerHTML)")


@pytest.fixture(scope="module")
def simulated():
    """Headerless files of a simulated hairpin, one a pull."""
    table = table_of(MODELS["rna-hairpin"](pulls=6, sample_rate=2000.0))
    segment, trap, force = (table[key] for key in ("segment", "trap", "force"))
    files = {}
    for number in np.unique(segment):
        rows = np.column_stack([trap, force])[segment == number]
        way = "unfold" if rows[-1, 0] > rows[0, 0] else "refold"
        files[f"{way}{number:.0f}.txt"] = "".join(f"{z:.3f}\t{f:.3f}\n" for z, f in rows).encode()
    return files


def test_from_dropped_files_to_a_folding_free_energy_and_a_pool(service, visit, shared_data):
    paths = list((shared_data / "hairpin-tweezers").iterdir())
    page = visit(service.url)

    def open_files(name, numbers):
        page.get_by_role("link", name="Open", exact=True).click()
        expect(page.locator(".drop")).to_contain_text("4 GiB")
        drop(page, {path.name: path.read_bytes() for path in paths if int(path.stem[1:]) in numbers})
        expect(page.get_by_label("Directions").locator(":checked")).to_have_text("u*.txt forward, f*.txt reverse")
        expect(page.locator(".needs")).to_contain_text("no header")
        read_as(page, "", "trap", "time", "force")
        expect(page.locator("[data-figure=force] .legendtext")).to_have_text(["Forward", "Reverse"])
        page.locator(".needs").get_by_role("link", name="Temperature").click()
        page.keyboard.type("298")
        page.get_by_label("Range from").fill("-160")
        page.get_by_label("Range to").fill("-60")
        page.get_by_label("Chain", exact=True).select_option("ssDNA")
        page.get_by_label("Bases").fill("44")
        make_run(page, name)
        expect(page.locator("#flow")).to_contain_text("Finished")
        expect(page.locator("#headline")).to_contain_text("Folding free energy")

    open_files("cd4", range(96))
    assert first_number(page.locator("#headline")) == pytest.approx(50.7, abs=0.4)
    expect(page.locator("#reading")).to_contain_text("96 files")
    page.locator("#segments > summary").click()
    page.get_by_label("Reason", exact=True).fill("The bead drifted")
    page.get_by_role("button", name="Exclude pull 95").click()
    expect(page.get_by_role("button", name="Restore pull 95")).to_be_visible()
    assert service.wait_finished("files", "cd4")["pulls"]["excluded"] == 1
    assert service.status("files", "cd4")["exclusion_reasons"] == {"95": "The bead drifted"}
    open_files("early", range(48))
    open_files("late", range(48, 96))

    page.get_by_role("link", name="Runs", exact=True).click()
    assert first_number(page.locator("[data-run='files/cd4'] .leading")) == pytest.approx(50.7, abs=0.4)
    for name in ("early", "late"):
        page.get_by_label(f"Select files/{name}").check()
    page.get_by_role("button", name="Pool").click()
    mean = page.get_by_role("row", name="Folding free energy").locator("td").first
    expect(mean).to_contain_text("2 molecules")
    assert first_number(mean) == pytest.approx(50.7, abs=0.4)
    eventually(lambda: not any((service.data / "uploads").iterdir()), 30, "the uploads to be removed")


def test_by_keyboard_alone(service, visit, simulated, tmp_path):
    for name, content in simulated.items():
        (tmp_path / name).write_bytes(content)
    page = visit(service.url)

    def press(role, name, key="Enter"):
        tab_to(page, page.get_by_role(role, name=name, exact=True)).press(key)

    def pick(button, files):
        with page.expect_file_chooser() as chooser:
            press("button", button)
        chooser.value.set_files(files)

    press("button", "Open files")
    pick("Choose files", list(tmp_path.iterdir()))
    tab_to(page, page.get_by_label("Read Column 1 as")).type("Trap")
    tab_to(page, page.get_by_label("Read Column 2 as")).type("Trap")
    expect(page.locator(".needs")).to_contain_text("Two columns are read as trap")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    tab_to(page, page.locator("[name=temperature]")).type("25C")
    tab_to(page, page.get_by_label("Chain", exact=True)).type("ssR")
    tab_to(page, page.get_by_label("Bases")).type("49")
    for summary in page.locator("summary").all():
        tab_to(page, summary).press("Enter")
    expect(page.locator(".needs")).to_be_empty()
    expect(page.locator(".preview:not([aria-busy]) figure")).to_have_count(2)
    assert missed_by_tab(page) == []
    offered = set(page.locator(".choices [name]").evaluate_all("nodes => nodes.map(node => node.name.split('.')[0])"))
    elsewhere = {"columns", "map", "unit", "forward", "reverse", "windows", "settings"}
    assert {*(field.name for field in fields(Options)), *Settings.model_fields} - offered == elsewhere
    tab_to(page, page.get_by_label("Run", exact=True)).type("keys\n")
    page.wait_for_url("**/#/files/keys*")
    result = service.wait_finished("files", "keys")
    assert (result["temperature"], result["reading"]["file_count"]) == (298.15, len(simulated))

    export = tmp_path / "files_keys-copy.workscape"
    export.write_bytes(service.http.get("/api/v1/runs/files/keys/export").content)
    page.goto(f"{service.url}/#/")
    pick("Import", export)
    tab_to(page, page.get_by_role("dialog").get_by_role("button", name="Import")).press("Enter")
    page.wait_for_url("**/#/files/keys-copy*")
    service.wait_finished("files", "keys-copy")

    page.goto(f"{service.url}/#/")
    tab_to(page, page.get_by_label("Find runs")).type("keys")
    press("button", "Run")
    expect(page.locator(".runs .name a")).to_have_text(["keys", "keys-copy"])
    press("button", "Notes and tags of files/keys")
    page.keyboard.type("By hand")
    tab_to(page, page.get_by_role("textbox", name="Tags")).type("one, two\n")
    expect(page.locator(".runs .tag")).to_have_text(["one", "two"])
    expect(page.get_by_label("Notes and tags of files/keys", exact=True)).to_be_focused()
    press("checkbox", "Select the runs on this page", "Space")
    assert missed_by_tab(page) == []

    press("button", "Compare")
    expect(page.locator("figure .legendtext")).to_contain_text(["files/keys", "files/keys-copy"])
    tab_to(page, page.get_by_label("Energy in")).type("kJ")
    expect(page.get_by_role("row", name="Free-energy difference")).to_contain_text("kJ/mol")
    press("checkbox", "Shift to a common origin", "Space")
    expect(page.locator("figcaption")).to_contain_text("Positions are measured from")
    assert missed_by_tab(page) == []
    press("link", "Pool these runs")
    expect(page.locator(".findings")).to_contain_text("Left out")  # the copy is no second molecule
    assert missed_by_tab(page) == []
    tab_to(page, page.get_by_role("combobox").last).press("ArrowUp")
    page.wait_for_url(re.compile("keys%2Cfiles"))

    press("link", "Runs")
    press("checkbox", "Select files/keys", "Space")
    press("button", "Delete")
    page.keyboard.press("Enter")  # Cancel has the focus
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert service.status("files", "keys-copy")
    press("button", "Delete")
    press("button", "Delete for good")
    expect(page.locator("[data-run='files/keys-copy']")).to_have_count(0)
    assert service.status("files", "keys") and not service.status("files", "keys-copy")


def test_names_notes_and_tags_stay_text(service, visit, simulated):
    page = visit(f"{service.url}/#/open", viewport={"width": 390, "height": 800})

    def shows_as_text(selector):
        expect(page.locator(selector).first).to_contain_text(MARKUP)
        assert page.locator("#injected, main img, dialog img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 390

    expect(page.locator(".drop")).to_contain_text("5,000")
    drop(page, {f"../{MARKUP}{name}": content for name, content in list(simulated.items())[:4]})
    page.get_by_text("Choose for each file").click()
    for selector in (".needs", ".suggested", ".roles"):
        shows_as_text(selector)
    read_as(page, "trap", "force")
    page.locator("[name=temperature]").fill("298")
    make_run(page, "hostile")
    shows_as_text("#reading")

    page.goto(f"{service.url}/#/?search=hostile")
    page.get_by_role("button", name="Notes and tags").click()
    page.get_by_role("textbox", name="Notes").fill(f"</textarea>{MARKUP}")
    page.get_by_role("textbox", name="Tags").fill(MARKUP)
    page.get_by_role("button", name="Save").click()
    for selector in (".written p", ".written small", ".tag"):
        shows_as_text(selector)
    expect(page.locator(".runs .badge")).to_be_in_viewport(ratio=1)
    page.locator(".tag").click()
    expect(page.get_by_label("Find runs")).to_have_value(MARKUP)
    page.get_by_role("button", name="Notes and tags").click()
    shows_as_text("textarea")


def test_the_table_asks_for_one_page(service, visit):
    for number in range(30):
        service.post("many", f"run-{number:02d}", START)
    page = visit(f"{service.url}/#/?search=many&sort=name&descending=false")
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    expect(page.locator(".runs tbody tr")).to_have_count(25)
    tab_to(page, page.get_by_role("button", name="Next")).press("Enter")
    expect(page.locator(".runs .name a")).to_have_text([f"run-{number}" for number in range(25, 30)])
    page.reload()
    expect(page.locator(".pages")).to_contain_text("26 to 30 of 30")
    assert not [url for url in asked if url.endswith("/api/v1/runs")]
