"""The table of a file's columns that `inspect` prints."""

import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ...readers import read
from ...readers.assembly.channels import choose_columns
from ...readers.assembly.outline import ColumnOutline, column_outlines, outlines_of
from ...readers.findings import Notes
from ...readers.formats.detection import as_read_error, open_source
from ...readers.options import Options
from ...readers.source import CALIBRATION_UNITS, ReadError
from ...readers.units import run_unit
from .sparkline import outline_cells

_MOST_ROWS = 2_000_000  # that are looked at, so that a large file is listed in seconds
_HEADER = ("", "Name", "Unit", "Channel", "Least", "Greatest", "First row to last", "")


def print_file(path: Path, file_count: int, options: Options) -> None:
    source = open_source(path, Notes(), options)
    print(f"{path}: {source.format}" + (f" (the first of {file_count} files)" if file_count > 1 else ""))
    chosen: dict[str, int] = {}
    calibration = source.calibration
    with suppress(ReadError):
        chosen = choose_columns(source, options)
    with suppress(ReadError), as_read_error(path):
        calibration = source.calibration_for(chosen)

    channels = {index: channel for channel, index in chosen.items()}
    outlines = column_outlines(source, channels, _MOST_ROWS)
    rows = [
        (
            str(index + 1),
            column.name or "-",
            column.unit or "-",
            channels.get(index, "-"),
            *outline_cells(outlines.get(index, ColumnOutline()), sys.stdout.encoding),
            column.fault or column.detail,
        )
        for index, column in enumerate(source.columns)
    ]
    _print_table(rows, outlines.values())
    print("\nCalibration")
    for quantity, unit in CALIBRATION_UNITS.items():
        value = getattr(calibration, quantity)
        held = "not found" if value is None else f"{value:g} {unit}, from {calibration.origin[quantity]}"
        print(f"  {quantity.replace('_', ' '):<13}{held}")


def print_export(path: Path) -> None:
    recording = read(path)
    start = recording.start
    print(f"{path}: an exported {start.protocol} run at {start.temperature:g} K")
    outlines = outlines_of(recording.tables(), _MOST_ROWS)
    rows = [
        (str(number), name, run_unit(name, start.units) or "-", name, *outline_cells(outline, sys.stdout.encoding), "")
        for number, (name, outline) in enumerate(outlines.items(), 1)
    ]
    _print_table(rows, outlines.values())


def _print_table(rows: list[tuple[str, ...]], outlines: Iterable[ColumnOutline]) -> None:
    widths = [max(map(len, cells)) for cells in zip(_HEADER, *rows, strict=True)]
    print()
    for row in (_HEADER, *rows):
        line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print(" ", "".join(sign if sign.isprintable() else " " for sign in line).rstrip())
    if (most := max((outline.count for outline in outlines), default=0)) >= _MOST_ROWS:
        print(f"  Only the first {most:,} rows were looked at.")
