"""Figures of the rips: their forces, their marks on force curves, the branches between them, and their rates."""

import numpy as np

from ...protocol.protocols.pulling import BranchCurve, ForceCurve, PullingDetail, RateCurve, RipForces
from ...protocol.result import Result
from ..style import (
    BLUE,
    GREEN,
    INK,
    VERMILION,
    Figure,
    Json,
    axes_layout,
    dashed_line,
    faded,
    floats,
    line,
    position_label,
)
from ..view import with_unit

_COLOURS = {"unfolding": BLUE, "refolding": VERMILION}
_FEWEST_FOR_HISTOGRAM = 3  # pulls


def first_rip_forces(detail: PullingDetail) -> dict[str, RipForces]:
    """The forces under "unfolding" and "refolding", where the run has them."""
    both = {"unfolding": detail.unfolding_forces, "refolding": detail.refolding_forces}
    return {name: forces for name, forces in both.items() if forces}


def rip_forces_figure(result: Result, detail: PullingDetail) -> Figure | None:
    """Densities, since the two may differ in their number of pulls and in their bins."""
    data, means = [], []
    for name, forces in first_rip_forces(detail).items():
        if forces.pulls < _FEWEST_FOR_HISTOGRAM or forces.mean.value is None:
            continue
        edges, colour = floats(forces.edges), _COLOURS[name]
        bars = {
            "type": "bar",
            "x": ((edges[1:] + edges[:-1]) / 2).tolist(),
            "y": (floats(forces.counts) / forces.pulls / np.diff(edges)).tolist(),
            "width": float(edges[1] - edges[0]),
            "customdata": forces.counts,
            "name": f"{name.capitalize()}, {forces.pulls} pulls",
            "marker": {"color": faded(colour, 0.45), "line": {"color": colour, "width": 1}},
            "hovertemplate": "%{x:.4~g}: %{customdata} pulls<extra></extra>",
        }
        data.append(bars)
        means.append(dashed_line("x", forces.mean.value, f"Mean, {name}", colour) | {"showlegend": False})
    if not data:
        return None
    unit = result.units.force
    layout = axes_layout(f"Force ({unit})", f"Probability density (per {unit})", barmode="overlay", showlegend=True)
    caption = "The force of the first rip in each pull, with the means dashed. It depends on the pulling speed."
    layout["shapes"] = means
    return Figure(name="rip_forces", title="Unfolding and refolding forces", caption=caption, data=data, layout=layout)


def rip_marks(detail: PullingDetail, curves: list[ForceCurve], along_trap: bool) -> list[Json]:
    """A trace that marks the rips of these curves, or none."""
    rips_of = {row.index: row.rips for row in detail.table}
    marked = [(curve, rip) for curve in curves for rip in rips_of.get(curve.index, [])]
    if not marked:
        return []
    places = [rip.position - (0 if along_trap else _compliance(curve) * rip.force) for curve, rip in marked]
    symbols = ["triangle-down-open" if rip.kind == "unfold" else "triangle-up-open" for _, rip in marked]
    more = {
        "mode": "markers",
        "marker": {"color": INK, "size": 10, "symbol": symbols, "line": {"width": 1.5}},
        "text": [f"Pull {curve.index} {rip.kind}s by {rip.step:.3g}" for curve, rip in marked],
        "hovertemplate": "%{text} at %{y:.4~g}<extra></extra>",
    }
    return [line(places, [rip.force for _, rip in marked], "Rips", INK, **more)]


def _compliance(curve: ForceCurve) -> float:
    """The trap's stretch for each unit of force; zero for a curve whose positions are extensions already."""
    if not curve.trap or curve.extension is None:
        return 0.0
    force, stretch = floats(curve.force), floats(curve.trap) - floats(curve.extension)
    return float(np.nansum(force * stretch) / (np.nansum(force**2) or 1.0))


def branches_figure(result: Result, detail: PullingDetail) -> Figure | None:
    if len(detail.branches) < 2:
        return None
    names = ["Folded", *(f"Intermediate {number}" for number in range(1, len(detail.branches) - 1)), "Unfolded"]
    colours = [BLUE, *[GREEN] * (len(names) - 2), VERMILION]
    data = [
        line(branch.trap, branch.force, name, colour)
        for branch, name, colour in zip(detail.branches, names, colours, strict=True)
    ]
    layout = axes_layout(position_label(result, "trap"), f"Force ({result.units.force})", showlegend=True)
    caption = "The mean force in each state, over all pulls."
    folding = result.folding
    if folding and (force := folding.coexistence_force.value) is not None and (step := folding.step.value):
        layout["shapes"] = [dashed_line("y", force, f"Coexistence, {with_unit(force, result.units.force)}")]
        caption += " At the coexistence force folded and unfolded are equally likely, and lie one step apart."
        if (begin := _reaches(detail.branches[0], force)) is not None:
            name = f"Step, {with_unit(step, result.units.length)}"
            data.append(line([begin, begin + step], [force, force], name, INK, mode="lines+markers"))
    return Figure(name="branches", title="Branches", caption=caption, data=data, layout=layout)


def _reaches(branch: BranchCurve, force: float) -> float | None:
    forces = np.fmax.accumulate(floats(branch.force))
    return float(np.interp(force, forces, branch.trap)) if forces[0] <= force <= forces[-1] else None


def rates_figure(result: Result, detail: PullingDetail) -> Figure | None:
    if (rates := detail.rates) is None:
        return None
    data: list[Json] = []
    for name, curve, colour in (("Unfolding", rates.unfolding, BLUE), ("Folding", rates.folding, VERMILION)):
        if curve and curve.force:
            fitted = line(curve.force, curve.fitted, f"{name}, fitted", colour, legendgroup=name, showlegend=False)
            data += [_binned(curve, name, colour), fitted]
    if not data:
        return None
    layout = axes_layout(f"Force on the branch that is left ({result.units.force})", "Rate (1/s)", showlegend=True)
    layout["yaxis"] |= {"type": "log", "dtick": 1}
    caption = (
        "Points are hops over time, with 95% intervals, and lines are Bell's law. These rates hold with the trap "
        "still, so the lines cross below the rate at coexistence, which is for a constant force."
    )
    return Figure(name="rates", title="Rates against force", caption=caption, data=data, layout=layout)


def _binned(curve: RateCurve, name: str, colour: str) -> Json:
    rate = floats(curve.rate)
    bars = {"array": (curve.high - rate).tolist(), "arrayminus": (rate - curve.low).tolist(), "thickness": 1.2}
    marker = {"color": colour, "size": 8, "symbol": "circle" if name == "Unfolding" else "square"}
    more = {"mode": "markers", "marker": marker, "error_y": bars | {"width": 0}, "legendgroup": name}
    return line(curve.force, rate, f"{name}, {curve.departures} hops", colour, **more)
