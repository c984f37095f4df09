"""The tiers of tests, what CI does about a missing program, and the citation file."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from support import tiers
from support.mosquitto import Mosquitto
from support.programs import program

ROOT = Path(__file__).parents[1]


def test_the_citation_has_the_packages_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert (citation["version"], citation["license"]) == (project["version"], project["license"])


def test_the_tiers_name_tests_that_exist():
    def exists(name):
        file, _, test = name.partition("::")
        path = ROOT / "tests" / file
        return path.exists() and (not test or f"def {test}(" in path.read_text(encoding="utf-8"))

    assert [name for name in tiers.SLOW + tiers.QUICK_ALL_THE_SAME if not exists(name)] == []


@pytest.mark.parametrize(
    ("variables", "outcome"),
    [
        ({}, pytest.skip.Exception),
        ({"CI": "true"}, pytest.fail.Exception),
        ({"CI": "true", "WORKSCAPE_TEST_WITHOUT": "chromium"}, pytest.fail.Exception),
        ({"CI": "true", "WORKSCAPE_TEST_WITHOUT": "chromium mosquitto"}, pytest.skip.Exception),
    ],
    ids=["at a desk", "in CI", "another is left out", "left out on purpose"],
)
def test_a_missing_broker_fails_only_in_ci(monkeypatch, variables, outcome):
    monkeypatch.setattr(shutil, "which", lambda *_, **__: None)
    for name in "CI", "WORKSCAPE_TEST_WITHOUT":
        monkeypatch.setenv(name, variables.get(name, ""))
    # A skip that was not caught would skip this test too.
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="mosquitto") as raised:
        Mosquitto().start()
    assert raised.type is outcome


def test_a_program_that_is_left_out_is_not_used_even_if_installed(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name, **_: f"/bin/{name}")
    monkeypatch.setenv("WORKSCAPE_TEST_WITHOUT", "docker-compose")
    with pytest.raises(pytest.skip.Exception, match="leaves out docker-compose"):
        program("docker-compose")


@pytest.mark.slow
def test_in_ci_a_missing_browser_or_compose_fails_and_missing_public_data_skip(tmp_path):
    expected = {
        "tests/dashboard/test_browser.py::test_the_api_page_works_offline": ("error", "install chromium"),
        "tests/transport/test_compose.py::test_ports_are_published_on_loopback_only": (
            "error",
            "install docker",
        ),
        "tests/umbrella/test_umbrella_real_data.py": ("skipped", "set WORKSCAPE_TEST_DATA"),
    }
    bare = {"CI": "true", "PATH": str(tmp_path), "WORKSCAPE_TEST_DATA": str(tmp_path / "absent")}
    subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", f"--junitxml={tmp_path / 'report.xml'}", *expected],
        cwd=ROOT,
        env=os.environ | bare | {"WORKSCAPE_TEST_WITHOUT": ""},
    )
    report = ElementTree.parse(tmp_path / "report.xml")
    for test, (outcome, advice) in expected.items():
        module = test.partition(".py")[0].replace("/", ".")
        cases = report.findall(f".//testcase[@classname='{module}']")
        assert cases and [[child.tag for child in case] for case in cases] == [[outcome]] * len(cases)
        assert all(advice in case[0].attrib["message"] for case in cases)
