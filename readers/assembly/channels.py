"""Which column is which channel."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from ...protocol.errors import Refusal
from ...protocol.findings import FindingType
from ...protocol.messages import AXES, CHANNELS, Start
from ...protocol.units import FORCES, Units
from ...protocol.wording import say
from ..formats.text import TextSource
from ..names import channel_named, channels_mentioned, is_own_name, simplified, split_heading, standard_unit, words_in
from ..options import Options
from ..source import Column, MissingOption, ReadError, Source, flag, protocol_named
from ..units import is_unit_of
from .outline import first_rows

MAIN_CHANNELS = ("trap", "extension", "force")
_UNUSED = ("_", "")
_POSITIONS = ("position", "pos", "x", "displacement")
_PLUMED_COMPONENT = re.compile(r"\.(bias|force2)$")  # such as restraint.bias, which is no coordinate
_MOST_ALTERNATIVES = 9  # columns named in a message
_LONGEST_LABEL = 80  # characters
_CLEARLY_LARGER = 2.0  # times
_LEAST_CORRELATION = 0.5  # of an extension with the trap that drags it

SIGN_ASSUMED = FindingType(
    "sign_assumed",
    cause="force_sign",
    severity="warning",
    seen="{column} was taken for the tension as it stands.",
    fix="Most AFMs record tension as a negative deflection; give `--force-sign -1` if yours does, or `--force-sign 1` "
    "if not.",
    meaning="An AFM's deflection was taken for the tension. Give `--force-sign -1` if your AFM records tension as "
    "negative, as most do, or else `--force-sign 1`.",
)
EMPTY_COLUMN = FindingType(
    "empty_column",
    cause="columns",
    severity="warning",
    seen="The {channel} column is empty, so it was left out.",
    meaning="A column is empty, or a time column cannot be read, and it was left out. Choose another with `--map`, or "
    "give `--sample-rate`.",
)
_TIME_UNREADABLE = EMPTY_COLUMN.variant(
    seen="The time column {fault}, so it was left out; `--sample-rate` can stand in for it."
)
COLUMNS_RENAMED = FindingType(
    "columns_renamed",
    cause="columns",
    severity="warning",
    seen="`--columns` reads {column} as {channel}, although that is a name for {named_channel}.",
    meaning="`--columns` contradicts the file's header. Check the order of the names.",
)


def choose_columns(source: Source, options: Options) -> dict[str, int]:
    """Each channel's column: by `columns`, then by `map`, then by what the file calls them."""
    listed = _listed_columns(source, options.columns) if options.columns is not None else {}
    map_names = {parse_channel(channel, "map"): name for channel, name in options.map.items()}
    mapped = {channel: _find_column(source, str(name)) for channel, name in map_names.items() if name not in _UNUSED}
    chosen = {
        channel: index for channel, index in listed.items() if channel not in map_names and index not in mapped.values()
    }
    chosen |= mapped
    if len(set(chosen.values())) < len(chosen):
        raise ReadError(say("`--map` gives one column to two channels; give each its own"))
    if options.columns is None:
        if isinstance(source, TextSource) and source.header_mismatch and not mapped:
            raise ReadError(
                f"{source.path.name} has {len(source.columns)} cells in a row, but not as many names in its header; "
                + say("name the columns with `--columns` (decimal commas between commas need quotes)")
            )
        wanted = [
            channel for channel in _channels_to_find(options) if channel not in chosen and channel not in map_names
        ]
        found = source.suggest_columns(chosen)
        if found is None:
            found = _NameSearch(source, chosen, options).find(wanted)
        chosen |= {
            channel: index for channel, index in found.items() if channel in wanted and index not in chosen.values()
        }
    _drop_faulty_columns(source, chosen, options)
    takes_sign_as_written = isinstance(source, TextSource) and "force_sign" not in options.settings
    if takes_sign_as_written and "force" in chosen and _is_deflection_in_newtons(source.columns[chosen["force"]]):
        source.notes.warn(SIGN_ASSUMED, column=column_label(source, chosen["force"]))
    return {channel: chosen[channel] for channel in CHANNELS if channel in chosen}


