"""A run's start document, from the options and its first file."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...protocol.common_findings import PERIOD_MISSING
from ...protocol.errors import causes_by_field
from ...protocol.messages import Start
from ...protocol.protocols import protocols_with
from ...protocol.units import ANGLES, TIMES
from ...protocol.wording import joined, say
from ..findings import Notes, valid_unicode
from ..names import ENERGIES, standard_unit
from ..options import Options
from ..quantities import STAND_IN_TEMPERATURE, hertz, kelvin, stiffness_in
from ..source import CALIBRATION_UNITS, MissingOption, ReadError, flag, protocol_named
from ..units import conversion_factor, is_unit_of
from .applicability import check_against_file, check_settings
from .channels import MAIN_CHANNELS, accepts
from .file_reader import FileReader
from .windows import WindowList

_USUAL_UNITS = {
    "length": "nm, um, m, angstrom, deg or rad",
    "force": "pN, nN, N or kJ/mol/nm",
    "time": "s, ms, ns or ps",
    "energy": "kT, kJ/mol or kcal/mol",
}

_ANGLE_NOT_WRAPPED = PERIOD_MISSING.variant(
    seen="The coordinate is an angle but was not wrapped; if it is periodic, give `--period`."
)


def validate_start(document: dict[str, Any]) -> Start:
    """The start that a document gives, with any complaint in terms of the options."""
    try:
        return Start.model_validate(document)
    except ValidationError as error:
        causes = [_in_terms_of_options(field, cause) for field, cause in causes_by_field(error)]
        raise ReadError(joined("; ", causes)) from None


def _in_terms_of_options(field: str, cause: str) -> str:
    """`settings.linker.harmonic.stiffness` becomes `--linker stiffness`."""
    if field in ("", "units", "settings"):
        return cause
    option, *keys = field.removeprefix("settings.").split(".")
    key = f" {keys[-1]}" if keys and not keys[-1].isdecimal() else ""
    return flag(option) + f"{key}: {cause.replace('Input should', 'must')}"


def _unit_option(options: Options, kind: str) -> str | None:
    """The option for the unit of length, force, time or energy, in our spelling."""
    given = getattr(options, f"{kind}_unit")
    if given is None:
        return None
    unit = standard_unit(given)
    is_known = {
        "length": is_unit_of("trap", given),
        "force": is_unit_of("force", given),
        "time": unit in TIMES,
        "energy": unit in ENERGIES,
    }
    if not is_known[kind]:
        raise ReadError(flag(f"{kind}_unit") + f": {given!r} is not known; use {_USUAL_UNITS[kind]}")
    return unit


def _run_units(reader: FileReader, options: Options, windows: WindowList | None) -> dict[str, str]:
    """The options' units, or else nm and pN, except that windows and angles keep their files' units."""
    length = _unit_option(options, "length")
    if not length and windows:
        length = windows.length_unit
    if not length:
        in_file = reader.units.get("extension") or reader.units.get("trap")
        length = in_file if in_file and (windows or in_file in ANGLES) else "nm"

    energy = _unit_option(options, "energy")
    force = _unit_option(options, "force")
    if windows:
        energy = energy or (windows.stiffness_unit or "kT").rsplit("/", 2)[0]  # kJ/mol of kJ/mol/nm/nm
        force = f"{energy}/{length}"
    elif force is None:
        force = f"{energy or 'kT'}/{length}" if energy or length in ANGLES else "pN"

    time = _unit_option(options, "time") or reader.units.get("time") or "s"
    return {"length": length, "force": force, "time": time if time in TIMES else "s"}


def _given_calibration(reader: FileReader, options: Options, units: dict[str, str]) -> dict[str, float]:
    """The options' calibration, in K, Hz and the run's unit of stiffness."""
    given: dict[str, float] = {}
    if options.temperature is not None:
        given["temperature"] = kelvin(options.temperature)
    if options.sample_rate is not None:
        given["sample_rate"] = hertz(options.sample_rate)
    if options.stiffness is not None:
        temperature = given.get("temperature") or reader.calibration.temperature or STAND_IN_TEMPERATURE
        given["stiffness"] = stiffness_in(options.stiffness, f"{units['force']}/{units['length']}", temperature)
    return given


def _calibration(reader: FileReader, options: Options, units: dict[str, str], notes: Notes) -> dict[str, float | None]:
    """The options' values, or else the file's."""
    from_options = _given_calibration(reader, options, units)
    values: dict[str, float | None] = {}
    for quantity, unit in CALIBRATION_UNITS.items():
        given, own = from_options.get(quantity), getattr(reader.calibration, quantity)
        values[quantity] = own if given is None else given
        if own is not None:
            fact = f"{quantity.replace('_', ' ')} of {own:g} {unit}, from {reader.calibration.origin[quantity]},"
            template = "The {fact} was taken ({option})." if given is None else "The {fact} gave way to {option}."
            notes.add(say(template, fact=fact, option=flag(quantity)))
    return values


def make_start(
    reader: FileReader, options: Options, notes: Notes, windows: WindowList | None, one_segment_each: bool
) -> Start:
    """`one_segment_each` says that each file will be a segment."""
    name, units = reader.file.path.name, _run_units(reader, options, windows)
    values = _calibration(reader, options, units, notes)
    if windows:
        values["stiffness"] = None
    document: dict[str, Any] = values | {
        "protocol": protocol_named(options.protocol).name,
        "units": units,
        "settings": ({"filtered": True} if reader.calibration.filtered else {}) | dict(options.settings),
        "metadata": {"file": valid_unicode(Path(options.windows or name).name)},
    }
    if values["temperature"] is None:
        document["temperature"] = STAND_IN_TEMPERATURE
    start = validate_start(document)
    if start.stiffness and options.stiffness is None:
        ratio = conversion_factor("stiffness", "pN/nm", f"{units['force']}/{units['length']}", start.temperature)
        start = start.model_copy(update={"stiffness": ratio and start.stiffness * ratio})
    check_channels(reader, start, options, one_segment_each)
    check_against_file(reader, start, options, notes)
    check_settings(start, options, notes)
    converted = any(abs(column.factor) != 1 for column in reader.columns_read(start) if column.channel != "time")
    reader.check_trap_start(start)
    if values["temperature"] is None:
        message = say("{file} does not say the temperature; give `--temperature`, in kelvin", file=name)
        raise MissingOption(message, "--temperature", "KELVIN")
    if converted:
        length, force = units["length"], units["force"]
        notes.add(f"Columns were converted, so the options are in {length}, {force} and {force}/{length}.")
    _note_assumptions(reader, start, units, options, notes)
    return start


def _note_assumptions(reader: FileReader, start: Start, units: dict[str, str], options: Options, notes: Notes) -> None:
    if options.velocity is not None:
        clock = (reader.units.get("time") or units["time"]) if "time" in reader.chosen else "s"
        speed = f"{options.velocity:g} {units['length']}/{clock}"
        if options.trap_start is None:
            notes.add(say("The trap position is {speed} times the time (`--velocity`).", speed=speed))
        else:
            begin = f"{options.trap_start:g} {units['length']}"
            template = (
                "The trap is at {begin} when each file begins, and moves at {speed} (`--trap-start`, `--velocity`)."
            )
            notes.add(say(template, begin=begin, speed=speed))
        if options.reverse:
            notes.add("Where a reverse pull relaxes with time, its trap position is counted back from its end.")
    if options.skip is not None:
        clock = reader.units.get("time") or units["time"]
        template = "Each file's samples before {skip:g} {clock} were left out (`--skip`)."
        notes.add(say(template, skip=options.skip, clock=clock))
    if start.settings.force_sign < 0:
        notes.add(say("The force's sign is turned, so that tension is positive (`--force-sign`)."))
    if start.settings.trap_sign < 0:
        notes.add(say("The sign of every position is turned, in the results and in `--range` too (`--trap-sign`)."))
    if start.units.angular and start.protocol in protocols_with("period") and not start.settings.period:
        notes.warn(_ANGLE_NOT_WRAPPED)


def check_channels(reader: FileReader, start: Start, options: Options, one_segment_each: bool) -> None:
    """Say which option would supply what the analysis lacks."""
    channels = reader.channels | ({"segment"} if one_segment_each else set())
    if not accepts(start, channels):
        raise _what_is_missing(reader, start, options, channels)


def _what_is_missing(reader: FileReader, start: Start, options: Options, channels: set[str]) -> MissingOption:
    """Why the file's channels do not suffice, and the arguments that would mend it."""
    name, columns, protocol = reader.file.path.name, reader.source.columns, protocol_named(start.protocol)
    present = [channel for channel in MAIN_CHANNELS if channel in channels]
    if accepts(start, {*channels, "segment"}):
        template = "{file} has no segment column to tell {segment}s apart; name it with `--map segment=NAME`"
        return MissingOption(say(template, file=name, segment=protocol.segment), "--map", "segment=NAME")
    if accepts(start, {*channels, "segment", "stiffness"}):
        message = f"{name} has {' and '.join(present)}, which need the stiffness; give " + flag("stiffness")
        if "trap" not in present:
            message += say(" (or `--map trap=NAME`, if that extension is really the trap position)")
        return MissingOption(message, "--stiffness", "K")
    if len(columns) > 1 and not any(column.name for column in columns) and options.columns is None:
        message = f"{name} has {len(columns)} columns and no header; "
        message += say("name them in order with `--columns`, from trap, extension, force, time, segment and _")
        if columns[0].fault:
            message += say(" (a list of windows goes after `--windows`)")
        return MissingOption(message, "--columns", "NAMES")
    if all(len(needed) == 1 for needed in protocol.channels):
        signals = [needed[0] for needed in protocol.channels]
        return _signal_missing(name, signals, is_one_unknown_column=len(columns) == 1 and not present)

    missing = [channel for channel in protocol.channels[0] if channel not in channels]
    has_time_and_force = present == ["force"] and "time" in channels
    if "trap" in protocol.channels[0] and (len(columns) == 1 or (len(columns) == 2 and has_time_and_force)):
        return _trap_missing(name, len(columns), present)
    message = f"{name} has no column known as {' or '.join(missing)}; choose with "
    message += joined(" ", (flag("map", f"{channel}=NAME") for channel in missing))
    if "trap" in missing and has_time_and_force:
        message += say(", or give `--velocity`")
    return MissingOption(message, *(word for channel in missing for word in ("--map", f"{channel}=NAME")))


