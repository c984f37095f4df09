"""Sentences agree with the numbers beside them, and with the reader's unit and way of setting things."""

import re
from pkgutil import resolve_name

import numpy as np
import pytest

from support.feeding import table_of
from workscape.analysis import Analysis
from workscape.figures.profile import profile_figure
from workscape.figures.progress import trace_figure
from workscape.figures.report import render_report
from workscape.figures.summary import summarize
from workscape.figures.terminal import brief_text, result_as_text
from workscape.figures.view import View, as_label, as_option, reworded
from workscape.protocol.fields import offered
from workscape.protocol.findings import FINDING_TYPES, Finding
from workscape.protocol.messages import SETTINGS, Start
from workscape.protocol.protocols import PROTOCOLS
from workscape.protocol.result import Result, Trace
from workscape.protocol.wording import say
from workscape.simulators import MODELS


def pulled(pulls, **changes):
    model = MODELS["rna-hairpin"](pulls=pulls, sample_rate=2000.0)
    analysis = Analysis(model.start().revised(changes))
    analysis.update(table_of(model))
    return analysis


def with_delta_f(verdict, half_width):
    estimate = {"value": 123.0, "low": 123 - half_width, "high": 123 + half_width, "verdict": verdict}
    document = {"protocol": "pulling", "temperature": 298.0, "target_precision": 0.5, "verdict": verdict}
    leading = estimate | {"name": "delta_f.bar", "label": "Free-energy difference", "unit": "kT"}
    return Result.model_validate(document | {"delta_f": {"bar": estimate}, "leading": leading})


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
    model = MODELS["rna-hairpin"](pulls=1, sample_rate=2000.0)
    analysis = Analysis(model.start())
    analysis.update({name: values[: len(values) * 3 // 4] for name, values in table_of(model).items()})
    result = analysis.result()
    assert result.verdict == "waiting" and result.delta_f["jarzynski_forward"].value is not None
    assert result.leading is None and summarize(result, View()).headline is None
    assert "123" in result_as_text(with_delta_f("provisional", 3.0)).split("\n\n")[0]


@pytest.mark.parametrize(
    ("text", "converted"),
    [
        (say("About {n:# more pull} reach ± {to:g kT}.", n=40, to=0.5), "About 40 more pulls reach ± 0.3 kcal/mol."),
        (say("between {a:,g energy} and {b:,g kT}", a=-67, b=1088), "between -39.7 and 644 kcal/mol"),
        (say("by {a:+.2f energy} or {b:+.2f kT}, and 3 nm", a=0.2, b=-0.1), "by +0.12 or -0.059 kcal/mol, and 3 nm"),
        (
            say("{file} has 12 kT/deg over {a:.2g kT}", file="5 kT.txt", a=2200.0),
            "5 kT.txt has 12 kT/deg over 1,303 kcal/mol",
        ),
    ],
)
def test_energies_in_sentences_follow_the_unit(text, converted):
    """1 kT is 0.5922 kcal/mol at 298 K."""
    stored = Result.model_validate_json(saying(text).model_dump_json())
    assert reworded(stored, View("kcal/mol")).findings[0].message == converted
    assert reworded(stored, View()).findings[0].message == text


def test_the_terminal_and_the_report_give_advice_in_the_chosen_unit():
    result, view = pulled(6).result(), View("kcal/mol")
    assert "± 0.5 kT" in result.advice[-1].message
    for text in (result_as_text(result, view), render_report(result, None, "run", view).split("<figure>")[0]):
        assert "± 0.3 kcal/mol" in " ".join(text.split()) and not re.search(r"\d kT", text)


def test_settings_are_spelt_as_the_reader_sets_them():
    result = saying(say("Set `force_scale`, and a `folded_length`. {name} is a file.", name="`force_scale` {x}"))
    for spelling, spelt in (
        (as_label, "force scale, and a folded length"),
        (as_option, "--force-scale, and a folded_length"),
    ):
        message = reworded(result, View(spelling=spelling)).findings[0].message
        assert message == f"Set {spelt}. `force_scale` {{x}} is a file."
    text = " ".join(result_as_text(pulled(2, stiffness=None).result()).split())
    assert "along the extension. See --stiffness." in text
    assert "set --force-sign to 1" in " ".join(result_as_text(pulled(2, settings={"force_sign": -1}).result()).split())


def test_the_settings_that_findings_ask_for_exist():
    for protocol in PROTOCOLS.values():
        resolve_name(protocol.method)
    asked = {setting for kind in FINDING_TYPES.values() for setting in kind.asks_for}
    assert {"chain", "stiffness", "states"} <= asked <= {*SETTINGS, *offered(Start)}


def test_a_terminal_gets_about_ten_lines_and_each_warning_once():
    result = pulled(6, settings={"force_sign": -1}).result()
    repeated = [Finding(code="cut", severity="warning", message=f"File {name} is cut short.") for name in "abc"]
    result.findings += repeated
    text = brief_text(result)
    assert len(text.splitlines()) <= 12 and text.startswith("Verdict: unreliable")
    assert "set --force-sign to 1" in " ".join(text.split())
    assert text.count("cut short") == 1 and "(2 more like it)" in text
    assert result_as_text(result).count("warning (cut)") == 1 and result_as_text(result).count("cut short") == 3


def test_the_terminal_the_report_and_the_notebook_lay_out_the_same_sections(shown):
    result = pulled(12).result()
    text, summary = shown(result).replace("–", "-").replace("−", "-"), summarize(result, View())
    assert len(summary.sections) > 4
    for section in summary.sections:
        for words in (section.title, *(row.label for row in section.rows)):
            assert words.lower().replace("–", "-") in text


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
