"""The lines above a text table: the columns' headings, and any calibration."""

import re
from itertools import zip_longest

from ..names import channel_named, simplified, split_heading, standard_unit
from ..quantities import RATE_UNITS, TEMPERATURE_ZEROS
from ..source import NEWTON_PER_METRE, Calibration
from ..units import is_unit_of
from .cells import SEPARATORS, WHITESPACE, is_comment, is_missing, is_number, split

_HEADER_REACH = 8  # a header is among this many lines above the table
_LONGEST_HEADING = 80  # characters; a cell of this length is prose
_STIFFNESS_UNITS = {"pN/nm": 1.0, "pN/um": 1e-3, "N/m": NEWTON_PER_METRE, "mN/m": 1.0, "nN/nm": 1e3}
# A name, any unit in brackets, a number, and whatever follows it.
_NAMED_NUMBER = re.compile(
    r"\W*([a-z _]+?)\s*(?:[(\[](.*?)[)\]])?[\s:=,;\"]+(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(.*)", re.I
)


def names_channels(line: str, row: list[str]) -> bool:
    """Whether a line is surely the header: no numbers, and the names of two channels."""
    return (
        not any(map(is_number, row)) and len(row) > 1 and _count_channels(row) > 1 and not line.rstrip().endswith(".")
    )


def is_unit_row(row: list[str]) -> bool:
    units = [cell for cell in row if not is_missing(cell) and cell != "1"]
    return any(map(standard_unit, units)) and not any(map(is_number, units))


def find_headings(preamble: list[str], separator: str, numeric: list[bool], header_line: int) -> list[str]:
    """The columns' headings, with their units; none if the table has no header. `header_line` is -1 if not known."""
    width = len(numeric)
    if headings := _plumed_headings(preamble) or _xvg_headings(preamble, width):
        return headings
    is_known = header_line >= 0
    lines = [line for line in preamble[max(header_line, 0) :] if re.search(r"[^\W_]", line)]
    if not is_known:
        lines = lines[-_HEADER_REACH:]
    rows = [_header_cells(line, separator, width) for line in lines]
    candidates = [index for index, row in enumerate(rows) if _could_be_header(lines[index], row, width, separator)]
    if not candidates:
        return []

    def merit(index: int) -> tuple[bool, int, bool, bool, int, int]:
        """Enough cells, then the most channels, not being units, no cells to spare, naming units, and nearness."""
        row = rows[index]
        units = sum(standard_unit(split_heading(cell)[1] or "") is not None for cell in row)
        return len(row) >= width, _count_channels(row), not is_unit_row(row), len(row) == width, units, index

    best = 0 if is_known and len(rows[0]) >= width else max(candidates, key=merit)
    return _with_units(rows[best], rows[best + 1 :], separator)


def _could_be_header(line: str, row: list[str], width: int, separator: str) -> bool:
    if any(map(is_number, row)):
        return False
    if is_comment(line):
        return len(row) == width and _count_channels(row) > 0
    names_empty_columns = separator != WHITESPACE and len(split(line, separator)) > width
    return len(row) == width or names_empty_columns or _count_channels(row) > 1


def _with_units(names: list[str], rows_below: list[list[str]], separator: str) -> list[str]:
    """The names, each with its unit from any row of units below them."""
    units = next((row for row in rows_below if is_unit_row(row) and len(row) <= len(names)), [])
    if separator == WHITESPACE and len(units) < len(names):
        units = _spread_units(units, names)
    units = [unit.strip("()[] -1") for unit in units]
    return [f"{name} ({unit})" if unit else name for name, unit in zip_longest(names, units, fillvalue="")]


def _spread_units(units: list[str], names: list[str]) -> list[str]:
    """Between spaces an empty unit leaves no trace; only `segment` is known to have none."""
    has_unit = [channel_named(name) != "segment" for name in names]
    remaining = iter(units)
    if units and sum(has_unit) != len(units):
        return ["unclear"] * len(names)
    return [next(remaining, "") if has else "" for has in has_unit]


def _count_channels(row: list[str]) -> int:
    return len({channel_named(cell) for cell in row if len(cell) < _LONGEST_HEADING} - {None})


