"""A molecule's folding in words, and the figures of its branches and its rates."""

import numpy as np

from ..protocol.folding import Folding
from ..protocol.protocols.pulling import BranchCurve, PullingDetail, RateCurve
from ..protocol.result import Result
from .style import BLUE, GREEN, INK, VERMILION, Figure, Json, axes_layout, dashed_line, floats, line, position_label
from .view import with_unit

WHOLE_SYSTEM = "molecule, handles and trap together"
"""What ΔF and a profile along the trap are the free energy of."""

SHIFTS_TITLE = "Shifts in the folding free energy, not in its interval"
CHAIN_NEEDED = "Set chain to the chain that unfolding releases, such as ssDNA with its number of bases."


def trap_span(result: Result) -> str:
    """The range of a pulling run as the end of a sentence, or nothing."""
    if not (result.pulling and (span := result.pulling.range)):
        return ""
    return f", with the trap from {with_unit(span[0])} to {with_unit(span[1], result.units.length)}"


def needs_chain(folding: Folding | None) -> bool:
    """Whether the folding free energy lacks only the `chain` setting."""
    return bool(folding and folding.delta_g0 is None and (folding.coexistence_force.value or 0) > 0)


def chain_in_words(folding: Folding | None) -> str:
    """Empty where no chain was used."""
    if folding is None or (chain := folding.chain) is None:
        return ""
    lengths = {"contour": chain.contour_length, "persistence": chain.persistence_length, "folded": chain.folded_length}
    listed = ", ".join(f"{name} length {length:.4g} nm" for name, length in lengths.items())
    return f"{listed} ({chain.source or 'as given in the settings'})"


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
