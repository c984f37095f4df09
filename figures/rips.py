"""The distributions of rip forces, and the rips marked on force curves."""

import numpy as np

from ..protocol.estimate import Interval
from ..protocol.protocols.pulling import ForceCurve, PullingDetail, RipForces, RipRow
from ..protocol.result import Result
from .style import BLUE, INK, VERMILION, Figure, Json, axes_layout, dashed_line, faded, floats, line

_COLOURS = {"unfolding": BLUE, "refolding": VERMILION}
_FEWEST_FOR_HISTOGRAM = 3  # pulls
_MOST_PRINTED = 12  # rips


def first_rip_forces(result: Result) -> dict[str, RipForces]:
    """Under "unfolding" and "refolding", where the run has them."""
    detail = result.pulling
    both = {"unfolding": detail.unfolding_forces, "refolding": detail.refolding_forces} if detail else {}
    return {name: forces for name, forces in both.items() if forces}


def few_rips(result: Result) -> list[tuple[int, RipRow]]:
    """Each rip with the index of its pull, or none if there are too many to print."""
    table = result.pulling.table if result.pulling else []
    if sum(pull.rip_count for pull in table) > _MOST_PRINTED:
        return []
    return [(pull.index, rip) for pull in table for rip in pull.rips]


def rip_sizes(rip: RipRow) -> dict[str, Interval]:
    """The step, and the contour length where it is known."""
    sizes = {
        "step": Interval(value=rip.step, low=rip.step_low, high=rip.step_high),
        "contour": Interval(value=rip.contour, low=rip.contour_low, high=rip.contour_high),
    }
    return {name: size for name, size in sizes.items() if size.value is not None}


def rip_forces_figure(result: Result) -> Figure | None:
    """Densities, since the two may differ in their number of pulls and in their bins."""
    data, means = [], []
    for name, forces in first_rip_forces(result).items():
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
