"""Figures of a run in time: its latest samples, and its estimates as the data came in."""

import numpy as np

from ..protocol.result import Result, Trace
from .display import display_of
from .numbers import WHOLE_SYSTEM
from .style import (
    BLUE,
    GREEN,
    OVERLAY_STYLES,
    VERMILION,
    Figure,
    axes_layout,
    axis_range,
    band,
    dashed_line,
    floats,
    line,
)
from .view import View, method_label

_TRACE_CHANNELS = (("force", BLUE, "y2"), ("extension", GREEN, "y"), ("trap", VERMILION, "y"))  # colour and axis


def trace_figure(result: Result, trace: Trace) -> Figure | None:
    """Each channel is filled from its least to its greatest value, so that no rip is averaged away."""
    if not trace.sample:
        return None
    # Where the clock starts again, as with each of a run's files, the samples would be drawn over each other.
    timed = trace.time is not None and bool((np.diff(floats(trace.time)) >= 0).all())
    clock = trace.time if timed else trace.sample
    position = f"{'Position' if result.units.length == 'nm' else 'Angle'} ({result.units.length})"
    layout = axes_layout("Time (s)" if timed else "Sample number", position, showlegend=True)
    if "force" in trace.low:
        layout["yaxis"]["domain"] = [0, 0.45]
        layout["yaxis2"] = {"title": {"text": f"Force ({result.units.force})"}, "domain": [0.53, 1]}
    labels = {"trap": display_of(result).trap_label}
    data = []
    for name, colour, axis in _TRACE_CHANNELS:
        if name in trace.low and name in trace.high:
            area = band(clock, trace.low[name], trace.high[name], colour, opacity=0.6, yaxis=axis)
            label = labels.get(name, name.capitalize())
            data.append(area | {"name": label, "showlegend": True, "line": {"color": colour, "width": 1}})
    caption = "The latest samples, drawn from the least to the greatest value of each stretch."
    return Figure(name="trace", title="Latest samples", caption=caption, data=data, layout=layout)


def convergence(result: Result, view: View) -> Figure | None:
    histories = {name: each for name, each in result.history.items() if any(value is not None for value in each.value)}
    if not histories:
        return None
    scale, unit = view.energy(result)
    by_preference = (result.recommended.delta_f, result.recommended.profile, *histories)
    best = next(name for name in by_preference if name in histories)
    if best in result.delta_f and result.delta_f[best].verdict == "unreliable":
        return None
    history = histories.pop(best)
    value, low, high = (scale * floats(values) for values in (history.value, history.low, history.high))
    data = [
        band(history.x, low, high, BLUE, legendgroup=best),
        line(history.x, value, method_label(best), BLUE, mode="lines+markers", legendgroup=best),
    ]
    overlays = {name: method_label(name) for name in list(histories)[: len(OVERLAY_STYLES)]}
    for (colour, dash), name in zip(OVERLAY_STYLES, overlays, strict=False):
        other = histories[name]
        curve = line(other.x, scale * floats(other.value), overlays[name], colour, dash=dash, legendgroup=name)
        data.append(curve | {"visible": "legendonly"})
    is_delta_f = best in result.delta_f
    layout = axes_layout(f"Number of {history.amount}", f"{'ΔF' if is_delta_f else 'ΔG'} ({unit})", showlegend=True)
    layout["xaxis"]["rangemode"] = "tozero"
    late = slice(len(value) // 4, None)  # the first intervals are so wide that they would flatten the rest
    shown = [value, low[late], high[late]]
    if is_delta_f and result.exact and result.exact.delta_f is not None:
        layout["shapes"] = [dashed_line("y", scale * result.exact.delta_f, "Exact")]
        shown.append(floats([scale * result.exact.delta_f]))
    layout["yaxis"]["range"] = axis_range(np.concatenate(shown), margin=0.2)
    display = display_of(result, view)
    caption = f"{'ΔF' if is_delta_f else display.history_label()} and its 95% interval, as the data came in."
    if is_delta_f:
        caption += f" It is that of {WHOLE_SYSTEM}{display.span()}."
    return Figure(name="convergence", title="Convergence", caption=caption, data=data, layout=layout, overlays=overlays)
