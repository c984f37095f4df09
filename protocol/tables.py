"""Results and samples as CSV, with units in the header and every number at full precision."""

import re
from collections.abc import Iterable, Iterator, Sequence

from .errors import Refusal
from .messages import CHANNELS, Start, Table
from .result import Result
from .units import energy_in_kt

START_MARK = "# workscape start: "
GAP_MARK = "# workscape gap"
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
# Where the list separator is a semicolon, a spreadsheet also begins a cell after each of those.
_BEFORE_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-+=@])')
_ROWS_AT_ONCE = 16384


def profile_csv(result: Result, name: str, unit: str = "kT") -> str:
    """The profile `name` as x, energy, low and high, with energies in `unit`. What is unknown is an empty cell."""
    if (profile := result.profiles.get(name)) is None:
        held = ", ".join(result.profiles) or "none yet"
        raise Refusal("unknown_profile", f"there is no profile {name[:64]!r}; this result has {held}")
    header = (f"x ({result.units.length})", f"energy ({unit})", f"low ({unit})", f"high ({unit})")
    energies = [_in_unit(values, unit, result) for values in (profile.energy, profile.low, profile.high)]
    return csv_text([header, *zip(profile.x, *energies, strict=True)])


def _in_unit(energies: Sequence[float | None], unit: str, result: Result) -> list[float | None]:
    """From kT. A result that has any energy has a temperature."""
    size = energy_in_kt(unit, result.temperature) if result.temperature else 1.0
    return [None if energy is None else energy / size for energy in energies]


def samples_csv(start: Start, tables: Iterable[Table]) -> Iterator[str]:
    """Pieces of a file that `workscape analyze` reads back to the same result.

    Its first line is a comment that holds `start`. A table with no channels stands for missing messages.
    Where the channels change, a new header follows.
    """
    yield START_MARK + _JSON_STRING.sub(_escape_formula_signs, start.model_dump_json(exclude_none=True)) + "\n"
    names: list[str] = []
    for table in tables:
        if not table:
            yield GAP_MARK + "\n"
            continue
        if set(table) != set(names):
            names = [name for name in CHANNELS if name in table] + [name for name in table if name not in CHANNELS]
            yield csv_text([[_heading(name, start) for name in names]])
        for begin in range(0, len(table[names[0]]), _ROWS_AT_ONCE):
            columns = [map(repr, table[name][begin : begin + _ROWS_AT_ONCE].tolist()) for name in names]
            lines = map(",".join, zip(*columns, strict=True))
            yield "\n".join(lines) + "\n"


def _heading(channel: str, start: Start) -> str:
    if channel not in CHANNELS:
        return f"other: {channel}"
    units = start.units
    special = {
        "force": units.force,
        "stiffness": units.force and f"{units.force}/{units.length}",
        "time": units.time,
        "segment": None,
    }
    unit = special.get(channel, units.length)
    return f"{channel} ({unit})" if unit else channel


def _escape_formula_signs(string: re.Match[str]) -> str:
    """A JSON string in which nothing can begin a formula, wherever a spreadsheet cuts the line."""
    return re.sub(r"[-+=@]", lambda sign: f"\\u{ord(sign[0]):04x}", string[0])


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else repr(int(value) if isinstance(value, bool) else value)
    one_line = " ".join(value.split())
    text = _BEFORE_FORMULA.sub(r"\1'", one_line)  # an apostrophe keeps it as text
    if re.search('[",;]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)
