"""Shared code treats all protocols alike, even one that it has never heard of."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import workscape.protocol
from support.browsing import drawn, unfold
from support.feeding import table_of
from support.service import Service
from support.shown import words_of
from workscape.protocol.messages import Samples, Stop
from workscape.protocol.protocols import PROTOCOLS
from workscape.simulators import MODELS

PEAKS = [10.0, 12.0, 11.0, 31.0]  # pN
TAPS = {"force": np.repeat(PEAKS, 3) * np.tile([0.5, 1, 0.5], 4), "segment": np.repeat(np.arange(4), 3)}
SHORT_RUNS = {
    "pulling": lambda: MODELS["rna-hairpin"](pulls=3, sample_rate=1000.0),
    "umbrella": lambda: MODELS["gaussian-barrier"](samples=2000),
    "clamp_release": lambda: MODELS["clamp-release"](releases=20),
    "hopping": lambda: MODELS["hairpin-hopping"](seconds=6.0, rate=10.0),
}


@pytest.fixture(scope="module")
def with_toy(tmp_path_factory):
    """The environment of a Workscape that has two more files, and no changed one."""
    folder = tmp_path_factory.mktemp("toy")
    package = folder / "workscape"
    shutil.copytree(Path(workscape.protocol.__file__).parent, package / "protocol")
    shutil.copy(Path(__file__).with_name("toy_protocol.py"), package / "protocol" / "protocols" / "tapping.py")
    shutil.copy(Path(__file__).with_name("toy_analysis.py"), package / "tapping.py")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


def test_a_new_protocol_shows_in_the_terminal_and_the_report(with_toy, tmp_path):
    def analyze(*options):
        command = [sys.executable, "-m", "workscape.cli", "analyze", "taps.csv", "--temperature", "298", *options]
        env = os.environ | with_toy | {"PYTHONIOENCODING": "utf-8"}
        done = subprocess.run(command, capture_output=True, encoding="utf-8", cwd=tmp_path, env=env)
        assert done.returncode == 0, done.stderr
        return " ".join(done.stdout.split())

    rows = "\n".join(f"{force},{segment}" for force, segment in zip(*TAPS.values(), strict=True))
    (tmp_path / "taps.csv").write_text(f"force (pN),segment\n{rows}\n", encoding="utf-8")
    options = ["--protocol", "tapping", "--hardest-tap", "20"]
    assert "--hardest-tap" in analyze("--help")

    text = analyze(*options, "--output-unit", "kJ/mol", "--report", "taps.html")
    warning = "A tap of 31 pN does 18.7 kJ/mol of work in a nanometre."  # 1 pN nm is 0.602 kJ/mol
    assert "Mean force of a tap: 16.00 pN" in text and "Taps Mean of the taps 16.00 pN" in text and "4 taps" in text
    assert f"{warning} Tap gently, or raise --hardest-tap." in text
    report = (tmp_path / "taps.html").read_text(encoding="utf-8")
    for words in (warning, "Mean of the taps", "Force of each tap", "hardest_tap 20.0"):
        assert words in " ".join(words_of(report).split())

    brief = analyze(*options, "--exclude", "3", "--brief")
    assert "Mean force of a tap: 11.00 pN" in brief and "A tap of" not in brief and "Checks" not in brief
    document = json.loads(analyze(*options, "--json"))
    assert document["leading"]["name"] == "tapping.mean_force"
    assert [(each["cause"], each["values"]["force"]) for each in document["findings"]] == [("range", pytest.approx(31))]


def test_a_new_protocol_shows_on_the_dashboard(with_toy, visit):
    start = {"type": "start", "seq": 0, "protocol": "tapping", "temperature": 298, "settings": {"hardest_tap": 20}}
    with Service(env=with_toy) as service:
        service.post("rig", "taps", start | {"units": {"length": "nm", "force": "pN"}}, Samples(1, TAPS), Stop(seq=2))
        page = visit(f"{service.url}/")
        expect(page.get_by_role("row", name="taps")).to_contain_text("Tapping")
        page.goto(f"{service.url}/#/rig/taps")
        expect(page.locator("#headline")).to_contain_text("Mean force of a tap")
        expect(page.locator("#numbers")).to_contain_text("Mean of the taps")
        expect(page.locator("#findings")).to_contain_text("A tap of 31 pN")
        assert drawn(page, "taps")
        table = page.get_by_text("Every tap (CSV)").get_attribute("href")
        assert service.http.get(f"/{table}").text.splitlines()[0].endswith("force (pN)")

        page.locator("#advice").get_by_role("button", name="Set hardest tap").click()
        page.get_by_label("Hardest tap").fill("50")
        page.get_by_role("button", name="Apply").click()
        expect(page.locator("#findings")).not_to_contain_text("A tap of 31 pN")
        unfold(page, "segments")
        page.get_by_role("button", name="Exclude tap 3").click()
        expect(page.locator("#headline")).to_contain_text("11.0")
        page.close()


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_segment_can_be_excluded_and_restored_in_a_browser(protocol, service, visit):
    model, noun = SHORT_RUNS[protocol](), PROTOCOLS[protocol].segment
    service.post("rig", protocol, model.start(), Samples(1, table_of(model)), Stop(seq=2))
    before = service.wait_finished("rig", protocol)
    page = visit(f"{service.url}/#/rig/{protocol}")
    unfold(page, "segments")
    if protocol == "clamp_release":  # too many to list
        page.get_by_label("Release number").fill(index := "1")
        page.get_by_label("Release number").press("Enter")
    else:
        row = page.locator("#segments tbody tr:not(.excluded) th").nth(1)
        index = row.inner_text()
        row.click()
        page.get_by_role("button", name=f"Exclude {noun} {index}").click()
    expect(page.locator(".chosen [role=status]")).to_contain_text(f"{noun.capitalize()} {index} is excluded")
    assert estimates(service.wait_finished("rig", protocol)) != estimates(before)

    page.get_by_role("button", name=f"Restore {noun} {index}").click()
    expect(page.locator("#segments tbody tr.excluded th").get_by_text(index, exact=True)).to_have_count(0)
    assert estimates(service.wait_finished("rig", protocol)) == estimates(before)


def estimates(result):
    return result["profiles"], result["folding"]
