"""A hopping molecule: its trace and states, and how its balance and lifetimes move with the force."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..protocol.estimate import Interval, known
from ..protocol.protocols.hopping import HoppingDetail
from ..protocol.result import Result
from .style import BLUE, GREY, SKY, VERMILION, Figure, Json, axes_layout, dashed_line, floats, line

_SIGNAL_NAMES = {"force": "Force", "extension": "Extension", "trap": "Trap position"}


def signal_unit(result: Result, detail: HoppingDetail) -> str:
    return result.units.force if detail.signal == "force" else result.units.length


def hopping_figures(result: Result, detail: HoppingDetail) -> list[Figure | None]:
    return [_trace(result, detail), _balance(result, detail), _lifetimes(result, detail)]


def _trace(result: Result, detail: HoppingDetail) -> Figure | None:
    excerpt = detail.excerpt
    if not (excerpt and excerpt.time and detail.signal):
        return None
    name = _SIGNAL_NAMES[detail.signal]
    data = [line(excerpt.time, excerpt.value, name, SKY, width=1)]
    if excerpt.level:
        data.append(line(excerpt.time, excerpt.level, "Likeliest state", VERMILION, width=1.5))
    clock = "Time in the hold (s)" if excerpt.clocked else "Sample of the hold"
    layout = axes_layout(clock, f"{name} ({signal_unit(result, detail)})", showlegend=True)
    if (histogram := detail.histogram) and histogram.x:
        layout["xaxis"]["domain"] = [0, 0.82]
        layout["xaxis2"] = {"domain": [0.84, 1], "title": {"text": "Samples"}, "showticklabels": False, "ticks": ""}
        data.append(line(histogram.counts, histogram.x, "Whole hold", BLUE, width=1.5, xaxis="x2", fill="tozerox"))
    if detail.hold is None:
        caption = "The latest hold, beside its histogram. It has no states that can be used."
    else:
        caption = f"The last hops of hold {detail.hold} with their fitted levels, beside the whole hold's histogram."
    return Figure(name="hops", title="Hops", caption=caption, data=data, layout=layout)


def _points(x: Sequence[float | None], y: Sequence[Interval], name: str, colour: str, symbol: str = "circle") -> Json:
    value, low, high = (floats([getattr(each, key) for each in y]) for key in ("value", "low", "high"))
    bars: dict[str, Any] = {"array": known(high - value), "arrayminus": known(value - low), "color": colour}
    return line(x, value, name, colour, mode="markers", marker={"size": 9, "symbol": symbol}, error_y=bars)


def _balance(result: Result, detail: HoppingDetail) -> Figure | None:
    holds = [hold for hold in detail.holds if hold.log_ratio]
    if len(holds) < 2:
        return None
    forces = [hold.force for hold in holds]
    data = [_points(forces, [hold.log_ratio or Interval() for hold in holds], "Holds", BLUE)]
    layout = axes_layout(
        f"Mean force of the two states ({result.units.force})", "ln (unfolded / folded)", showlegend=True
    )
    folding = result.folding
    if folding and (middle := folding.coexistence_force.value) and (step := folding.step.value) and result.units.kt:
        ends = np.array([floats(forces).min(), floats(forces).max()])
        data.append(line(ends, (ends - middle) * step / result.units.kt, "Two-state model", GREY))
        layout["shapes"] = [dashed_line("x", middle, "Coexistence", VERMILION)]
    caption = "The ratio of the two states' shares in each hold, with 95% intervals. The slope is the step over kT."
    return Figure(name="balance", title="Balance of the states", caption=caption, data=data, layout=layout)


def _lifetimes(result: Result, detail: HoppingDetail) -> Figure | None:
    holds = [hold for hold in detail.holds if hold.log_ratio and any(state.lifetime.value for state in hold.states)]
    if len(holds) < 2:
        return None
    # The folded state is the one at the higher force, or the shorter length.
    pairs = [hold.states[:: -1 if hold.signal == "force" and (hold.force or 0) > 0 else 1] for hold in holds]
    forces = [hold.force for hold in holds]
    data = [
        _points(forces, [folded.lifetime for folded, _ in pairs], "Folded", BLUE),
        _points(forces, [unfolded.lifetime for _, unfolded in pairs], "Unfolded", VERMILION, "square"),
    ]
    layout = axes_layout(f"Mean force of the two states ({result.units.force})", "Lifetime (s)", showlegend=True)
    layout["yaxis"] |= {"type": "log", "dtick": "D2", "tickformat": "~g"}
    caption = "As measured in each hold, with 95% intervals. A resting trap makes them shorter than at constant force."
    return Figure(name="lifetimes", title="Lifetimes", caption=caption, data=data, layout=layout)


class StateRow(NamedTuple):
    """`note` is the verdict, or why there is no value."""

    label: str
    estimate: Interval
    unit: str
    note: str


def states_title(detail: HoppingDetail | None) -> str:
    return f"States of hold {detail.hold}" if detail and len(detail.holds) > 1 else "States"


def state_rows(result: Result) -> list[StateRow]:
    """Each state's level, share and lifetime, for a summary."""
    if not (detail := result.hopping):
        return []
    rows = []
    for index, state in enumerate(detail.states):
        rows += [
            StateRow(f"State {index}, level", state.level, signal_unit(result, detail), state.level.verdict),
            StateRow(f"State {index}, share", state.share, "", state.share.verdict),
            StateRow(f"State {index}, lifetime", state.lifetime, "s", state.withheld or state.lifetime.verdict),
        ]
    return rows