def accepts(start: Start, channels: Collection[str]) -> bool:
    """Whether the analysis can use samples with these channels."""
    try:
        start.check_channels(channels)
    except Refusal:
        return False
    return True


def _could_suffice(channels: Collection[str], options: Options) -> bool:
    """Whether the run needs no further position or force, supposing that it gets a stiffness and segments."""
    made_from_time = ["trap"] if options.velocity is not None else []
    start = Start.model_construct(protocol=protocol_named(options.protocol).name, units=Units(length="nm", force="pN"))
    return accepts(start, [*channels, *made_from_time, "stiffness", "segment"])


def _drop_faulty_columns(source: Source, chosen: dict[str, int], options: Options) -> None:
    """Leave out a faulty column that the run can do without, and refuse any other."""
    for channel, index in list(chosen.items()):
        fault, holds = source.columns[index].fault, source.columns[index].holds
        if not fault:
            continue
        holds_segment_labels = channel == "segment" and holds == "labels"
        if holds == "nothing" and channel != "time" and _could_suffice(chosen.keys() - {channel}, options):
            source.notes.warn(EMPTY_COLUMN, channel=channel)
            del chosen[channel]
        elif channel == "time" and options.velocity is None and options.skip is None:
            if options.sample_rate or source.calibration.sample_rate:
                source.notes.add(say(_TIME_UNREADABLE.seen, fault=fault))
            else:
                source.notes.warn(_TIME_UNREADABLE, channel=channel, fault=fault)
            del chosen[channel]
        elif not holds_segment_labels:
            raise ReadError(f"{source.path.name}: the {channel} column, {column_label(source, index)}, " + fault)


def column_label(source: Source, index: int) -> str:
    """How a message names a column."""
    name = source.columns[index].name
    return repr(name[:_LONGEST_LABEL]) if name else f"column {index + 1}"


def parse_channel(name: str, option: str) -> str:
    """The channel that the user named in an option."""
    if (channel := channel_named(name)) is None or split_heading(name)[1]:
        raise ReadError(flag(option) + f": {name!r} is not a channel; use {', '.join(CHANNELS)}")
    return channel


def _channels_to_find(options: Options) -> Sequence[str]:
    if options.windows is not None:
        return ("time", "extension")
    return [channel for channel in CHANNELS if channel not in AXES or protocol_named(options.protocol).has_axes]


def _listed_columns(source: Source, columns: str | Sequence[str]) -> dict[str, int]:
    names = [name.strip() for name in (columns.split(",") if isinstance(columns, str) else columns)]
    # Columns after the last one of numbers need no name.
    filled = max(index for index, column in enumerate(source.columns) if index == 0 or not column.fault) + 1
    if not filled <= len(names) <= len(source.columns):
        template = "`--columns` names {named} columns but {file} has {count}; name each one, with _ for those to skip"
        raise ReadError(say(template, named=len(names), file=source.path.name, count=len(source.columns)))
    channels = [(parse_channel(name, "columns"), index) for index, name in enumerate(names) if name not in _UNUSED]
    if len(dict(channels)) < len(channels):
        raise ReadError(say("`--columns` names a channel twice; use _ for a column to skip"))
    for channel, index in channels:
        if (own := channel_named(_last_heading(source.columns[index]))) not in (None, channel):
            source.notes.warn(COLUMNS_RENAMED, column=column_label(source, index), channel=channel, named_channel=own)
    return dict(channels)


def _last_heading(column: Column) -> str:
    """A heading without the groups above it; the slash in `Force/pN` or `k (pN/nm)` stays."""
    name, unit = split_heading(column.name)
    return name.rpartition("/")[2] + (f" ({unit})" if unit else "")


def _bare_name(column: Column) -> str:
    return simplified(split_heading(_last_heading(column))[0])


