"""Samples as they will be read from files, drawn before there is a run, so that a wrong column or sign shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..protocol.messages import Start
from ..protocol.protocols import PROTOCOLS
from .style import BLUE, GREY, VERMILION, Figure, Json, axes_layout, line

_STYLES = {1: ("Forward", BLUE), -1: ("Reverse", VERMILION), 0: ("Held", GREY)}


class Stretch(NamedTuple):
    """Thinned samples of one pull or window, by channel, with their `row` in the run. `direction` is 1, -1 or 0."""

    values: dict[str, np.ndarray]
    direction: int


def preview_figures(stretches: Sequence[Stretch], start: Start) -> list[Figure]:
    channels = {channel for stretch in stretches for channel in stretch.values}
    length, force = start.units.length, start.units.force
    labels = {"trap": f"Trap position ({length})", "extension": f"Extension ({length})", "force": f"Force ({force})"}
    labels["row"] = "Sample"
    has_directions = PROTOCOLS[start.protocol].has_directions
    by_preference = ("trap", "extension", "force") if has_directions else ("extension", "force", "trap")
    telling = next((name for name in by_preference if name in channels), None)
    if telling is None:
        return []

    def figure(name: str, title: str, caption: str, x: str, y: str) -> Figure:
        layout = axes_layout(labels[x], labels[y], showlegend=has_directions)
        return Figure(name=name, title=title, caption=caption, data=_curves(stretches, x, y), layout=layout)

    caption = (
        "A pull counts as forward while the position rises, and as reverse while it falls." if has_directions else ""
    )
    figures = [figure("order", "In the order of reading", caption, "row", telling)]
    if has_directions and "force" in channels:
        caption = "The force must rise with the position. Forward pulls should rip at a higher force than they refold."
        figures.insert(0, figure("force", "Force curves", caption, telling, "force"))
    return figures


def _curves(stretches: Sequence[Stretch], x: str, y: str) -> list[Json]:
    """One for each direction, with a break after each stretch."""
    curves = []
    for direction, (name, colour) in _STYLES.items():
        own = [each.values for each in stretches if each.direction == direction and {x, y} <= each.values.keys()]
        if own:
            along, up = (np.concatenate([np.append(values[axis], np.nan) for values in own]) for axis in (x, y))
            curves.append(line(along, up, name, colour, width=1.2))
    return curves
