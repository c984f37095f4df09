"""Figures of a run in time: its latest samples, and its estimates as the data came in."""

import numpy as np

from ..protocol.result import Result, Trace
from .style import BLUE, GREEN, OTHERS, VERMILION, Figure, axes, band, floats, line, padded, rule
from .view import View, measure, method_label


def trace_figure(result: Result, trace: Trace) -> Figure | None:
    """Each channel is filled from its least to its greatest value, so that no rip is averaged away."""
    if not trace.sample:
        return None
    clock = trace.time if trace.time is not None else trace.sample
    position = f"{'Position' if result.units.length == 'nm' else 'Angle'} ({result.units.length})"
    layout = axes("Time (s)" if trace.time is not None else "Sample number", position, showlegend=True)
    if "force" in trace.low:
        layout["yaxis"]["domain"] = [0, 0.45]
        layout["yaxis2"] = {"title": {"text": f"Force ({result.units.force})"}, "domain": [0.53, 1]}
    labels = {"trap": "Clamp"} if result.protocol == "clamp_release" else {}
    data = [
        band(clock, trace.low[name], trace.high[name], colour, opacity=0.6, yaxis=axis)
        | {"name": labels.get(name, name.capitalize()), "showlegend": True, "line": {"color": colour, "width": 1}}
        for name, colour, axis in (("force", BLUE, "y2"), ("extension", GREEN, "y"), ("trap", VERMILION, "y"))
        if name in trace.low and name in trace.high
    ]
    caption = "The latest samples, drawn from the least to the greatest value of each stretch."
    return Figure(name="trace", title="Latest samples", caption=caption, data=data, layout=layout)


def convergence(result: Result, view: View) -> Figure | None:
    histories = {name: past for name, past in result.history.items() if any(v is not None for v in past.value)}
    if not histories:
        return None
    scale, unit = view.energy(result)
    best = next(
        name for name in (result.recommended.delta_f, result.recommended.profile, *histories) if name in histories
    )
    past = histories.pop(best)
    value, low, high = (scale * floats(values) for values in (past.value, past.low, past.high))
    data = [
        band(past.x, low, high, BLUE, legendgroup=best),
        line(past.x, value, method_label(best), BLUE, mode="lines+markers", legendgroup=best),
    ]
    overlays = {name: method_label(name) for name in list(histories)[: len(OTHERS)]}
    for (colour, dash), name in zip(OTHERS, overlays, strict=False):
        other = histories[name]
        curve = line(other.x, scale * floats(other.value), overlays[name], colour, dash=dash, legendgroup=name)
        data.append(curve | {"visible": "legendonly"})
    is_delta_f = best in result.delta_f
    layout = axes(f"Number of {past.amount}", f"{'ΔF' if is_delta_f else 'ΔG'} ({unit})", showlegend=True)
    layout["xaxis"]["rangemode"] = "tozero"
    late = slice(len(value) // 4, None)  # the first intervals are so wide that they would flatten the rest
    shown = [value, low[late], high[late]]
    if is_delta_f and result.exact and result.exact.delta_f is not None:
        layout["shapes"] = [rule("y", scale * result.exact.delta_f, "Exact")]
        shown.append(floats([scale * result.exact.delta_f]))
    layout["yaxis"]["range"] = padded(np.concatenate(shown), 0.2)
    caption = f"{'ΔF' if is_delta_f else _difference(result)} and its 95% interval, as the data came in."
    return Figure(name="convergence", title="Convergence", caption=caption, data=data, layout=layout, overlays=overlays)


def _difference(result: Result) -> str:
    """What the history of a profile follows."""
    if result.clamp_release and (span := result.clamp_release.history_span):
        return f"The rise from {measure(span[0])} to {measure(span[1], result.units.length)}"
    periodic = result.umbrella and result.umbrella.closure is not None
    return "The rise over half a period" if periodic else "The rise from one end of the profile to the other"