def _find_column(source: Source, wanted: str) -> int:
    """The column with this name, in full or in part, or with this number, counted from 1. `#2` is always a number."""
    number = wanted.removeprefix("#")
    numbered = int(number) - 1 if number.isdecimal() and 1 <= int(number) <= len(source.columns) else None
    if numbered is not None and wanted.startswith("#"):
        return numbered
    spellings = (
        lambda column: column.name == wanted,
        lambda column: simplified(column.name) == simplified(wanted),
        lambda column: simplified(split_heading(column.name)[0]) == simplified(wanted),
        lambda column: simplified(wanted) in (simplified(_last_heading(column)), _bare_name(column)),
    )
    for is_named in spellings:
        found = [index for index, column in enumerate(source.columns) if column.name and is_named(column)]
        if len(found) == 1 and numbered not in (None, found[0]):
            template = (
                "`--map`: {wanted} is ambiguous, since column {number} is named {label}; "
                "write #{wanted} for column {wanted}, or #{number} for the one of that name"
            )
            raise ReadError(say(template, wanted=wanted, number=found[0] + 1, label=column_label(source, found[0])))
        if len(found) == 1:
            return found[0]
        if found:
            template = "`--map`: {wanted!r} could be {columns}; give its full name or its number"
            raise ReadError(say(template, wanted=wanted, columns=_alternatives(source, found)))
    if numbered is not None:
        return numbered
    template = "`--map`: {file} has no column {wanted!r}; workscape inspect lists those that it has"
    raise ReadError(say(template, file=source.path.name, wanted=wanted))


def _alternatives(source: Source, indices: Sequence[int]) -> str:
    listed = " or ".join(column_label(source, index) for index in indices[:_MOST_ALTERNATIVES])
    return listed + (" or another" if len(indices) > _MOST_ALTERNATIVES else "")


def _is_deflection_in_newtons(column: Column) -> bool:
    """An AFM's deflection that its software has turned into a force."""
    return "deflection" in words_in(column.name) and standard_unit(column.unit or "") in FORCES


class _NameSearch:
    """Finds channels, by their headings, among the columns that the options have left free."""

    def __init__(self, source: Source, chosen: dict[str, int], options: Options) -> None:
        self._source, self._options = source, options
        self._assigned = dict(chosen)
        self._free = {index: column for index, column in enumerate(source.columns) if index not in chosen.values()}

    def find(self, wanted: Sequence[str]) -> dict[str, int]:
        """The columns that were chosen already, and those of the `wanted` channels that could be found."""
        options, given = self._options, set(self._assigned)
        for channel in wanted:
            self._assign(channel, self._named(channel))
        if options.windows is not None:
            self._assign_by_position("extension")
            return self._assigned

        # A longer name that only mentions a channel is taken where the run cannot do without it.
        trap_from_time = options.velocity is not None
        for channel in ("force", "extension") if trap_from_time else ("force", "trap", "extension"):
            has_enough = _could_suffice(self._assigned, options)
            if channel in wanted and channel not in self._assigned and not has_enough:
                self._assign(channel, self._mentioning(channel))
        for channel in sorted(self._main_channels() - given):
            self._check_axis(channel)
        if trap_from_time:
            self._assign_by_position("extension" if "extension" in self._assigned else "force")
        elif "extension" in wanted and self._main_channels() == {"trap"}:
            positions = [index for index, column in self._free.items() if _bare_name(column) in _POSITIONS]
            self._assign("extension", positions)
        return self._assigned

    def _main_channels(self) -> set[str]:
        return self._assigned.keys() & MAIN_CHANNELS

    def _named(self, channel: str) -> list[int]:
        """The columns with the channel's own name, or else those with an alias and a unit that fits."""
        headings = {index: _last_heading(column) for index, column in self._free.items()}
        named = [index for index, heading in headings.items() if channel_named(heading) == channel]
        exact = [index for index in named if is_own_name(headings[index], channel)]
        return exact or [index for index in named if self._unit_fits(index, channel)]

    def _mentioning(self, channel: str) -> list[int]:
        """A y axis gives way to one other candidate, until `_check_axis` has looked at their values."""
        found = [
            index
            for index, column in self._free.items()
            if self._unit_fits(index, channel) and channels_mentioned(_last_heading(column)) == [channel]
        ]
        if channel == "force" and not found:
            return [index for index, column in self._free.items() if _is_deflection_in_newtons(column)]
        not_y = [index for index in found if "y" not in words_in(_last_heading(self._free[index]))]
        return not_y if len(not_y) == 1 or (len(found) == 1 and channel != "force") else found

    def _check_axis(self, channel: str) -> None:
        source, index = self._source, self._assigned[channel]
        others = {other: axis for other, axis in _other_axes(source, index).items() if other in self._free}
        if not others:
            return
        if not _is_tether_axis(source, self._options, channel, index, others):
            raise self._ambiguity(channel, sorted([index, *others]))
        template = (
            "Going by their values, {taken} was taken for the {channel}, and not {left} (`--map {channel}=NAME`)."
        )
        taken, left = column_label(source, index), _alternatives(source, list(others))
        source.notes.add(say(template, taken=taken, channel=channel, left=left))

    def _ambiguity(self, channel: str, candidates: list[int]) -> MissingOption:
        cause = f"{self._source.path.name}: {channel} could be {_alternatives(self._source, candidates)}"
        return MissingOption(f"{cause}; choose with " + flag("map", f"{channel}=NAME"), "--map", f"{channel}=NAME")

    def _unit_fits(self, index: int, channel: str) -> bool:
        unit = self._free[index].unit
        return unit is None or is_unit_of(channel, unit)

    def _assign(self, channel: str, candidates: list[int]) -> None:
        if len(candidates) > 1:
            raise self._ambiguity(channel, candidates)
        if candidates:
            self._assigned[channel] = candidates[0]
            del self._free[candidates[0]]

    def _assign_by_position(self, channel: str) -> None:
        """For a file that is said to hold time and one channel: whichever column is left must be that channel."""
        left = [
            index
            for index, column in self._free.items()
            if not column.fault and not _PLUMED_COMPONENT.search(column.name)
        ]
        unassigned = {"time", channel} - self._assigned.keys()
        if "time" in unassigned and len(left) == len(unassigned) and left[0] == 0:
            self._assigned["time"] = left.pop(0)
        if channel not in unassigned:
            return
        if len(left) != 1:
            template = (
                "{file}: it is not clear which of its {count} columns is the {channel}; "
                "give `--columns` (as in time,{channel},_) or `--map {channel}=NAME`"
            )
            raise ReadError(
                say(template, file=self._source.path.name, count=len(self._source.columns), channel=channel)
            )
        self._assigned[channel] = left[0]


