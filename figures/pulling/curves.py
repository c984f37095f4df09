"""Force-extension curves and work distributions."""

import numpy as np

from ...protocol.protocols.pulling import PullingDetail
from ...protocol.result import Result
from ..numbers import WHOLE_SYSTEM
from ..style import BLUE, GREY, VERMILION, Figure, axes_layout, dashed_line, faded, floats, line, position_label
from ..view import View, method_label, with_unit
from .one_pull import range_shading
from .rips import rip_marks

_COLOURS = {"forward": BLUE, "reverse": VERMILION, "excluded": GREY}


def trap_span(result: Result, detail: PullingDetail) -> str:
    """The range as the end of a sentence, or nothing."""
    if (span := detail.range) is None:
        return ""
    return f", with the trap from {with_unit(span[0])} to {with_unit(span[1], result.units.length)}"


def force_curves(result: Result, detail: PullingDetail) -> Figure | None:
    if not detail.curves:
        return None
    along_trap = any(curve.extension is None for curve in detail.curves)
    curves = sorted(detail.curves, key=lambda curve: curve.index)
    excluded = {pull.index for pull in detail.table if pull.excluded}
    kinds = {curve.index: "excluded" if curve.index in excluded else curve.direction for curve in curves}
    latest = {kinds[curve.index]: curve for curve in curves}
    data = []
    for curve in curves:
        kind = kinds[curve.index]
        newest = curve is latest[kind]
        data.append(
            line(
                curve.trap if along_trap else curve.extension,
                curve.force,
                kind.capitalize(),
                faded(_COLOURS[kind], 1.0 if newest else 0.35),
                width=2.2 if newest else 1.2,
                legendgroup=kind,
                legendrank=list(_COLOURS).index(kind),
                showlegend=newest,
                hovertemplate=f"%{{x:.5~g}}, %{{y:.4~g}}<extra>Pull {curve.index}</extra>",
            )
        )
    layout = axes_layout(
        position_label(result, "trap" if along_trap else "extension"), f"Force ({result.units.force})", showlegend=True
    )
    caption = "The latest pulls, with the newest in each direction drawn bold."
    if marks := rip_marks(detail, curves, along_trap):
        data += marks
        caption += " A triangle points down where the molecule unfolds, and up where it folds."
    return Figure(name="force_extension", title="Force and extension", caption=caption, data=data, layout=layout)


def range_figure(result: Result, detail: PullingDetail) -> Figure | None:
    """The latest pulls along the trap position, in which a range is given."""
    if detail.along != "trap" or not detail.curves:
        return None
    data = [
        line(curve.trap, curve.force, f"Pull {curve.index}", _COLOURS[curve.direction], width=1.2, showlegend=False)
        for curve in detail.curves
    ]
    layout = axes_layout(position_label(result, "trap"), f"Force ({result.units.force})", showlegend=True)
    layout["shapes"] = [range_shading(detail.range)] if detail.range else []
    caption = "Drag across the curves to mark a range. Keep both ends well clear of the rips."
    return Figure(name="range", title="The latest pulls", caption=caption, data=data, layout=layout)


def work_distributions(result: Result, detail: PullingDetail, view: View) -> Figure | None:
    """Densities, since the directions may differ in their number of pulls, in bins that line up."""
    scale, unit = view.energy(result)
    widths = [work.edges[1] - work.edges[0] for work in (detail.forward, detail.reverse) if len(work.edges) > 1]
    width = scale * max(widths, default=0.0)
    data = []
    for name, sign in (("forward", 1), ("reverse", -1)):
        works = floats([pull.work for pull in detail.table if pull.direction == name and not pull.excluded])
        works = sign * scale * works[np.isfinite(works)]
        if not works.size or width <= 0:
            continue
        bins, counts = np.unique(np.floor(works / width), return_counts=True)
        colour = _COLOURS[name]
        data.append(
            {
                "type": "bar",
                "x": ((bins + 0.5) * width).tolist(),
                "y": (counts / counts.sum() / width).tolist(),
                "width": width,
                "customdata": counts.tolist(),
                "name": "Forward, W" if sign > 0 else "Reverse, −W",
                "marker": {"color": faded(colour, 0.45), "line": {"color": colour, "width": 1}},
                "hovertemplate": "%{x:.5~g}: %{customdata} pulls<extra></extra>",
            }
        )
    if not data:
        return None
    layout = axes_layout(f"Work ({unit})", f"Probability density (per {unit})", barmode="overlay", showlegend=True)
    best = result.recommended.delta_f or ""
    estimate = result.delta_f.get(best)
    if estimate and estimate.verdict != "unreliable" and (value := estimate.value) is not None:
        layout["shapes"] = [dashed_line("x", scale * value, f"ΔF, {method_label(best)}")]
    caption = "The two distributions cross at ΔF, which is only well determined where they overlap."
    if len(data) == 1:
        caption = "With one direction, ΔF rests on the rare pulls of least work."
    caption += f" Work and ΔF are those of {WHOLE_SYSTEM}{trap_span(result, detail)}."
    return Figure(name="work", title="Work distributions", caption=caption, data=data, layout=layout)
