"""LabVIEW's TDMS."""

import logging
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.findings import FindingType
from ..findings import TRUNCATED_FILE, Notes
from ..options import Options
from ..source import Column, ReadError, import_library
from .arrays import ArraySource
from .vectors import NUMERIC_KINDS, Vector, seconds_in, stated_unit

_LEAD_IN = 28  # bytes at the head of each segment
_BIG_ENDIAN = 1 << 6  # in a lead-in's flags
_FIRST_REAL_DATE = np.datetime64("1971")  # LabVIEW writes 1904, its zero, for a start that is not known
_SHORT_SEGMENT = "not a multiple of the chunk size"  # in npTDMS's warning
_LOGGERS = ("nptdms.reader", "nptdms.tdms_segment", "nptdms.scaling")

_CUT_SHORT = TRUNCATED_FILE.variant(seen="{file} is cut short; it was read as far as it goes.")
DAMAGED_FILE = FindingType(
    "damaged_file",
    cause="file",
    severity="warning",
    seen="{file} is not a regular TDMS file: {reason}.",
    meaning="A TDMS file's header is irregular. Look at the data, or use another copy.",
)


def open_tdms(path: Path, notes: Notes, options: Options) -> ArraySource:
    cut_short = not _is_whole(path)
    vectors: list[Vector] = []
    passed_over: list[str] = []
    with _library_warnings() as warnings, _opened(path) as file:
        _report_damage(path, warnings, cut_short, notes)
        channels = [channel for group in file.groups() for channel in group.channels()]
        origins = {group.name: _earliest_start(group.channels()) for group in file.groups()}
        origin = _earliest_start(channels)
        for channel in channels:
            warnings.clear()
            is_samples = channel.dtype.kind in NUMERIC_KINDS + "M" and len(channel) > 1
            # Asking for the type reads the scaling. npTDMS only warns of one that it lacks, and gives raw values.
            fault = f"has a scaling that cannot be applied ({warnings[0]}); save it scaled" if warnings else None
            if is_samples:
                vectors.append(_as_vector(channel, origins[channel.group_name] or origin, origin, fault))
            else:
                passed_over.append(f"{channel.group_name}/{channel.name}")
        dates = {(channel.group_name, channel.name) for channel in channels if channel.dtype.kind == "M"}
    vectors.sort(key=lambda vector: (vector.group, vector.column.name) in dates)  # dates are listed last
    return ArraySource(
        path,
        notes,
        options,
        "LabVIEW TDMS",
        vectors,
        passed_over=passed_over,
        open_file=partial(_opened, path),
        cut_short=cut_short,
    )


def _report_damage(path: Path, warnings: list[str], cut_short: bool, notes: Notes) -> None:
    """npTDMS reads a short segment rightly only where it is the end of a cut file. Elsewhere it mixes channels up."""
    if sum(_SHORT_SEGMENT in warning for warning in warnings) > cut_short:
        raise ReadError(
            f"{path.name} is damaged: a segment holds less than its header says, so its channels cannot be told "
            "apart; use another copy"
        )
    if cut_short:
        notes.warn(_CUT_SHORT, file=path.name)
    elif warnings:
        notes.warn(DAMAGED_FILE, file=path.name, reason=warnings[0])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    # Given a name, npTDMS would believe the .tdms_index beside it, which may be out of date.
    with path.open("rb") as stream:
        with _library_warnings():  # where an outer call collects them, it comes first
            file = import_library("nptdms", path).TdmsFile.open(stream)
        with file:
            yield file


@contextmanager
def _library_warnings() -> Iterator[list[str]]:
    """Collects what npTDMS would print."""
    messages: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return False

    for name in _LOGGERS:
        logging.getLogger(name).addFilter(collect)
    try:
        yield messages
    finally:
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(collect)


def _is_whole(path: Path) -> bool:
    """Whether the last segment ends where the file does. npTDMS does not tell of a cut within a segment's head."""
    size, position = path.stat().st_size, 0
    with path.open("rb") as file:
        while position + _LEAD_IN <= size:
            file.seek(position)
            lead_in = file.read(_LEAD_IN)
            order = ">" if lead_in[4] & _BIG_ENDIAN else "<"
            position += _LEAD_IN + struct.unpack_from(f"{order}Q", lead_in, 12)[0]
    return position == size


def _start_date(channel: Any) -> np.datetime64 | None:
    date = channel.properties.get("wf_start_time")
    return date if isinstance(date, np.datetime64) and date > _FIRST_REAL_DATE else None


def _earliest_start(channels: list[Any]) -> np.datetime64 | None:
    return min(filter(None, map(_start_date, channels)), default=None)


def _as_vector(channel: Any, usual: np.datetime64 | None, origin: np.datetime64 | None, fault: str | None) -> Vector:
    """`usual` is the start of a channel that names none, and `origin` is the earliest start in the file."""
    group, name, properties = channel.group_name, channel.name, channel.properties
    is_dates = channel.dtype.kind == "M"

    def load(file: Any, rows: slice) -> np.ndarray:
        with _library_warnings():  # they were noted when the file was opened
            values = file[group][name][rows]
        return values.astype("datetime64[ns]").astype(np.int64) if is_dates else values

    column = Column(name, "ns" if is_dates else stated_unit(name, properties), fault=fault)
    step, offset = float(properties.get("wf_increment", 0)), float(properties.get("wf_start_offset", 0))
    seconds = seconds_in(str(properties.get("wf_xunit_string", "")))
    date = _start_date(channel)
    is_default_clock = step == seconds == 1 and not offset  # what LabVIEW writes for no clock
    if not seconds or not 0 < step < np.inf or is_default_clock:
        return Vector(column, len(channel), load, group)
    start = offset * seconds
    if usual is not None and origin is not None:
        start += float(((date or usual) - origin) / np.timedelta64(1, "s"))
    return Vector(column, len(channel), load, group, step * seconds, start)
