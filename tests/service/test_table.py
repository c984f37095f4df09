"""The table of runs, and runs side by side."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from support.mosquitto import eventually
from support.service import Service
from support.streams import payloads

START = {"type": "start", "seq": 0, "protocol": "pulling", "temperature": 298, "units": {"length": "nm", "force": "pN"}}


def table(service, **query):
    return service.http.get("/api/v1/table", params=query).raise_for_status().json()


def test_search_sort_and_pages(service):
    for run, buffer in (("b", "Tris"), ("C", "PBS 100%"), ("a", "tris")):
        service.post("shelf", run, START | {"metadata": {"buffer": buffer}})
    service.post("shelf", "b", {"type": "samples", "seq": 1, "data": {"trap": [1.0], "force": [1.0]}})
    service.http.patch("/api/v1/runs/shelf/a/notes", json={"notes": 'Große "Kugel"', "tags": ["day_1"]})

    def names(words="", **query):
        return "".join(row["run"] for row in table(service, search=f"shelf/ {words}", **query)["runs"])

    assert names() == "aCb"
    assert names(sort="name", descending=False) == "abC"
    assert names(sort="samples") == "baC"
    assert names(sort="name", offset=1, limit=1) == "b"
    assert [names(words) for words in ("TRIS", 'GROSSE "kugel"', "tris day_1", "%", "' OR 1=1")] == [
        "ab",
        "a",
        "a",
        "C",
        "",
    ]
    page = table(service, search="shelf/", limit=1)
    assert (page["found"], page["total"]) == (3, len(service.http.get("/api/v1/runs").json()))
    assert (page["runs"][0]["metadata"], page["runs"][0]["leading"]) == ({"buffer": "tris"}, None)


def test_a_run_of_format_1_gets_its_leading_number_and_keeps_it(tmp_path):
    shutil.copy(Path(__file__).with_name("format-1") / "workscape.sqlite", tmp_path)
    with Service(tmp_path) as service:
        eventually(lambda: table(service, search="whole")["runs"][0]["leading"], 60, "the leading number")
        result = service.result("rig", "whole")
        expected = result["leading"] | result["delta_f"][result["recommended"]["delta_f"]] | {"name": "delta_f"}
        service.http.patch("/api/v1/runs/rig/whole/notes", json={"notes": "kept"}).raise_for_status()
        service.stop()
        service.start()
        first = table(service, sort="leading", descending=False, search="whole")["runs"][0]
        assert (first["leading"], first["notes"]) == (expected, "kept")
        assert first["printed"]["total"].startswith(f"Total: {expected['total_low']:.2f} to ")


def test_compared_profiles_are_each_runs_own(service):
    for run in ("cold", "warm"):
        service.post("pair", run, *payloads("desa-i"))
    service.post("pair", "empty", START)
    service.http.patch("/api/v1/runs/pair/warm/settings", json={"temperature": 310}).raise_for_status()
    results = [service.wait_finished("pair", run) for run in ("cold", "warm")]
    query = {"run": ["pair/cold", "pair/warm", "pair/empty"], "tilt": 3, "unit": "kJ/mol"}
    shown = service.http.get("/api/v1/compare", params=query).json()
    (figure,) = shown["figures"]
    for curve, result in zip(figure["data"][2:], results, strict=True):
        profile = result["profiles"][result["recommended"]["profile"]]
        in_kj = 8.314462618e-3 * result["temperature"] * np.array(profile["energy"], dtype=float)
        tilted = in_kj - 3 * 0.602214076 * np.array(profile["x"])
        assert np.nanstd(np.array(curve["y"], dtype=float) - tilted) == pytest.approx(0, abs=1e-5)
    assert shown["groups"]["Conditions"][0]["cells"][1]["value"] == "310"
    assert ["Left out", "pair/empty has no profile to draw."] in shown["notes"]
    assert service.http.get("/api/v1/compare", params={"run": ["pair/cold"] * 13}).status_code == 422
