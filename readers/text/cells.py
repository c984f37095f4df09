"""The cells of a line of text, and the number in a cell."""

import csv
import re
import unicodedata
from functools import lru_cache

WHITESPACE = " "
SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
DECIMAL_MARKS = {"point": ".", "comma": ","}
_LONGEST_INTEGER = 20  # characters of a 64-bit integer with its sign

_COMMENT = re.compile(
    r"""[\s"']*(#(?!N/A|NUM!|VALUE!|DIV/0!|REF!|NAME\?|NULL!|#+(?:[,;\t]|$))|[%@&!]|//|[-=_*]{4}[-=_*+|\s]*$)"""
)
# A comment after a row's last number.
_REMARK = re.compile(r"(?<=\d)\s+#\s.*")
# The usual cell, such as -12.34567 or 1.5e3, whose point can only be a decimal mark.
_SIMPLE = re.compile(r"-?[0-9]+\.(?![0-9]{3}$)[0-9]+(?:[eE][-+]?[0-9]+)?")
# 1.5, 1,5, 1.5e3, Fortran's 1.5d3, nan and inf.
_PLAIN = re.compile(r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?(?<!,)|nan|inf|infinity)", re.IGNORECASE)
# 1,234,567.8 or 1 234,5. The first group is the thousands separator, and the second the decimal mark.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ,.'’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
# 1,234 or 1.234.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# (1.5) or 1.5-.
_NEGATIVE = re.compile(r"\((\d[\d.,]+)\)|(\d[\d.,]*)-")
_MISSING = re.compile(r"|-+|\?|n/?a|null|none|#.*|.*#(?:ind|qnan|inf).*", re.IGNORECASE)
# Drops invisible characters, and turns a typeset minus or dash into the plain one.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\x00")) | {0x2212: "-", 0x2013: "-"}


def is_comment(line: str) -> bool:
    """A spreadsheet's `#N/A` at the start of a row is a missing cell, not a comment."""
    return _COMMENT.match(line) is not None


def starts_with_number(line: str) -> bool:
    """A quick sign that a line is a row of the table."""
    return line.lstrip(' \t"+-.')[:1].isdigit()


def split(line: str, separator: str) -> list[str]:
    """A line's cells, unquoted and trimmed, without any empty ones at the end."""
    if not line.isascii() or "\0" in line or "\x1a" in line:
        line = line.translate(_INVISIBLE)
    if "#" in line:
        line = _REMARK.sub("", line)
    if separator == WHITESPACE:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    cells = list(map(str.strip, cells or line.split(separator)))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_decoration(cell: str) -> str:
    """A cell without full-width digits, a spreadsheet's marks for text, or its negatives (1.5) and 1.5-."""
    cell = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip("'=\"")
    if cell.endswith((")", "-")) and (match := _NEGATIVE.fullmatch(cell)):
        return f"-{match[1] or match[2]}"
    return cell


@lru_cache(maxsize=8192)  # finding a layout asks about each cell several times
def is_number(cell: str) -> bool:
    if _SIMPLE.fullmatch(cell) or cell.isdecimal():
        return True
    cell = _without_decoration(cell)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_ambiguous(cell: str) -> bool:
    """Whether, as in 1,234, the mark could be a decimal or a thousands separator."""
    return _AMBIGUOUS.fullmatch(_without_decoration(cell)) is not None


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves, if any."""
    if _SIMPLE.fullmatch(cell):
        return "."
    if cell.isdecimal():
        return None
    cell = _without_decoration(cell)
    if _AMBIGUOUS.fullmatch(cell):
        return None
    if match := _GROUPED.fullmatch(cell):
        thousands, decimal = match.groups()
        return decimal or {",": ".", ".": ","}.get(thousands)
    if _PLAIN.fullmatch(cell):
        return next((mark for mark in ".," if mark in cell), None)
    return None


def to_number(cell: str, mark: str | None) -> float | int | None:
    """`mark` settles a cell that reads either way. Whole numbers stay exact; None for what is not a number."""
    cell = _without_decoration(cell)
    if match := _GROUPED.fullmatch(cell):
        is_decimal = _AMBIGUOUS.fullmatch(cell) and mark in (None, match[1])
        cell = cell if is_decimal else cell.replace(match[1], "")
    elif not _PLAIN.fullmatch(cell):
        return None
    if len(cell) <= _LONGEST_INTEGER and cell.lstrip("+-").isdigit() and abs(whole := int(cell)) < 2**63:
        return whole
    return float(cell.lower().replace(",", ".").replace("d", "e"))
