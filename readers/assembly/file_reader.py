"""One file's part of a run: its chosen columns, in the run's units."""

from collections.abc import Callable, Iterator

import numpy as np

from ...protocol.clock import with_missing_times_filled
from ...protocol.findings import FindingType
from ...protocol.messages import Start
from ...protocol.reading import ColumnRead
from ...protocol.wording import say
from ..findings import UNIT_ASSUMED, Notes, valid_unicode
from ..formats.detection import as_read_error, detect_format, is_export, open_source
from ..formats.memory import MemorySource
from ..formats.text import TextSource
from ..formats.vectors import is_volts
from ..names import standard_unit
from ..options import Options
from ..quantities import hertz
from ..source import Arrays, MissingOption, ReadError, Source, flag, row_count
from ..units import conversion_factor, dimension, is_unit_of, run_unit
from .channels import choose_columns, column_label, parse_channel
from .direction import PullOrder
from .files import RunFile
from .outline import first_rows
from .steady_trap import LEAST_EPOCH_STAMP, SteadyTrap, check_assumed_start

_CLOCK_STEPS_PER_REVERSAL = 5  # a column that steps the other way more often than one in this many is no clock
_WITHOUT_PARTS = ("text", "npy")  # formats

_UNIT_OVERRIDDEN = UNIT_ASSUMED.variant(seen="{column} is marked {marked!r}; {option} overrode that.")
UNIT_CONVERTED = FindingType(
    "unit_converted",
    cause="units",
    severity="warning",
    seen="{column} was converted from {unit} to the {run_unit} of {option}.",
    fix="If its heading is wrong, give `--unit {channel}={run_unit}`.",
    meaning="A column names another unit than your option does, and was converted from its own. Give `--unit` if the "
    "column's is wrong.",
)
EMPTY_FILE = FindingType(
    "empty_file",
    cause="file",
    severity="warning",
    seen="{file} has no samples in the chosen channels, so it adds nothing.",
    meaning="A file has no samples, and adds nothing. Check the file, and `--skip`.",
)
_ALL_SKIPPED = EMPTY_FILE.variant(seen="{file} has no samples at or after the time of `--skip`, so it adds nothing.")
TIME_DISORDERED = FindingType(
    "time_disordered",
    cause="columns",
    severity="warning",
    seen="The time, {column}, goes back and forth.",
    fix="Check the order of the columns with workscape inspect.",
    meaning="The time runs backwards, or back and forth. Check which column is the time, and whether the rows were "
    "sorted.",
)
_TIME_FALLS = TIME_DISORDERED.variant(
    seen="The time falls from row to row in some files, and their rows were taken in the order written.",
    fix="If they were sorted by position, give the directions with `--forward` and `--reverse`.",
)