def _other_axes(source: Source, index: int) -> dict[int, str]:
    """The columns whose names differ from this one in one x, y or z, as Y_force from X_force, by that letter."""
    names = [simplified(split_heading(column.name)[0]) for column in source.columns]
    found: dict[int, str] = {}
    for other, name in enumerate(names):
        if len(name) != len(names[index]) or source.columns[other].fault:
            continue
        differences = [pair for pair in zip(names[index], name, strict=True) if pair[0] != pair[1]]
        if len(differences) == 1 and set(differences[0]) <= set("xyz"):
            found[other] = differences[0][1]
    return found


def _is_tether_axis(source: Source, options: Options, channel: str, index: int, others: dict[int, str]) -> bool:
    """Whether the values bear out that the column at `index` is the channel, and that none of the `others` is."""
    rows = first_rows(source, options, {f"column {place}": place for place in (index, *others)})
    own, *rivals = rows.values()
    if len(own) < 2:
        return False
    if channel == "force":
        return all(_rms(own) > _CLEARLY_LARGER * _rms(rival) for rival in rivals)
    if simplified(split_heading(source.columns[index].name)[0]) == "z":
        return list(others.values()) == ["x"] and _is_trap_and_extension(own, rivals[0])
    return not any(rival.std() > _CLEARLY_LARGER * own.std() for rival in rivals)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _is_trap_and_extension(z: np.ndarray, x: np.ndarray) -> bool:
    """Theory writes z for the trap and x for the extension, whereas a camera's x and z are both the bead's."""
    if not x.std():
        return False
    z_is_held = np.mean(np.diff(z) == 0) > 0.5
    return bool(z_is_held or np.corrcoef(z, x)[0, 1] > _LEAST_CORRELATION)
