"""One pull, with its molecule's branches and its own rips."""

from ...protocol.protocols.pulling import PullRow
from ...protocol.pull_trace import PullTrace
from ...protocol.result import Result
from ...protocol.wording import counted
from ..style import BLUE, GREEN, GREY, INK, PURPLE, VERMILION, Figure, Json, axes_layout, faded, line, position_label
from ..view import View, with_unit

_COLOURS = {"forward": BLUE, "reverse": VERMILION, None: GREY}
_RIP_MARKS = {"unfold": ("Unfolds", "triangle-down", PURPLE), "fold": ("Folds", "triangle-up", GREEN)}


def pull_figure(result: Result, pull: PullTrace, view: View) -> Figure:
    """Along the trap position, in which the range and the rips are given; failing that, along the extension."""
    detail = result.pulling
    row = next((row for row in detail.table if row.index == pull.index), None) if detail else None
    along = "extension" if pull.trap is None and pull.extension is not None else "trap"
    name = (pull.direction or "pull").capitalize()
    data = [line(pull.trap or pull.extension or [], pull.force, name, _COLOURS[pull.direction], width=1.6)]
    for state, branch in enumerate(pull.branches):
        style = {"legendgroup": "branches", "showlegend": state == 0}
        label = "Branches" if len(pull.branches) > 1 else "Mean curve"
        data.append(line(branch.trap, branch.force, label, INK, width=1.2, dash="5px,4px", **style))
    data += _rip_marks(row) if row else []
    layout = axes_layout(position_label(result, along), f"Force ({result.units.force})", showlegend=True)
    if row and (trap_range := _range_of(result, row)):
        layout["shapes"] = [range_shading(trap_range)]
    file = result.reading.file_names([row.segment])[0] if result.reading and row else None
    title = f"Pull {pull.index}" + (f", from {file}" if file else "")
    return Figure(name="pull", title=title, caption=_caption(result, pull, row, view), data=data, layout=layout)


def range_shading(trap_range: tuple[float, float]) -> Json:
    """The span of trap positions over which the work is taken."""
    area = {"type": "rect", "x0": trap_range[0], "x1": trap_range[1], "yref": "paper", "y0": 0, "y1": 1}
    style = {"layer": "below", "line": {"width": 0}, "fillcolor": faded(GREY, 0.13)}
    return area | style | {"name": "Range", "showlegend": True}


def _range_of(result: Result, row: PullRow) -> tuple[float, float] | None:
    if row.molecule is not None and row.molecule < len(result.molecules):
        return result.molecules[row.molecule].range
    return result.pulling.range if result.pulling else None


def _rip_marks(row: PullRow) -> list[Json]:
    marks = []
    for kind, (name, symbol, colour) in _RIP_MARKS.items():
        if rips := [rip for rip in row.rips if rip.kind == kind]:
            mark = line([rip.position for rip in rips], [rip.force for rip in rips], name, colour, mode="markers")
            mark["marker"] = {"symbol": symbol, "size": 11, "color": colour}
            mark["customdata"] = [rip.step for rip in rips]
            mark["hovertemplate"] = f"{name} at %{{y:.4~g}}, by a step of %{{customdata:.3~g}}<extra></extra>"
            marks.append(mark)
    return marks


def _caption(result: Result, pull: PullTrace, row: PullRow | None, view: View) -> str:
    scale, unit = view.energy(result)
    sentences = [] if pull.force else ["This pull has too few usable samples to be drawn."]
    if row and row.work is not None:
        sentences.append(f"The work over the range is {with_unit(scale * row.work, unit)}.")
    if row and row.rips:
        first = with_unit(row.rips[0].force, result.units.force)
        shown = f"; {len(row.rips)} are marked" if row.rip_count > len(row.rips) else ""
        which = "at" if row.rip_count == 1 else "the first at"
        sentences.append(f"It has {counted(row.rip_count, 'rip')}, {which} {first}{shown}.")
    if row and row.excluded:
        sentences.append(f"It is left out of the estimates: {row.reason}." if row.reason else "It is left out.")
    return " ".join(sentences)
