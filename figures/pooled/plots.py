"""Each molecule beside the pooled interval, and the aligned profiles."""

from html import escape

from ...protocol.estimate import Estimate
from ...protocol.folding import naming
from ...protocol.pooled import Overlay, Pooled, PooledEstimate
from ..style import BLUE, INK, VERMILION, Figure, Json, axes_layout, band, faded, line, ordered_colour
from ..view import with_unit

_LONGEST_LABEL = 26  # characters
_MOST_IN_LEGEND = 10


def pooled_figures(pooled: Pooled) -> list[Figure]:
    """A figure for each quantity, under its name, and `overlay`."""
    figures = [_molecules_figure(pooled, name, estimate) for name, estimate in pooled.estimates().items()]
    if pooled.overlay:
        figures.append(_overlay_figure(pooled, pooled.overlay))
    return figures


def _molecules_figure(pooled: Pooled, name: str, mean: PooledEstimate) -> Figure:
    label, unit = naming(name)
    own = {each.name: estimate for each in pooled.molecules if (estimate := (each.folding | each.barrier).get(name))}
    rows = list(range(len(own) + 1))
    data = [
        _points(list(own.values()), rows[:-1], "Molecule", {"color": BLUE, "size": 9}),
        _points([mean], rows[-1:], "Pooled", {"color": VERMILION, "size": 13, "symbol": "diamond"}),
    ]
    layout = axes_layout(f"{label} ({unit})" if unit else label, "", showlegend=False)
    layout["xaxis"]["type"] = "log" if mean.logarithmic else "linear"
    ticks = {"tickvals": rows, "ticktext": [*map(_label, own), "<b>Pooled</b>"], "tickfont": {"size": 13}}
    layout["yaxis"] |= ticks | {"range": [len(own) + 0.6, -0.6], "showgrid": False}
    if mean.low is not None and mean.high is not None:
        span = {"x0": mean.low, "x1": mean.high, "yref": "paper", "y0": 0, "y1": 1}
        style = {"type": "rect", "layer": "below", "line": {"width": 0}, "fillcolor": faded(VERMILION, 0.12)}
        layout["shapes"] = [span | style]
    caption = f"Each molecule with its 95% interval. The shading is that of their mean, which is {mean.verdict}."
    return Figure(name=name, title=label, caption=caption, data=data, layout=layout)


def _points(estimates: list[Estimate], rows: list[int], name: str, marker: Json) -> Json:
    def reach(estimate: Estimate, edge: float | None) -> float | None:
        return None if edge is None or estimate.value is None else abs(edge - estimate.value)

    above, below = [reach(each, each.high) for each in estimates], [reach(each, each.low) for each in estimates]
    return {
        "type": "scatter",
        "mode": "markers",
        "x": [estimate.value for estimate in estimates],
        "y": rows,
        "name": name,
        "marker": marker,
        "error_x": {"array": above, "arrayminus": below, "color": marker["color"]},
        "hovertemplate": "%{x:.5~g}<extra>%{fullData.name}</extra>",
    }


def _label(name: str) -> str:
    """Names differ mostly at their ends. Plotly reads tags in its text, so they are escaped."""
    short = name if len(name) <= _LONGEST_LABEL else f"…{name[1 - _LONGEST_LABEL :]}"
    return escape(short, quote=False)


def _overlay_figure(pooled: Pooled, overlay: Overlay) -> Figure:
    mean, count = overlay.mean, len(overlay.profiles)
    data = [band(mean.x, mean.low, mean.high, INK, opacity=0.15)]
    for place, profile in enumerate(overlay.profiles):
        name, colour = _label(pooled.molecules[profile.molecule].name), ordered_colour(place / (count - 1))
        data.append(line(profile.x, profile.energy, name, colour, width=1.4, showlegend=count <= _MOST_IN_LEGEND))
    data.append(line(mean.x, mean.value, "Mean", INK, width=3))
    along = "Extension of the molecule" if overlay.without_linkers else "Extension"
    layout = axes_layout(f"{along}, aligned (nm)", "G − Fx (kT)", showlegend=True)
    force = with_unit(overlay.force, "pN")
    caption = (
        f"Each profile is shifted and tilted onto the others, and all are tilted by F = {force}. "
        "The band is the 95% interval of their mean, from the scatter that is left between them."
    )
    return Figure(name="overlay", title="Aligned profiles", caption=caption, data=data, layout=layout)
