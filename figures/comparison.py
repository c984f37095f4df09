"""Several runs beside each other: their numbers in columns, and their profiles in one figure."""

from collections import defaultdict
from collections.abc import Mapping
from html import escape

import numpy as np
from pydantic import BaseModel

from ..protocol.estimate import Verdict
from ..protocol.result import Result
from .numbers import Quantity
from .profile import axis_of, points_in_view, tilt_of
from .style import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Figure,
    axes_layout,
    axis_range,
    band,
    floats,
    line,
    position_label,
)
from .summary import summarize
from .view import View, method_label, with_unit

_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
_DASHES = ("solid", "dash")
MOST_COMPARED = len(_COLOURS) * len(_DASHES)


class Row(BaseModel):
    """A cell for each column, which is null where that has no such number."""

    label: str
    cells: list[Quantity | None]


class SideBySide(BaseModel):
    """A table with its rows under headings, and what goes with it. Each of `notes` is a kind and a sentence.

    Compared runs have `verdicts`, one a column. A pool has one `verdict`, and its `meaning`.
    """

    columns: list[str]
    groups: dict[str, list[Row]]
    figures: list[Figure]
    notes: list[tuple[str, str]] = []
    verdicts: list[Verdict] = []
    verdict: Verdict | None = None
    meaning: str = ""


def comparison(results: Mapping[str, Result], view: View, *, align: bool = False) -> SideBySide:
    """With `align`, each profile's x is measured from its folded well, or else from its first point in view."""
    notes = [
        ("Error", f"{name}: {finding.message}")
        for name, result in results.items()
        for finding in result.findings
        if finding.severity == "error"
    ]
    alike: dict[str, dict[str, Result]] = defaultdict(dict)  # by the label of their x axis
    for name, result in results.items():
        if profile := view.leading_profile(result):
            alike[position_label(result, axis_of(result, profile))][name] = result
        else:
            notes.append(("Left out", f"{name} has no profile to draw."))
    return SideBySide(
        columns=list(results),
        verdicts=[result.verdict for result in results.values()],
        groups=_groups(list(results.values()), view),
        figures=[_overlay(label, runs, list(results), view, align) for label, runs in alike.items()],
        notes=notes,
    )


def _groups(results: list[Result], view: View) -> dict[str, list[Row]]:
    cells: dict[str, dict[str, list[Quantity | None]]] = defaultdict(dict)
    for column, result in enumerate(results):
        for title, numbers in _numbers(result, view).items():
            for number in numbers:
                cells[title].setdefault(number.label, [None] * len(results))[column] = number
    return {title: [Row(label=label, cells=row) for label, row in rows.items()] for title, rows in cells.items()}


def _numbers(result: Result, view: View) -> dict[str, list[Quantity]]:
    """The numbers of the run's own page, by heading."""
    summary = summarize(result, view, most_left_out=0)
    groups = {section.title: section.rows for section in summary.sections}
    if headline := summary.headline:
        same = [row for rows in groups.values() for row in rows if row.label == headline.label]
        if same:
            same[0].total = headline.total
        else:
            groups = {"Result": [headline]} | groups
    if result.temperature:
        groups["Conditions"] = [Quantity(label="Temperature", value=f"{result.temperature:g}", unit="K")]
    return groups


def _overlay(x_label: str, results: Mapping[str, Result], all_names: list[str], view: View, align: bool) -> Figure:
    """A run keeps its colour in every figure."""
    bands, curves, xs, energies, described = [], [], [], [], []
    for name, result in results.items():
        method = view.leading_profile(result) or ""
        profile, inside = result.profiles[method], points_in_view(result, method)
        force = tilt_of(result, method, view.tilt).force
        tilted = profile.tilted(force / (result.units.kt or 1.0))
        zero, scale = floats(tilted.energy)[inside].min(), view.energy(result)[0]
        energy, low, high = (scale * (floats(values) - zero) for values in (tilted.energy, tilted.low, tilted.high))
        x = floats(profile.x)
        if align:
            folded = result.landscape.folded.value if result.landscape and result.landscape.profile == method else None
            x -= x[inside][0] if folded is None else folded

        dash, colour = divmod(all_names.index(name), len(_COLOURS))
        label = escape(name) + ("" if profile.verdict == "converged" else f" ({profile.verdict})")
        bands.append(band(x, low, high, _COLOURS[colour], opacity=0.15))
        curves.append(line(x, energy, label, _COLOURS[colour], dash=_DASHES[dash]))
        xs.append(x[inside])
        energies.append(energy[inside])
        described.append(f"{name}: {method_label(method)}, F = {with_unit(force, result.units.force)}")

    layout = axes_layout(f"{x_label}, shifted" if align else x_label, f"G − Fx ({view.unit})", showlegend=True)
    layout["xaxis"]["range"] = axis_range(np.concatenate(xs), margin=0.03)
    layout["yaxis"]["range"] = axis_range(np.concatenate(energies))
    caption = f"Each profile has its 95% band, is tilted by F, and is zero at its lowest point. {'; '.join(described)}."
    if align:
        caption += " Positions are measured from the folded well, or from the first point where there is none."
    along = x_label.partition(" (")[0].lower()
    name = along.replace(" ", "_")
    return Figure(name=name, title=f"Profiles along the {along}", caption=caption, data=bands + curves, layout=layout)
