"""How a hopping run is shown: its trace and states, and how its balance and lifetimes move with the force."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..protocol.estimate import Interval, known
from ..protocol.protocols.hopping import HoldRow, HoppingDetail
from ..protocol.result import Result
from .display import Column, DataTable, Display
from .numbers import Quantity, Section, count, quantity, section
from .style import BLUE, GREY, SKY, VERMILION, Figure, Json, axes_layout, dashed_line, floats, line

_SIGNAL_NAMES = {"force": "Force", "extension": "Extension", "trap": "Trap position"}


class HoppingDisplay(Display[HoppingDetail]):
    def sections(self) -> Iterator[Section]:
        detail, rows = self.detail, []
        for index, state in enumerate(detail.states):
            lifetime, why = f"State {index}, lifetime", state.withheld or state.lifetime.verdict
            rows += [
                quantity(
                    f"State {index}, level", state.level, _signal_unit(self.result, detail), note=state.level.verdict
                ),
                quantity(f"State {index}, share", state.share, "", note=state.share.verdict),
                quantity(lifetime, state.lifetime, "s", note=why)
                or Quantity(label=lifetime, value="Withheld", note=why),
            ]
        yield section(f"States of hold {detail.hold}" if len(detail.holds) > 1 else "States", rows)

    def data(self) -> Iterator[Quantity | None]:
        used = [hold for hold in self.detail.holds if not hold.excluded]
        yield count("Holds", len(used))
        yield count("Excluded holds", len(self.detail.holds) - len(used) or None)
        yield count("Hops", sum(map(_hops, used)))

    def figures(self) -> Iterator[Figure | None]:
        return (draw(self.result, self.detail) for draw in (_trace, _balance, _lifetimes))

    def downloads(self) -> dict[str, str]:
        return {"states": "States of each hold"}

    def columns(self) -> Iterator[Column]:
        yield Column("Samples", lambda hold: hold.samples, "count")
        yield Column(f"Force ({self.force})", lambda hold: hold.force, "two_decimals")
        yield Column("Hops", _hops, "count")
        if any(hold.joined_to is not None for hold in self.detail.holds):
            yield Column("Counted with hold", lambda hold: hold.joined_to, "count")
        yield Column(
            "Shares, by rising level",
            lambda hold: ", ".join(f"{each.share.value or 0:.2f}" for each in hold.states) or None,
        )

    def molecules(self) -> list[int]:
        return sorted({hold.molecule for hold in self.detail.holds})

    def history_label(self) -> str:
        return "The free energy of the highest level, less that of the lowest,"

    def methods(self) -> Iterator[str]:
        if any(hold.states for hold in self.detail.holds):
            yield "hopping_states"
        if self.result.folding and self.result.folding.x_unfold.value is not None:
            yield "rates_from_hopping"

    def states_table(self) -> DataTable:
        """A row for each state of each hold, and one for each hold that is not used."""
        rows = [
            (hold, index, state)
            for hold in self.detail.holds
            for index, state in list(enumerate(hold.states)) or [(None, None)]
        ]
        of_hold = {"hold": "index", "segment": "segment", "signal": "signal", "force": "force"}
        columns = {name: [getattr(hold, field) for hold, _, _ in rows] for name, field in of_hold.items()}
        columns["state"] = [index for _, index, _ in rows]
        for name in ("level", "share", "lifetime"):
            estimates = [state and getattr(state, name) for _, _, state in rows]
            for key, heading in (("value", name), *((key, f"{name}_{key}") for key in ("low", "high", "verdict"))):
                columns[heading] = [estimate and getattr(estimate, key) for estimate in estimates]
        columns["visits"] = [state and state.visits for _, _, state in rows]
        columns["reason"] = [state.withheld if state else _why_no_states(hold) for hold, _, state in rows]
        level = f"{self.force} for a force and otherwise {self.length}"
        return DataTable(columns, {"force": self.force, "level": level, "lifetime": "s"})

    tables = {"states": states_table}


def _hops(hold: HoldRow) -> float:
    return sum(state.visits for state in hold.states)


def _why_no_states(hold: HoldRow) -> str | None:
    return hold.reason or (None if hold.joined_to is None else f"It is counted with hold {hold.joined_to}.")


def _signal_unit(result: Result, detail: HoppingDetail) -> str:
    return result.units.force if detail.signal == "force" else result.units.length


def _trace(result: Result, detail: HoppingDetail) -> Figure | None:
    excerpt = detail.excerpt
    if not (excerpt and excerpt.time and detail.signal):
        return None
    name = _SIGNAL_NAMES[detail.signal]
    data = [line(excerpt.time, excerpt.value, name, SKY, width=1)]
    if excerpt.level:
        data.append(line(excerpt.time, excerpt.level, "Likeliest state", VERMILION, width=1.5))
    clock = "Time in the hold (s)" if excerpt.clocked else "Sample of the hold"
    layout = axes_layout(clock, f"{name} ({_signal_unit(result, detail)})", showlegend=True)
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
