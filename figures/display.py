"""What each protocol adds to the way that every result is shown."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pkgutil import resolve_name
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar, cast

from ..protocol.declaration import Detail
from ..protocol.errors import Refusal
from ..protocol.estimate import Interval
from ..protocol.protocols import PROTOCOLS
from ..protocol.result import Result
from ..protocol.tables import csv_text
from ..protocol.wording import counted
from .numbers import Quantity, Section
from .style import Figure
from .view import View

Own = TypeVar("Own", bound=Detail)


class Column(NamedTuple):
    """A column of the dashboard's table of segments. `value` takes a segment's row, and `form` says how to print it."""

    name: str
    value: Callable[[Any], float | str | None]
    form: Literal["text", "count", "two_decimals", "short"] = "text"


class DataTable(NamedTuple):
    """Columns for a notebook or a spreadsheet."""

    columns: Mapping[str, Sequence[Any]]
    units: Mapping[str, str] = {}

    def csv(self) -> str:
        header = [f"{name} ({self.units[name]})" if name in self.units else name for name in self.columns]
        return csv_text([header, *zip(*self.columns.values(), strict=True)])


class Display(Generic[Own]):
    """One result as one reader sees it. A protocol's subclass overrides whatever it has something to add to."""

    tables: ClassVar[Mapping[str, Callable[[Any], DataTable]]] = {}
    """By name, a method that makes each of the protocol's tables."""
    trap_label = "Trap"
    under_load = False  # its profiles lie under a tension that is known to hide their wells
    draws_segments = False  # each segment has a figure of its own
    lists_every_segment = True  # if not, the document lists only those that are left out

    def __init__(self, result: Result, detail: Own, view: View) -> None:
        self.result, self.detail, self.view = result, detail, view
        self.scale, self.unit = view.energy(result)
        self.length, self.force = result.units.length, result.units.force
        self.noun = PROTOCOLS[result.protocol].segment if result.protocol else "segment"

    def amount(self) -> str:
        """How many segments there are, such as "7 holds, 1 excluded"."""
        rows = self.detail.segments()
        return f"{counted(len(rows), self.noun)}, {sum(row.excluded for row in rows)} excluded" if rows else ""

    def sections(self) -> Iterable[Section]:
        """The protocol's own numbers. They follow those of the folding."""
        return []

    def data(self) -> Iterable[Quantity | None]:
        """Rows that describe the data themselves."""
        return []

    def figures(self) -> Iterable[Figure | None]:
        """The protocol's own figures. They follow the leading profile."""
        return []

    def downloads(self) -> dict[str, str]:
        """By name, the label of each table that the dashboard offers as CSV."""
        return {}

    def range_figure(self) -> Figure | None:
        """A figure along the trap position, across which a range can be dragged."""
        return None

    def positions(self) -> tuple[list[float], float | None]:
        """The positions (nm) among which `View.clamp` chooses, and the one that is drawn."""
        return [], None

    def columns(self) -> Iterable[Column]:
        """The columns of the table of segments, after the index and the status."""
        return []

    def in_progress(self) -> str:
        """A sentence about the segment that is being recorded."""
        return ""

    def molecules(self) -> list[int]:
        """The tethers among which the setting `molecule` chooses."""
        return [row.index for row in self.result.molecules]

    def leading_note(self) -> str:
        """What the leading number is of, where that needs saying."""
        return ""

    def verdict_meaning(self) -> str:
        """What the verdict means, where the usual words would mislead."""
        return ""

    def history_label(self) -> str:
        """What the history of the estimate follows, unless that is a free-energy difference."""
        return "The rise from one end of the profile to the other"

    def span(self) -> str:
        """The span over which a free-energy difference is taken, as the end of a sentence."""
        return ""

    def chosen_settings(self) -> dict[str, str]:
        """What the analysis chose where a setting was left to it."""
        width = getattr(self.detail, "bin_width", None)
        return {"bin width used": f"{width:.4g} {self.length}"} if width else {}

    def methods(self) -> Iterable[str]:
        """Keys in `papers.PAPERS` for the methods that gave a number, apart from profiles and `delta_f`."""
        return []


def display_of(result: Result, view: View | None = None, protocol: str | None = None) -> Display[Any]:
    """The display of the result's own protocol, or of another that is named. A part that is missing counts as empty."""
    if (name := protocol or result.protocol) is None:
        return Display(result, Detail(), view or View())
    declared = PROTOCOLS[name]
    kind = cast("type[Display[Any]]", resolve_name(declared.display))
    return kind(result, getattr(result, name) or declared.detail(), view or View())


def table_owners() -> dict[str, str]:
    """By the name of each table, the protocol that has it."""
    return {table: name for name, protocol in PROTOCOLS.items() for table in resolve_name(protocol.display).tables}


def table_of(result: Result, name: str, view: View | None = None) -> DataTable:
    """A table of the result's protocol. Another protocol's table has its columns, but no rows."""
    display = display_of(result, view)
    if name not in display.tables:
        if name not in (owners := table_owners()):
            raise Refusal("unknown_table", f"there is no table {name[:64]!r}; use one of {', '.join(owners)}")
        display = display_of(result, view, owners[name])
    return display.tables[name](display)


def columns_of(rows: Iterable[Any]) -> dict[str, list[Any]]:
    """Rows of the document as columns, in which an interval takes three."""
    listed = [dict(row) for row in rows]
    columns: dict[str, list[Any]] = {}
    for name in listed[0] if listed else ():
        cells = [row[name] for row in listed]
        if any(isinstance(cell, Interval) for cell in cells):
            for key, heading in (("value", name), ("low", f"{name}_low"), ("high", f"{name}_high")):
                columns[heading] = [cell and getattr(cell, key) for cell in cells]
        else:
            columns[name] = cells
    return columns