class FileReader:
    """Opens a file and chooses its columns. `wait` lets a text file be followed as it grows."""

    def __init__(self, file: RunFile, options: Options, notes: Notes, wait: Callable[[], bool] | None = None) -> None:
        self.file, self._options, self._notes = file, options, notes
        self.backwards = False
        """Whether `tables` has had to reverse the rows."""
        self.source = self._open(wait)
        if options.part is not None and self.kind in _WITHOUT_PARTS:
            template = (
                "`--part` does not apply to {file}, which has no sheets or curves; "
                "choose columns with `--map`, or leave pulls out with `--exclude`"
            )
            raise ReadError(say(template, file=file.path.name))
        self.stated_units = {parse_channel(name, "unit"): unit for name, unit in options.unit.items()}
        self.chosen = choose_columns(self.source, options)
        is_one_segment = bool(file.direction or file.bias)
        if is_one_segment and (index := self.chosen.pop("segment", None)) is not None:
            notes.add(f"The segments of {column_label(self.source, index)} were not used, since each file is its own.")
        has_sections = isinstance(self.source, TextSource) and self.source.has_sections
        drops_segments = "segment" in {parse_channel(name, "map") for name in options.map}
        self._numbers_sections = has_sections and not is_one_segment and not drops_segments
        with as_read_error(file.path):
            self.calibration = self.source.calibration_for(self.chosen)
        self.units = {channel: self._column_unit(channel) for channel in self.chosen if channel != "segment"}
        """Each column's unit, where the file or the `unit` option names one."""
        if options.velocity is not None and "trap" in self.chosen:
            template = "{file} has a trap column; leave out `--velocity`, or drop it with `--map trap=_`"
            raise ReadError(say(template, file=file.path.name))
        if options.velocity is not None and "time" not in self.chosen and not self._sample_rate():
            template = "`--velocity` needs a time column, which {file} lacks; or give `--sample-rate`"
            raise ReadError(say(template, file=file.path.name))
        if options.skip is not None and "time" not in self.chosen:
            template = "`--skip` needs a time column, which {file} lacks; name it with `--columns`"
            raise ReadError(say(template, file=file.path.name))

    def _open(self, wait: Callable[[], bool] | None) -> Source:
        file = self.file
        if file.in_memory:
            return MemorySource(file.in_memory, self._notes, self._options)
        if is_export(file.path):
            raise ReadError(f"{file.path.name} is an exported run, which is whole in itself; name it alone")
        return open_source(file.path, self._notes, self._options, wait)

    @property
    def kind(self) -> str:
        """The file's format, as `detect_format` names it."""
        return "memory" if self.file.in_memory else detect_format(self.file.path)

    @property
    def channels(self) -> set[str]:
        """The channels of `tables`, apart from a segment number for the file."""
        channels = set(self.chosen) | ({"segment"} if self._numbers_sections else set())
        if self.file.bias:
            channels |= {"trap", "stiffness"}
        elif self._options.velocity is not None:
            channels.add("trap")
        return channels

    def _sample_rate(self) -> float | None:
        given = self._options.sample_rate
        return self.calibration.sample_rate if given is None else hertz(given)

    def _is_deflection(self, channel: str) -> bool:
        return channel == "force" and self.source.columns[self.chosen[channel]].deflection

    def _column_unit(self, channel: str) -> str | None:
        """A column's unit in our spelling; None where the column is taken to be in the run's unit."""
        options, index = self._options, self.chosen[channel]
        is_deflection = self._is_deflection(channel)
        stated = self.stated_units.get(channel)
        spelling = stated or self.source.columns[index].unit
        if is_unit_of("extension" if is_deflection else channel, spelling):
            return standard_unit(spelling or "")
        if stated:
            raise ReadError(say("`--unit`: {unit!r} is not a unit of {channel}", unit=stated, channel=channel))
        if spelling is None and not is_deflection:
            if channel == "time" and not options.time_unit and self._first_stamp() > LEAST_EPOCH_STAMP:
                return "ns"
            return None

        # The file's unit is not known, so an option must say what it is.
        kind, label = dimension(channel), column_label(self.source, index)
        seen = f"{self.file.path.name}: the {channel} column, {label}, is in {spelling!r}"
        if is_volts(spelling) and not isinstance(self.source, TextSource):  # a unit for the options is no calibration
            template = (
                "{seen}, so it is not calibrated; calibrate it, or choose another with `--map`. "
                "Only if that mark is wrong, give `--unit {channel}=UNIT`"
            )
            raise ReadError(say(template, seen=seen, channel=channel))
        has_own_option = kind != "stiffness" and not is_deflection
        option = flag(f"{kind}_unit") if has_own_option else flag("unit", f"{channel}=UNIT")
        if has_own_option and getattr(options, f"{kind}_unit"):
            self._notes.warn(_UNIT_OVERRIDDEN, column=label, marked=spelling, option=option)
            return None
        template = (
            "{seen}, which is no unit of {kind} that is known here; say what it is in with {option}, "
            "or choose another with `--map`"
        )
        raise MissingOption(say(template, seen=seen, kind=kind, option=option), "--unit", f"{channel}=UNIT")

    def _first_stamp(self) -> float:
        with as_read_error(self.file.path):
            first = self.source.first_value(self.chosen["time"])
        return first or 0

    def _column_factor(self, channel: str, start: Start) -> float:
        unit = self.units.get(channel)
        if unit is None or run_unit(channel, start.units) is None:
            return 1.0
        if self._is_deflection(channel):
            return self._deflection_factor(unit, start)
        return self._unit_factor(channel, unit, start)

    def _deflection_factor(self, unit: str, start: Start) -> float:
        """Force is stiffness times deflection. The file's own stiffness is used unless an option gives one."""
        length_factor = conversion_factor("extension", unit, start.units.length, start.temperature)
        stiffness = start.stiffness
        if self._options.stiffness is None and self.calibration.stiffness:
            stiffness = self.calibration.stiffness * self._unit_factor("stiffness", "pN/nm", start)
        if stiffness is None or length_factor is None:
            template = "{file} has no spring constant; give it with `--stiffness` (1 N/m is 1000 pN/nm)"
            raise MissingOption(say(template, file=self.file.path.name), "--stiffness", "K")
        return length_factor * stiffness

    def _unit_factor(self, channel: str, unit: str, start: Start) -> float:
        target = run_unit(channel, start.units) or unit
        if (ratio := conversion_factor(channel, unit, target, start.temperature)) is None:
            template = "{file}: {channel} in {unit} cannot become {target}; check `--length-unit`"
            raise ReadError(say(template, file=self.file.path.name, channel=channel, unit=unit, target=target))
        return ratio

    def columns_read(self, start: Start) -> list[ColumnRead]:
        """What is read as what, with the factor that turns each column into the run's units."""
        read = []
        for channel, index in self.chosen.items():
            unit, target = self.units.get(channel), run_unit(channel, start.units)
            column = ColumnRead(
                channel=channel,
                column=valid_unicode(column_label(self.source, index)),
                unit=unit or target,
                unit_assumed=unit is None and target is not None,
                factor=self._column_factor(channel, start) * self.source.columns[index].sign,
            )
            self._warn_if_option_disagrees(column, target)
            read.append(column)
        return read

    def _warn_if_option_disagrees(self, column: ColumnRead, target: str | None) -> None:
        kind = dimension(column.channel)
        has_unit_option = kind in ("length", "force", "time") and getattr(self._options, f"{kind}_unit")
        unit_is_from_heading = isinstance(self.source, TextSource) and column.channel not in self.stated_units
        if has_unit_option and unit_is_from_heading and abs(column.factor) != 1:
            self._notes.warn(
                UNIT_CONVERTED,
                channel=column.channel,
                column=column.column,
                unit=column.unit,
                run_unit=target,
                option=flag(f"{kind}_unit"),
            )

    def check_trap_start(self, start: Start) -> None:
        """A trap that is made from time must begin where the extension says, unless `--trap-start` is given."""
        options = self._options
        if options.velocity is None or "extension" not in self.chosen:
            return
        rows = first_rows(self.source, options, self.chosen)
        if not row_count(rows):
            return
        rows["trap"] = SteadyTrap(options.velocity, options.trap_start).position(self._time(rows, 0))
        rows["extension"] = rows["extension"] * self._column_factor("extension", start)
        relaxes = options.velocity * (rows["extension"][-1] - rows["extension"][0]) < 0
        if self.file.direction < 0 and relaxes:  # it ends where the forward pulls begin
            rows["extension"] = rows["extension"][::-1]
        check_assumed_start(self.file.path.name, rows, start, options, self._notes)

    def tables(self, start: Start) -> Iterator[Arrays]:
        if not self.file.direction:
            yield from self._in_file_order(start)
            return
        order = PullOrder(self.file, start.settings, self._notes, trap_from_time=self._options.velocity is not None)
        yield from order.tables(self._in_file_order(start))
        self.backwards = order.backwards

    def _in_file_order(self, start: Start) -> Iterator[Arrays]:
        options = self._options
        factors = {column.channel: column.factor for column in self.columns_read(start)}
        steady_trap = SteadyTrap(options.velocity, options.trap_start) if options.velocity else None
        rows_read = rows_kept = 0
        with as_read_error(self.file.path):
            for block in self.source.blocks(self.chosen):
                block = {
                    channel: _as_message_type(values) for channel, values in block.items() if channel in self.channels
                }
                if not rows_read and "time" in block:
                    self._check_clock(block["time"])
                if steady_trap:
                    block["trap"] = steady_trap.position(self._time(block, rows_read))
                rows_read += row_count(block)

                if options.skip is not None:
                    too_early = with_missing_times_filled(block["time"]) < options.skip
                    block = {channel: values[~too_early] for channel, values in block.items()}
                for channel, factor in factors.items():
                    if factor != 1:
                        block[channel] = np.multiply(block[channel], factor, dtype=float)
                count = row_count(block)
                if self.file.bias:
                    centre, stiffness = self.file.bias
                    block["trap"] = np.full(count, centre)
                    block["stiffness"] = np.full(count, stiffness)
                if count:
                    rows_kept += count
                    yield block
        if not rows_kept:
            self._notes.warn(_ALL_SKIPPED if rows_read else EMPTY_FILE, file=self.file.path.name)

    def _time(self, block: Arrays, first_row: int) -> np.ndarray:
        """The time column, or else each row's number over the sample rate."""
        if "time" in block:
            return block["time"]
        return np.arange(first_row, first_row + row_count(block)) / (self._sample_rate() or 1)

    def _check_clock(self, time: np.ndarray) -> None:
        """A time must at least keep one direction. One that was taken only for its place is refused if it does not."""
        steps = np.diff(time[np.isfinite(time)])
        falling, rising = (steps < 0).sum(), (steps > 0).sum()
        name, index = self.file.path.name, self.chosen["time"]
        if min(falling, rising) > max(1, len(steps) / _CLOCK_STEPS_PER_REVERSAL):
            if (
                self._options.columns is None
                and "time" not in self._options.map
                and not self.source.columns[index].name
            ):
                template = "{file}: its first column is not a time; name the columns with `--columns`"
                raise ReadError(say(template, file=name))
            self._notes.warn(TIME_DISORDERED, column=column_label(self.source, index))
        elif falling > rising and not self.file.direction:
            self._notes.warn(_TIME_FALLS)


def _as_message_type(values: np.ndarray) -> np.ndarray:
    """The values in one of the types that a message may carry."""
    if values.dtype.kind == "f":
        return values if values.dtype == np.float32 else values.astype(float, copy=False)
    return values.astype(np.int64, copy=False)
