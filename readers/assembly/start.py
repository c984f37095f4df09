"""A run's start document, from the options and its first file."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...protocol.errors import causes_by_field
from ...protocol.messages import Start
from ...protocol.units import ANGLES, TIMES
from ..names import ENERGIES, standard_unit
from ..options import Options
from ..quantities import STAND_IN_TEMPERATURE, hertz, kelvin, stiffness_in
from ..source import CALIBRATION_UNITS, MissingOption, Notes, ReadError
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


def validate_start(document: dict[str, Any]) -> Start:
    """With any complaint in terms of the options."""
    try:
        return Start.model_validate(document)
    except ValidationError as error:
        causes = [_in_terms_of_options(field, cause) for field, cause in causes_by_field(error)]
        raise ReadError("; ".join(causes)) from None


def _in_terms_of_options(field: str, cause: str) -> str:
    """`settings.linker.harmonic.stiffness` becomes `--linker stiffness`."""
    if field in ("", "units", "settings"):
        return cause
    option, *keys = field.removeprefix("settings.").split(".")
    key = f" {keys[-1]}" if keys and not keys[-1].isdecimal() else ""
    return f"--{option.replace('_', '-')}{key}: {cause.replace('Input should', 'must')}"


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
        raise ReadError(f"--{kind}-unit: {given!r} is not known; use {_USUAL_UNITS[kind]}")
    return unit


def _run_units(reader: FileReader, options: Options, windows: WindowList | None) -> dict[str, str]:
    """Those of the options. Otherwise nm and pN, except that windows and angles keep their files' units."""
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
    """That of the options, in K, Hz and the run's unit of stiffness."""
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
            option, origin = f"--{quantity.replace('_', '-')}", reader.calibration.origin[quantity]
            fact = f"{quantity.replace('_', ' ')} of {own:g} {unit}, from {origin},"
            notes.add(f"The {fact} was taken ({option})." if given is None else f"The {fact} gave way to {option}.")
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
        "protocol": options.protocol or "pulling",
        "units": units,
        "settings": ({"filtered": True} if reader.calibration.filtered else {}) | dict(options.settings),
        "metadata": {"file": Path(options.windows or name).name.encode(errors="replace").decode()},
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
        raise MissingOption(
            f"{name} does not say the temperature; give --temperature, in kelvin", "--temperature", "KELVIN"
        )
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
            notes.add(f"The trap position is {speed} times the time (--velocity).")
        else:
            begin = f"{options.trap_start:g} {units['length']}"
            notes.add(f"The trap is at {begin} when each file begins, and moves at {speed} (--trap-start, --velocity).")
        if options.reverse:
            notes.add("Where a reverse pull relaxes with time, its trap position is counted back from its end.")
    if options.skip is not None:
        clock = reader.units.get("time") or units["time"]
        notes.add(f"Each file's samples before {options.skip:g} {clock} were left out (--skip).")
    if start.settings.force_sign < 0:
        notes.add("The force's sign is turned, so that tension is positive (--force-sign).")
    if start.settings.trap_sign < 0:
        notes.add("The sign of every position is turned, in the results and in --range too (--trap-sign).")
    if start.units.angular and start.protocol == "umbrella" and not start.settings.period:
        notes.warn(
            "period_missing", "The coordinate is an angle but was not wrapped; if it is periodic, give --period."
        )


def check_channels(reader: FileReader, start: Start, options: Options, one_segment_each: bool) -> None:
    """Say which option would supply what the analysis lacks."""
    channels = reader.channels | ({"segment"} if one_segment_each else set())
    if not accepts(start, channels):
        raise _what_is_missing(reader, start, options, channels)


def _what_is_missing(reader: FileReader, start: Start, options: Options, channels: set[str]) -> MissingOption:
    """Why the file's channels do not suffice, and the arguments that would mend it."""
    name, columns = reader.file.path.name, reader.source.columns
    present = [channel for channel in MAIN_CHANNELS if channel in channels]
    has_time_and_force = present == ["force"] and "time" in channels

    if accepts(start, {*channels, "segment"}):
        message = f"{name} has no segment column to tell releases apart; name it with --map segment=NAME"
        return MissingOption(message, "--map", "segment=NAME")
    if accepts(start, {*channels, "segment", "stiffness"}):
        message = f"{name} has {' and '.join(present)}, which need the stiffness; give --stiffness"
        if "trap" not in present:
            message += " (or --map trap=NAME, if that extension is really the trap position)"
        return MissingOption(message, "--stiffness", "K")
    if start.protocol == "hopping" and len(columns) == 1:
        message = f"{name} does not say what its one column holds; give --columns force or --columns extension"
        return MissingOption(message, "--columns", "NAME")
    resting = "; for a trap at rest give --protocol hopping"
    if len(columns) == 1 and present == ["extension"]:
        message = f"{name} has the extension alone, but this method needs the trap position too; add it as a column, "
        return MissingOption(f"{message}or if the trap moved steadily give --velocity{resting}", "--velocity", "V")
    if len(columns) == 1:
        message = f"{name} has one column, but two of trap, extension and force are needed; add the trap position, "
        return MissingOption(f"{message}or for a force at a steady speed give --velocity{resting}", "--velocity", "V")
    if not any(column.name for column in columns) and options.columns is None:
        message = f"{name} has {len(columns)} columns and no header; name them in order with --columns, "
        message += "from trap, extension, force, time, segment and _"
        if columns[0].fault:
            message += " (a list of windows goes after --windows)"
        return MissingOption(message, "--columns", "NAMES")
    if has_time_and_force and len(columns) == 2:
        message = f"{name} has time and force alone; give the trap's speed with --velocity{resting}"
        return MissingOption(message, "--velocity", "V")
    if start.protocol == "hopping":
        message = f"{name} has no column known as force or extension; choose with --map force=NAME or extension=NAME"
        return MissingOption(message, "--map", "force=NAME")

    needed = ("trap", "force" if start.protocol == "pulling" else "extension")
    missing = [channel for channel in needed if channel not in present]
    arguments = [word for channel in missing for word in ("--map", f"{channel}=NAME")]
    message = f"{name} has no column known as {' or '.join(missing)}; choose with {' '.join(arguments)}"
    if has_time_and_force:
        message += ", or give --velocity"
    return MissingOption(message, *arguments)