def _signal_missing(name: str, signals: list[str], is_one_unknown_column: bool) -> MissingOption:
    """The error for a protocol that needs just one channel, which may be any of `signals`."""
    if is_one_unknown_column:
        choices = joined(" or ", (flag("columns", signal) for signal in signals))
        return MissingOption(f"{name} does not say what its one column holds; give " + choices, "--columns", "NAME")
    choices = joined(" or ", (flag("map", f"{signal}=NAME") for signal in signals))
    message = f"{name} has no column known as {' or '.join(signals)}; choose with " + choices
    return MissingOption(message, "--map", f"{signals[0]}=NAME")


def _trap_missing(name: str, column_count: int, present: list[str]) -> MissingOption:
    """The error for a file with one column, or with time and force, which has no column to spare for the trap."""
    if column_count == 2:
        cause = "has time and force alone; give the trap's speed with"
    elif present == ["extension"]:
        cause = (
            "has the extension alone, but this method needs the trap position too; add it as a column, "
            "or if the trap moved steadily give"
        )
    else:
        cause = (
            "has one column, but two of trap, extension and force are needed; add the trap position, "
            "or for a force at a steady speed give"
        )
    message = say("{file} {cause} `--velocity`; for a trap at rest give `--protocol hopping`", file=name, cause=cause)
    return MissingOption(message, "--velocity", "V")
