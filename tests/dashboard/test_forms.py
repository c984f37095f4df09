"""Options, keywords and both forms follow the declarations, and sentences lead to their controls."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

import workscape.protocol
from support.service import Service
from workscape.protocol.protocols import PROTOCOLS

START = {"type": "start", "seq": 0, "temperature": 298, "units": {"length": "nm", "force": "pN"}}
RAMP = "".join(f"{z},{0.05 * z:.3f}\n" for z in range(100, 200))
ADDED = {"viscosity": 0.002, "stirred": True, "probe": "lever", "band": [1, 9], "bead": {"diameter": 800, "layers": 2}}
PARSED = """
import json, sys
from workscape.cli.common.file_options import reading_options, with_file_options
import typer
typer.run(with_file_options(lambda given: print(json.dumps(reading_options(given).settings))))
"""


@pytest.fixture(scope="module")
def with_added_protocol(tmp_path_factory):
    """The environment of a process whose only change is one more module in `protocol/protocols`."""
    folder = tmp_path_factory.mktemp("added")
    copy = shutil.copytree(Path(workscape.protocol.__file__).parent, folder / "workscape" / "protocol")
    shutil.copy(Path(__file__).with_name("added_protocol.py"), copy / "protocols" / "stirring.py")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


def keys_shown(form):
    names = form.locator("[name]:visible").evaluate_all("nodes => nodes.map(node => node.name)")
    return {name.removeprefix("settings.").split(".")[0] for name in names}


def open_file(visit, service, text=f"trap,force\n{RAMP}"):
    page = visit(f"{service.url}/#/open")
    file = {"name": "ramp.csv", "mimeType": "text/csv", "buffer": text.encode()}
    page.locator("input[multiple]").set_input_files(file)
    expect(page.locator(".need").first).to_be_visible()
    return page


def unfold_options(page):
    for summary in page.locator(".options details:not([open]) > summary:visible").all()[::-1]:
        summary.click()


def test_each_form_shows_the_settings_of_its_protocol_and_no_others(service, visit):
    every = {key for protocol in PROTOCOLS.values() for key in protocol.settings.model_fields}
    page = open_file(visit, service)
    for protocol in PROTOCOLS.values():
        page.get_by_label("Protocol").select_option(label=protocol.label)
        unfold_options(page)
        assert keys_shown(page.locator(".options")) & every == set(protocol.settings.model_fields)
    page = visit(f"{service.url}/")  # leaving the first page would remove its files under a preview
    for name, protocol in PROTOCOLS.items():
        service.post("forms", name, START | {"protocol": name})
        page.goto(f"{service.url}/#/forms/{name}")
        expect(page.locator("#name")).to_contain_text(name)
        page.locator("#open-settings").click()
        expect(page.get_by_label("Temperature")).to_have_value("298")
        expected = {"temperature", "stiffness", "sample_rate", *protocol.settings.model_fields}
        assert keys_shown(page.locator("#settings-form")) == expected


def test_an_added_protocols_settings_are_options(with_added_protocol):
    typed = "--protocol stirring --viscosity 0.002 --stirred --probe lever --band 1 9 --bead diameter=800,layers=2"
    command = [sys.executable, "-c", PARSED, *typed.split()]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | with_added_protocol)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == ADDED


def test_an_added_protocols_settings_are_on_both_forms(with_added_protocol, visit):
    def fill_in():
        for label, text in {"Viscosity (Pa s)": "0.002", "Band from": "1", "Band to": "9"}.items():
            page.get_by_label(label).fill(text)
        page.get_by_label("Probe").select_option("lever")
        page.get_by_label("Bead", exact=True).select_option(label="Given")
        page.get_by_label("Diameter").fill("800")
        page.get_by_label("Layers").fill("2")

    def settings_of(*names):
        return {key: service.status(*names)["start"]["settings"][key] for key in ADDED}

    with Service(env=with_added_protocol) as service:
        page = open_file(visit, service)
        page.get_by_label("Protocol").select_option(label="Stirring")
        unfold_options(page)
        fill_in()
        page.get_by_label("Stirred").select_option(label="Yes")
        page.get_by_label("Temperature").fill("25C")
        page.get_by_label("Run", exact=True).fill("opened")
        page.get_by_role("button", name="Make the run").click()
        page.wait_for_url("**/#/files/opened*")
        assert settings_of("files", "opened") == ADDED

        service.post("rig", "live", START | {"protocol": "stirring"})
        page.goto(f"{service.url}/#/rig/live")
        expect(page.locator("#name")).to_contain_text("live")
        page.locator("#open-settings").click()
        fill_in()
        page.get_by_label("Stirred").check()
        page.get_by_role("button", name="Apply").click()
        expect(page.locator("#history")).to_contain_text("Probe: sphere → lever")
        assert settings_of("rig", "live") == ADDED
        page.close()


def test_a_refused_run_leads_to_the_option_at_fault(service, visit):
    page = open_file(visit, service)
    unfold_options(page)
    page.get_by_label("Bin width").fill("wide")
    page.get_by_label("Bin width").blur()
    expect(page.locator(".needs a")).to_have_text(["Bin width", "Length unit"])
    with page.expect_response("**/run?*") as refused:
        page.get_by_role("button", name="Make the run").click()
    error = refused.value.json()["error"]
    assert error["message"].startswith("--bin-width: 'wide'") and error["parts"][0]["option"] == "bin_width"
    page.locator(".needs").get_by_role("link", name="Length unit").click()
    expect(page.get_by_label("Length unit", exact=True)).to_be_focused()
    page.errors[:] = [error for error in page.errors if "status of 422" not in error]


def test_a_repeated_warning_is_shown_once_with_the_others_folded(service, visit):
    notes = [{"code": "odd", "severity": "warning", "message": f"File {number} is odd."} for number in (1, 2, 3)]
    service.post("forms", "repeated", START | {"protocol": "pulling", "reading": {"notes": notes}})
    page = visit(f"{service.url}/#/forms/repeated")
    page.locator("#findings > summary").click()
    findings = page.locator("#findings")
    expect(findings.locator(".badge.warning")).to_have_count(1)
    expect(findings.get_by_text("File 1 is odd.")).to_be_visible()
    expect(findings.get_by_text("File 3 is odd.")).to_be_hidden()
    findings.get_by_text("2 more like it").click()
    expect(findings.get_by_text("File 3 is odd.")).to_be_visible()
