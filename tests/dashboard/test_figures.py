"""The figures, the summary and the report, without a browser."""

import json
import re

import httpx
import numpy as np
import plotly.graph_objects as go
import pytest
from fastapi import FastAPI

from support.feeding import table_of
from workscape.analysis import Analysis
from workscape.figures.numbers import quantity
from workscape.figures.profile import profile_figure, tilt_of
from workscape.figures.progress import trace_figure
from workscape.figures.report import render_report
from workscape.figures.style import band
from workscape.figures.summary import result_figures, summarize
from workscape.figures.view import View
from workscape.protocol.estimate import Interval
from workscape.protocol.result import Result, Trace
from workscape.protocol.version import VERSION
from workscape.service.dashboard import dashboard_router
from workscape.simulators import MODELS

KT = 4.0  # pN nm
X = np.linspace(200, 260, 121)
WELLS = 4 * (((X - 230) / 10) ** 2 - 1) ** 2


def loaded(force=15.0, **changes):
    """Two level wells under `force`, with an exact curve that is off by a constant."""
    energy = WELLS - WELLS[40] + force / KT * (X - X[40])
    profile = {"coordinate": "extension", "reference": X[40], "verdict": "provisional", "core": (210, 250)}
    curves = {"x": X, "energy": energy, "low": energy - 0.3, "high": energy + 0.3}
    document = {
        "protocol": "pulling",
        "temperature": 298.0,
        "units": {"kt": KT},
        "profiles": {"hummer_szabo": profile | {name: values.tolist() for name, values in curves.items()}},
        "exact": {"extension": {"x": X[::-1].tolist(), "energy": (energy[::-1] + 1000).tolist()}},
    }
    return Result.model_validate(document | changes)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (
            MODELS["rna-hairpin"](pulls=4, sample_rate=2000.0),
            {"force_extension", "branches", "rip_forces", "work", "trap_profile", "instrument"},
        ),
        (MODELS["desa-ii"](), {"histograms", "gradients", "chi_squared"}),
        (MODELS["clamp-release"](releases=200), {"lags", "clamps"}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_every_stage_of_a_run_gives_valid_figures_with_units(model, expected):
    analysis, table = Analysis(model.start()), table_of(model)
    total = len(table["trap"])
    for end in (0, 1, 50, total // 7, total // 3, total):
        analysis.update({name: values[analysis.samples : end] for name, values in table.items()})
        result, view = analysis.result(), View("kcal/mol")
        figures = [*result_figures(result, view), *filter(None, [trace_figure(result, analysis.trace())])]
        json.dumps([figure.model_dump() for figure in figures], allow_nan=False)
        assert "nan" not in summarize(result, view).model_dump_json()
    assert {figure.name for figure in figures} == expected | {"profile", "convergence", "trace"}
    for figure in figures:
        if figure.name == "work":
            assert [sum(bars["customdata"]) for bars in figure.data] == [result.pulls.forward, result.pulls.reverse]
            assert [sum(bars["y"]) * bars["width"] for bars in figure.data] == pytest.approx([1, 1])
        go.Figure(figure.data, figure.layout)  # raises on anything that plotly does not know
        for label in (axis["title"]["text"] for name, axis in figure.layout.items() if "axis" in name):
            assert re.search(r"\(.+\)|Number of|per bin", label)
            assert "kT" not in label


def test_a_loaded_profile_opens_level_on_its_core_with_the_exact_curve_on_top():
    result = loaded()
    assert tilt_of(result, "hummer_szabo", None).force == pytest.approx(15)
    figure = profile_figure(result, "hummer_szabo", View())
    _, estimate, exact = figure.data
    assert estimate["y"] == pytest.approx(WELLS, abs=1e-9)
    assert exact["y"][::-1] == pytest.approx(WELLS, abs=1e-9)
    assert figure.layout["xaxis"]["range"] == pytest.approx([210, 250], abs=2)
    assert "the mean slope" in figure.caption


def test_the_curve_holds_still_when_the_reference_moves():
    result, moved = loaded(), loaded()
    profile = moved.profiles["hummer_szabo"]
    profile.reference, profile.energy = X[60], [value - profile.energy[60] for value in profile.energy]
    before, after = (profile_figure(each, "hummer_szabo", View(tilt=14)).data[1]["y"] for each in (result, moved))
    assert after == pytest.approx(before, abs=1e-9)


def two_states(force):
    at = {"coexistence_force": force, "folded": 220, "unfolded": 240, "barrier_position": 230}
    landscape = {name: {"value": value} for name, value in (at | {"barrier_height": 4, "barrier_distance": 10}).items()}
    return landscape | {"profile": "hummer_szabo", "verdict": "provisional"}


def test_a_barrier_that_leads_says_at_which_force():
    leading = {"name": "landscape.barrier_height", "label": "Barrier height", "unit": "kT", "value": 4}
    result = loaded(1, protocol="umbrella", verdict="provisional", landscape=two_states(1), leading=leading)
    assert "coexistence force of 1\N{NO-BREAK SPACE}pN" in summarize(result, View()).headline.note


def test_a_profile_along_another_extension_gets_its_own_figure():
    result = loaded()
    result.profiles |= dict.fromkeys(("handles_subtracted", "molecule"), result.profiles["hummer_szabo"])
    figures = {figure.name: list(figure.overlays) for figure in result_figures(result, View())}
    assert figures == {"profile": ["exact"], "molecule": [], "handles_subtracted": []}


def test_the_tilt_is_the_coexistence_force_where_there_is_one_and_zero_without_load():
    result = loaded(landscape=two_states(14.9))
    tilt = tilt_of(result, "hummer_szabo", None)
    assert (tilt.force, tilt.reason) == (14.9, "coexistence force")
    assert tilt.low <= 0 < 14.9 < tilt.high
    assert tilt_of(loaded(force=0.5), "hummer_szabo", None).force == 0
    assert tilt_of(result, "hummer_szabo", 0.0).force == 0


def test_a_band_is_not_painted_across_a_hole():
    outline = band([0, 1, 2, 3, 4], [0, 0, None, 0, 0], [1, 1, None, 1, 1], "#000000")
    assert outline["x"] == [0, 1, 1, 0, None, 3, 4, 4, 3]


@pytest.mark.parametrize(
    ("value", "low", "high", "text"),
    [
        (685.912, 685.75, 686.074, "685.91 ± 0.16 kT"),
        (-12.34, -15.0, -9.7, "−12.3 ± 2.7 kT"),
        (100.0, 90.0, 101.0, "100 +1 −10 kT"),
        (-0.0001, -0.5, 0.5, "0.00 ± 0.50 kT"),
        (685.912, None, None, "685.9 kT"),
    ],
)
def test_numbers_are_rounded_to_their_uncertainty(value, low, high, text):
    assert str(quantity("", Interval(value=value, low=low, high=high), "kT")) == text


def test_without_delta_f_the_headline_is_the_width_of_the_band():
    assert str(summarize(loaded(verdict="provisional"), View("kJ/mol")).headline) == "± 0.74 kJ/mol"


def test_the_report_has_settings_version_and_only_the_papers_used_and_keeps_text_as_text():
    text = "</script><script>alert(1)</script>\udc80"
    start = MODELS["rna-hairpin"]().start().model_copy(update={"metadata": {"who": text}})
    result = loaded(findings=[{"code": "drift", "severity": "warning", "message": text[:-1]}])
    page = render_report(result, start, text)
    page.encode("utf-8")
    assert "<script>alert" not in page
    assert page.count("&lt;script&gt;alert") == 4
    assert all(part in page for part in (VERSION, "[270.0, 470.0]", "Hummer and Szabo (2001)"))
    assert "Bennett (1976)" not in page


async def test_the_routes_answer_for_a_run_with_no_start_and_refuse_bad_choices():
    async def result_of(instrument, run):
        return Result(protocol=None) if run == "empty" else loaded()

    async def trace_of(instrument, run):
        return Trace()

    app = FastAPI(docs_url=None)
    app.include_router(dashboard_router(result_of, trace_of))
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost")
    for route in ("figures", "figures?part=trace", "figures?unit=kJ/mol&profile=none&tilt=1e9&clamp=3", "report"):
        for run in ("empty", "full"):
            assert (await client.get(f"/api/v1/runs/rig/{run}/{route}")).status_code == 200
    for query in ("tilt=nan", "tilt=inf", "unit=eV", "clamp=nan", "part=x"):
        assert (await client.get(f"/api/v1/runs/rig/full/figures?{query}")).status_code == 422

    script = await client.get("/static/app.js")
    assert script.headers["content-type"].startswith("text/javascript")
    assert (await client.get("/static/app.js", headers={"If-None-Match": script.headers["etag"]})).status_code == 304
    assert (await client.get("/static/routes.py")).status_code == 404
    assert "default-src 'self'" in (await client.get("/")).headers["content-security-policy"]
