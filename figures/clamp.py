"""How a clamp-and-release run is shown: where the molecule goes after its release."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..protocol.protocols.clamp_release import ClampDetail, ClampRow
from ..protocol.result import Result
from ..protocol.wording import counted
from .display import Column, DataTable, Display, columns_of
from .numbers import Quantity, count
from .style import (
    BLUE,
    GREEN,
    ORANGE,
    SKY,
    VERMILION,
    Figure,
    Json,
    axes_layout,
    dashed_line,
    finding_shading,
    floats,
    line,
    ordered_colour,
    position_label,
)
from .view import View, with_unit

_LAG_COLOURS = (BLUE, SKY, GREEN, ORANGE, VERMILION)
_MOST_CLAMPS = 120  # more are thinned evenly


class ClampDisplay(Display[ClampDetail]):
    trap_label = "Clamp"
    lists_every_segment = False

    def amount(self) -> str:
        releases, positions = counted(self.detail.releases, "release"), counted(len(self.detail.clamps), "position")
        return f"{releases} from {positions}, {self.detail.excluded} excluded"

    def data(self) -> Iterator[Quantity | None]:
        detail = self.detail
        yield count("Releases", detail.releases)
        yield count("Excluded releases", detail.excluded or None)
        yield count("Clamp positions", len(detail.clamps))
        yield count("Independent samples", detail.effective_samples)
        if detail.next_clamp is not None:
            yield Quantity(label="Next clamp", value=with_unit(detail.next_clamp), unit=self.length)

    def figures(self) -> list[Figure | None]:
        return [lag_histograms(self.result, self.detail, self.view), clamp_reach(self.result, self.detail)]

    def positions(self) -> tuple[list[float], float | None]:
        chosen = chosen_clamp(self.detail, self.view)
        return [row.position for row in sampled_clamps(self.detail)], chosen.position if chosen else None

    def columns(self) -> list[Column]:
        return [Column("Segment", lambda row: row.segment)]

    def history_label(self) -> str:
        if (span := self.detail.history_span) is None:
            return super().history_label()
        return f"The rise from {with_unit(span[0])} to {with_unit(span[1], self.length)}"

    def clamps_table(self) -> DataTable:
        return DataTable(columns_of(self.detail.clamps))

    tables = {"clamps": clamps_table}


def sampled_clamps(detail: ClampDetail) -> list[ClampRow]:
    """The clamps that have histograms, in order of position."""
    return sorted((clamp for clamp in detail.clamps if clamp.counts and clamp.x), key=lambda clamp: clamp.position)


def chosen_clamp(detail: ClampDetail, view: View) -> ClampRow | None:
    """The clamp nearest the chosen position, else the middle one."""
    clamps, wanted = sampled_clamps(detail), view.clamp
    if not clamps:
        return None
    if wanted is None:
        return clamps[len(clamps) // 2]
    return min(clamps, key=lambda row: abs(row.position - wanted))


def _histogram(clamp: ClampRow, lag: int, name: str, colour: str, **more: Any) -> Json:
    """A density, since each clamp has its own bins."""
    counts = floats(clamp.counts[lag])
    width = np.diff(clamp.x).min() if len(clamp.x) > 1 else np.nan
    return line(clamp.x, counts / max(counts.sum(), 1) / width, name, colour, width=2, **more)


def _lag_label(clamp: ClampRow, lag: int) -> str:
    first, last = clamp.lags[lag], (clamp.last_lags or clamp.lags)[lag]
    return f"Lag {first}" + (f"–{last}" if last > first else "")


def lag_histograms(result: Result, detail: ClampDetail, view: View) -> Figure | None:
    clamp = chosen_clamp(detail, view)
    if clamp is None:
        return None
    evenly_spread = np.linspace(0, len(clamp.lags) - 1, len(_LAG_COLOURS))
    lags = np.unique(evenly_spread.round().astype(int)).tolist()
    data = [
        _histogram(clamp, lag, _lag_label(clamp, lag), colour) for lag, colour in zip(lags, _LAG_COLOURS, strict=False)
    ]
    layout = axes_layout(position_label(result), f"Probability density (per {result.units.length})", showlegend=True)
    layout["shapes"] = [dashed_line("x", clamp.position, "Clamp")]
    caption = (
        f"Where {clamp.releases:,} releases from {with_unit(clamp.position, result.units.length)} had got to. "
        "A lag counts samples since the release."
    )
    return Figure(name="lags", title="Histograms by lag", caption=caption, data=data, layout=layout)


def clamp_reach(result: Result, detail: ClampDetail) -> Figure | None:
    clamps = sampled_clamps(detail)
    if not clamps:
        return None
    clamps = clamps[:: math.ceil(len(clamps) / _MOST_CLAMPS)]
    colours = [ordered_colour(place / max(1, len(clamps) - 1)) for place in range(len(clamps))]
    data = [
        _histogram(clamp, -1, f"From {clamp.position:.4g}", colour, showlegend=False)
        for clamp, colour in zip(clamps, colours, strict=True)
    ]
    marker = {"symbol": "triangle-up", "size": 11, "color": colours}
    positions = [clamp.position for clamp in clamps]
    data.append(line(positions, np.zeros(len(clamps)), "Clamps", colours[0], mode="markers", marker=marker))
    layout = axes_layout(position_label(result), f"Probability density (per {result.units.length})", showlegend=True)
    layout["shapes"] = finding_shading(result, ("disconnected",))
    if detail.next_clamp is not None:
        name = f"Next clamp, {with_unit(detail.next_clamp, result.units.length)}"
        layout["shapes"].append(dashed_line("x", detail.next_clamp, name, VERMILION))
    caption = "Each clamp's histogram at its longest lags. Neighbours must reach each other, in both directions."
    return Figure(name="clamps", title="Clamps and their reach", caption=caption, data=data, layout=layout)
