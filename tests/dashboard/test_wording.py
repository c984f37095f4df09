"""Sentences agree with the numbers beside them, and with the reader's unit and way of setting things."""

import re
from pathlib import Path

import numpy as np
import pytest

from support.feeding import table_of
from workscape.analysis import Analysis
from workscape.analysis import settings_asked as asked
from workscape.figures.messages import as_label, as_option, reworded
from workscape.figures.profile import profile_figure
from workscape.figures.progress import trace_figure
from workscape.figures.report import render_report
from workscape.figures.summary import summarize
from workscape.figures.terminal import result_as_text
from workscape.figures.view import View
from workscape.protocol.findings import Finding
from workscape.protocol.messages import Start
from workscape.protocol.protocols import Settings
from workscape.protocol.result import Result, Trace
from workscape.simulators import MODELS

ROOT = Path(__file__).parents[2]


def pulled(pulls, **changes):
    model = MODELS["rna-hairpin"](pulls=pulls, sample_rate=2000.0)
    analysis = Analysis(model.start().revised(changes))
    analysis.update(table_of(model))
    return analysis


def with_delta_f(verdict, half_width):
    estimate = {"value": 123.0, "low": 123 - half_width, "high": 123 + half_width, "verdict": verdict}
    document = {"protocol": "pulling", "temperature": 298.0, "target_precision": 0.5, "verdict": verdict}
    return Result.model_validate(document | {"delta_f": {"bar": estimate}, "recommended": {"delta_f": "bar"}})


def saying(message):
    return Result(protocol="pulling", temperature=298.0, findings=[Finding(code="c", severity="info", message=message)])


@pytest.mark.parametrize(
    ("half_width", "unit", "meaning"),
    [
        (0.8, "kT", "Not settled yet. The target is ± 0.5 kT."),
        (0.503, "kT", "± 0.503 is just over the target of ± 0.5 kT"),
        (0.5001, "kT", "± 0.5001 is just over the target of ± 0.5 kT"),
        (0.503, "kJ/mol", "± 1.25 is just over the target of ± 1.24 kJ/mol"),
        (0.3, "kT", "although this number is within the target"),
    ],
)
def test_a_provisional_verdict_explains_a_number_that_looks_precise_enough(half_width, unit, meaning):
    assert meaning in summarize(with_delta_f("provisional", half_width), View(unit)).meaning


def test_no_number_leads_beside_too_little_data():
    result = with_delta_f("waiting", 3.0)
    assert summarize(result, View()).headline is None
    assert "123" not in result_as_text(result).split("\n\n")[0]
    assert "123" in result_as_text(with_delta_f("provisional", 3.0)).split("\n\n")[0]


@pytest.mark.parametrize(
    ("text", "converted"),
    [
        ("About 40 more pulls should reach ± 0.5 kT.", "About 40 more pulls should reach ± 0.3 kcal/mol."),
        ("between about -67 and 1,088 kT", "between about -39.7 and 644 kcal/mol"),
        ("by +0.20 or -0.10 kT, and 3 nm", "by +0.12 or -0.059 kcal/mol, and 3 nm"),
        ("a force of 12 kT/deg over 2.2e+03 kT", "a force of 12 kT/deg over 1,303 kcal/mol"),
    ],
)
def test_energies_in_sentences_follow_the_unit(text, converted):
    """1 kT is 0.5922 kcal/mol at 298 K."""
    assert reworded(saying(text), View("kcal/mol")).findings[0].message == converted
    assert reworded(saying(text), View()).findings[0].message == text


def test_the_terminal_and_the_report_give_advice_in_the_chosen_unit():
    result, view = pulled(6).result(), View("kcal/mol")
    assert "± 0.5 kT" in result.advice[-1].message
    for text in (result_as_text(result, view), render_report(result, None, "run", view).split("<figure>")[0]):
        assert "± 0.3 kcal/mol" in " ".join(text.split()) and not re.search(r"\d kT", text)


def test_settings_are_spelt_as_the_reader_sets_them():
    result = saying("Set force_scale, and a folded_length. my_force_scale and force_scale.txt are files.")
    rest = " my_force_scale and force_scale.txt are files."
    assert reworded(result, View(), as_label).findings[0].message == "Set force scale, and a folded length." + rest
    assert reworded(result, View(), as_option).findings[0].message == "Set --force-scale, and a folded_length." + rest
    text = " ".join(result_as_text(pulled(2, stiffness=None).result()).split())
    assert "along the extension. See --stiffness." in text
    assert "set --force-sign to 1" in " ".join(result_as_text(pulled(2, settings={"force_sign": -1}).result()).split())


def test_the_settings_that_findings_ask_for_exist_and_have_a_field():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "analysis").rglob("*.py"))
    fields = (ROOT / "service" / "dashboard" / "static" / "fields.js").read_text(encoding="utf-8")
    for setting, codes in asked._BY_CODE.items():
        assert setting in {*Settings.model_fields, *Start.model_fields}
        assert re.search(rf'\("(settings\.)?{setting}[".]', fields)
        for code in codes:
            in_table = sum(code in listed for listed in asked._BY_CODE.values())
            assert source.count(f'"{code}"') > in_table, code


@pytest.mark.parametrize(("pulls", "while_live"), [(1, "Keep pulling"), (6, "About"), (40, "You can stop now")])
def test_a_finished_run_is_not_told_to_go_on_or_to_stop(pulls, while_live):
    analysis = pulled(pulls)
    live = analysis.result().advice[-1]
    analysis.finish()
    ended = analysis.result().advice[-1]
    assert live.message.startswith(while_live) and ended.code == live.code
    assert ended.message.startswith("The free-energy difference" if live.code == "stop" else "The run has ended")
    assert "Keep pulling" not in ended.message


def test_every_curve_that_can_be_compared_lies_in_view():
    result = pulled(6).result()
    figure = profile_figure(result, "hummer_szabo", View())
    low, high = figure.layout["xaxis"]["range"]
    assert "stiff_spring" in result.profiles and "quasi_harmonic" in figure.overlays
    for curve in figure.data:
        x = np.array(curve["x"], float)
        assert ((x > low) & (x < high)).sum() > 1, curve["name"]


@pytest.mark.parametrize(("time", "axis"), [([0, 1, 2, 3], "Time (s)"), ([0, 1, 0, 1], "Sample number")])
def test_the_latest_samples_never_double_back(time, axis):
    trace = Trace(sample=[0, 8, 16, 24], time=time, low={"trap": [0, 1, 2, 3]}, high={"trap": [1, 2, 3, 4]})
    figure = trace_figure(Result(protocol="pulling"), trace)
    assert figure.layout["xaxis"]["title"]["text"] == axis
    assert (np.diff(figure.data[0]["x"][:4]) > 0).all()