def _header_cells(line: str, separator: str, width: int) -> list[str]:
    """A header is not always separated as its rows are, and its names may hold spaces, so several cuts are tried."""
    line = re.sub(r"^[ \"]*(?:[#%!]+|//) *(?:(?:columns|fields|units) *[:=] *)?", "", line, flags=re.IGNORECASE)
    delimited = [split(line, other) for other in (separator, *SEPARATORS) if other != WHITESPACE]
    if separator != WHITESPACE and len(delimited[0]) >= width:
        return delimited[0]
    without_empty_cells = [cell for cell in delimited[0] if cell]
    at_wide_gaps = re.split(r"\s{2,}", line.strip())
    words_with_units = [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^\s(\[]+(?: ?[(\[].*?[)\]])?|\S+', line)]
    known_names = _join_known_names(words_with_units)
    cuts = [*delimited, without_empty_cells, at_wide_gaps, words_with_units, known_names, split(line, WHITESPACE)]
    fitting = [row for row in cuts if len(row) == width]
    return max(fitting or cuts, key=_count_channels)


def _join_known_names(words: list[str]) -> list[str]:
    """The words, with those of a known name, such as `trap position (nm)` or `force pN`, put back together."""
    names: list[str] = []
    for word in words:
        if names and channel_named(f"{names[-1]} {word}") and not split_heading(names[-1])[1]:
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _plumed_headings(preamble: list[str]) -> list[str]:
    """PLUMED names its fields, and marks an angle by its period."""
    text = "\n".join(preamble)
    if not (fields := re.search(r"^#! FIELDS (.*)", text, re.MULTILINE)):
        return []
    angles = re.findall(r"^#! SET max_(\S+)\s+pi\b", text, re.MULTILINE)
    units = {"time": "ps"} | dict.fromkeys(angles, "rad")
    return [f"{name} ({units[name]})" if name in units else name for name in fields[1].split()]


def _xvg_headings(preamble: list[str], width: int) -> list[str]:
    """An .xvg file labels its two axes, and each series after the first column."""
    text = "\n".join(preamble)
    labels = dict(re.findall(r'^#?@\s*([xy])axis\s+label\s+"(.*)"', text, re.MULTILINE))
    legends = dict(re.findall(r'^#?@\s*s(\d+)\s+legend\s+"(.*)"', text, re.MULTILINE))
    if not labels and not legends:
        return []
    axis, unit = split_heading(labels.get("y", ""))
    headings = [labels.get("x", "")]
    for series in range(width - 1):
        legend = legends.get(str(series), "")
        channel = channel_named(legend)
        takes_axis_unit = True
        if channel:
            name = legend
            takes_axis_unit = not split_heading(legend)[1] and is_unit_of(channel, unit)
        elif width == 2:
            name = axis
        else:
            name = legend or (f"{axis} {series + 1}" if axis else "")
        headings.append(f"{name} ({unit})" if unit and takes_axis_unit else name)
    return headings


def find_calibration(preamble: list[str]) -> Calibration:
    """Calibration from lines such as `# Temperature (K): 298`. Only a plain name with an explicit unit is trusted."""
    calibration = Calibration()
    for number, line in enumerate(preamble, 1):
        if not (match := _NAMED_NUMBER.fullmatch(line[:200])):
            continue
        name, value, origin = simplified(match[1]), match[3].replace(",", "."), f"line {number}"
        unit = (match[2] or match[4]).strip(' \t,;"')
        if name == "temperature" and simplified(unit) in TEMPERATURE_ZEROS:
            calibration.set_if_valid("temperature", value, origin, shift=TEMPERATURE_ZEROS[simplified(unit)])
        elif name in ("stiffness", "trapstiffness", "springconstant"):
            calibration.set_if_valid(
                "stiffness", value, origin, scale=_STIFFNESS_UNITS.get(standard_unit(unit) or "", 0.0)
            )
        elif name in ("samplerate", "samplingrate", "samplingfrequency"):
            calibration.set_if_valid("sample_rate", value, origin, scale=RATE_UNITS.get(unit.lower(), 0.0))
    return calibration
