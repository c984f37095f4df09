"""What the instrument did beside the molecule: its drift, delay and drag."""

from collections.abc import Iterator

import numpy as np

from ..protocol.instrument import Instrument
from ..protocol.result import Result
from .numbers import Quantity, quantity
from .style import BLUE, GREY, VERMILION, Figure, axes_layout, floats, line
from .view import with_unit

_MS_PER_SECOND = 1e3


def instrument_rows(result: Result) -> Iterator[Quantity | None]:
    if (instrument := result.instrument) is None:
        return
    length, force = result.units.length, result.units.force
    if moved := _span(instrument):
        yield Quantity(label="Drift of the trap's zero", value=f"{moved:.2g}", unit=length, note="from least to most")
    if instrument.mean_force_zero.value:
        yield quantity("Drift of the force's zero", instrument.mean_force_zero, force, note="mean since the start")
    yield quantity("Delay of the force", instrument.delay, "ms", _MS_PER_SECOND, "behind the position")
    yield quantity("Drag", instrument.drag, f"{force} ms/{length}", _MS_PER_SECOND)


def instrument_figure(result: Result) -> Figure | None:
    instrument = result.instrument
    if instrument is None or not instrument.time:
        return None
    length, force = result.units.length, result.units.force
    data = [
        line(instrument.time, instrument.apparent, "Apparent shift", GREY, mode="markers", marker={"size": 5}),
        line(instrument.time, instrument.trap_zero, "Trap's zero", BLUE),
        line(instrument.time, instrument.force_zero, "Force's zero", VERMILION, yaxis="y2"),
    ]
    layout = axes_layout("Time (s)" if instrument.clocked else "Sample number", f"Trap ({length})", showlegend=True)
    layout["yaxis"]["domain"] = [0.45, 1]
    layout["yaxis2"] = {"title": {"text": f"Force ({force})"}, "domain": [0, 0.35]}
    layout["xaxis"]["anchor"] = "y2"
    caption = "Points show how far each moment's force curve lies from the mean one. "
    if _span(instrument) or instrument.mean_force_zero.value:
        caption += "The lines divide that between the trap and the force, and are taken out of the data."
    else:
        caption += "They show no drift, so nothing is taken out."
    if (delay := instrument.delay) and delay.low and delay.high and delay.low * delay.high > 0:
        caption += f" The force is recorded {with_unit(_MS_PER_SECOND * (delay.value or 0), 'ms')} after the position."
    return Figure(name="instrument", title="The instrument's drift", caption=caption, data=data, layout=layout)


def _span(instrument: Instrument) -> float:
    known = floats(instrument.trap_zero)
    return float(np.ptp(known[np.isfinite(known)])) if np.isfinite(known).any() else 0.0
