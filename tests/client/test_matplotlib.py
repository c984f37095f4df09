"""Every figure on a matplotlib axis holds what its plotly description holds."""

import inspect
import io
import re
import sys
from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest

from support.documents import molecule, two_wells
from support.tethers import Tether
from workscape import figures
from workscape.analysis import Analysis, pool
from workscape.client import Pooled, Result
from workscape.figures.on_axes import draw_on
from workscape.figures.pooled.plots import pooled_figures
from workscape.figures.progress import trace_figure
from workscape.figures.pulling.curves import range_figure
from workscape.figures.pulling.one_pull import pull_figure
from workscape.figures.style import Figure, floats
from workscape.figures.summary import result_figures
from workscape.figures.view import View
from workscape.simulators import MODELS

RUNS = (
    MODELS["dna-hairpin"](pulls=25, sample_rate=1000.0),
    Tether(pulls=8, seconds=0.2),
    MODELS["hairpin-hopping"](holds=3, seconds=20.0, sample_rate=1000.0),
    MODELS["desa-ii"](),
    MODELS["clamp-release"](releases=200),
)


def new_axis():
    return matplotlib.figure.Figure(figsize=(5, 3.6), layout="constrained").subplots()


def pooled(*names):
    heights = {name: 5 + place / 5 for place, name in enumerate(names)}
    return pool({name: molecule(45 + height, **two_wells(height)) for name, height in heights.items()})


def every_figure():
    drawn = pooled_figures(pooled("a", "b", "c"))
    for model in RUNS:
        analysis = Analysis(model.start())
        for block in model.blocks():
            analysis.update(block)
        analysis.finish()
        result = analysis.result()
        drawn += [*result_figures(result, View()), trace_figure(result, analysis.trace())]
        if result.pulling:
            drawn += [pull_figure(result, analysis.pull(2), View()), range_figure(result, result.pulling)]
    return drawn


@pytest.fixture(scope="module")
def catalogue():
    return every_figure()


def points_on(panels):
    """Those of every line, outline and mark, and the top of every bar."""
    points = []
    for ax in panels:
        points += [line.get_xydata() for line in ax.lines]
        points += [path.vertices for each in ax.collections for path in each.get_paths()]
        points += [each.get_offsets() for each in ax.collections]
        points += [[(bar.get_center()[0], bar.get_height())] for bar in ax.patches]
    return np.concatenate([np.reshape(np.asarray(each, float), (-1, 2)) for each in points])


def test_no_figure_of_the_source_is_left_untested(catalogue):
    source = "".join(path.read_text(encoding="utf-8") for path in Path(inspect.getfile(figures)).parent.rglob("*.py"))
    named = set(re.findall(r'Figure\(\s*name="(\w+)"', source))
    assert len(named) > 10
    assert named - {figure.name for figure in catalogue} == set(), "add a run that has this figure to RUNS"


def test_every_figure_keeps_its_points_labels_limits_and_legend(catalogue):
    for figure in catalogue:
        ax = draw_on(new_axis(), figure)
        ax.figure.savefig(io.BytesIO(), format="pdf")
        panels, shown = ax.child_axes or [ax], [trace for trace in figure.data if "visible" not in trace]
        drawn = set(map(tuple, points_on(panels).astype(np.float32).tolist()))
        for trace in shown:
            wanted = np.column_stack([floats(trace["x"]), floats(trace["y"])]).astype(np.float32)
            assert set(map(tuple, wanted[np.isfinite(wanted).all(axis=1)].tolist())) <= drawn, figure.name
        for letter, label, limits, scale in (
            ("x", panels[0].get_xlabel(), panels[0].get_xlim(), panels[0].get_xscale()),
            ("y", panels[0].get_ylabel(), panels[0].get_ylim(), panels[0].get_yscale()),
        ):
            axis = figure.layout[f"{letter}axis"]
            assert (label, scale) == (axis["title"]["text"], axis.get("type", "linear")), figure.name
            if axis.get("range"):
                assert (np.log10(limits) if scale == "log" else limits) == pytest.approx(axis["range"]), figure.name
        if figure.layout.get("showlegend"):
            names = [trace["name"] for trace in shown if trace.get("showlegend", True)]
            names += [shape["name"] for shape in figure.layout.get("shapes", []) if shape.get("showlegend")]
            [legend] = [panel.get_legend() for panel in panels if panel.get_legend()]
            assert sorted(text.get_text() for text in legend.get_texts()) == sorted(names), figure.name


def test_a_profile_keeps_its_warning_and_its_tilt():
    document = two_wells()
    document["profiles"]["hummer_szabo"]["verdict"] = "unreliable"
    result, ax = Result(molecule(**document)), new_axis()
    assert result.profiles["hummer_szabo"].tilted(14).plot(unit="kJ/mol", ax=ax) is ax
    assert ax.get_legend().get_title().get_text() == "Unreliable\nF = 14\N{NO-BREAK SPACE}pN"
    assert ax.get_ylabel() == "G − Fx (kJ/mol)"


def test_error_bars_span_the_intervals_and_names_stay_text():
    names = [r"$\bad{$", "<b>&", "_under"]
    result = Pooled(pooled(*names))
    ax, overlay = result.plot(ax=new_axis()), result.plot("overlay", ax=new_axis())
    for each in (ax, overlay):
        each.figure.savefig(io.BytesIO(), format="svg")
    assert [label.get_text() for label in ax.get_yticklabels()] == [*names, "Pooled"]
    assert [text.get_text() for text in overlay.get_legend().get_texts()] == [*names, "Mean"]
    mean = result.folding["delta_g0"]
    assert ax.collections[-1].get_segments()[0][:, 0] == pytest.approx([mean.low, mean.high])


@pytest.mark.parametrize(
    ("data", "layout"),
    [
        ([{"type": "heatmap"}], {}),
        ([{"x": [1], "y": [1], "fill": "tonexty"}], {}),
        ([{"x": [1], "y": [1]}, {"x": [1], "y": [1], "yaxis": "y2"}], {"yaxis2": {"overlaying": "y"}}),
        ([], {"shapes": [{"type": "line", "x0": 0, "x1": 1, "y0": 0, "y1": 1}]}),
    ],
)
def test_what_cannot_be_translated_is_refused_and_not_dropped(data, layout):
    with pytest.raises(NotImplementedError, match="leave out ax"):
        draw_on(new_axis(), Figure(name="new", title="New", data=data, layout=layout))


def test_a_wrong_axis_and_a_missing_library_are_named(monkeypatch):
    result = Result(molecule(**two_wells()))
    with pytest.raises(TypeError, match="one matplotlib axis"):
        result.plot(ax=matplotlib.figure.Figure().subplots(2))
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    assert result.plot().data
    with pytest.raises(ImportError, match="pip install matplotlib"):
        result.plot(ax=True)
