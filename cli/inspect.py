"""`workscape inspect`: what a file holds, and how to analyse it."""

import os
import shlex
import subprocess
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .common.errors import fail
from .common.file_options import GivenOptions, reading_options, with_file_options

if TYPE_CHECKING:
    from ..readers.options import Options


@with_file_options
def inspect(given: GivenOptions) -> None:
    """List a file's columns with their ranges, and its calibration, and print the analyze command to use."""
    from ..readers.assembly.files import find_files, given_patterns
    from ..readers.assembly.windows import read_windows
    from ..readers.findings import Notes
    from ..readers.formats.detection import is_export
    from ..readers.source import ReadError, protocol_named
    from .common.listing import print_export, print_file

    try:
        given = _with_windows(given)
        options = reading_options(given)
        windows = read_windows(options, Notes()) if options.windows else None
        files = windows.files if windows else find_files(given_patterns(given.get("files", []), options))
        if is_export(files[0].path):
            print_export(files[0].path)
        else:
            print_file(files[0].path, len(files), options)
        if "files" in given and protocol_named(options.protocol).has_directions:
            given = _with_directions(given, [file.path for file in files])
    except ReadError as error:
        fail(error)
    lacks_energy_unit = windows and not windows.stiffness_unit and not options.energy_unit
    _advise(given, ["--energy-unit", "UNIT"] if lacks_energy_unit else [])


def _instead_of_files(given: GivenOptions, **options: Any) -> GivenOptions:
    return options | {name: value for name, value in given.items() if name != "files"}


def _with_windows(given: GivenOptions) -> GivenOptions:
    """A lone file whose first column is not numbers may be a list of windows."""
    from ..readers.assembly.windows import read_windows
    from ..readers.findings import Notes
    from ..readers.formats.detection import open_source
    from ..readers.source import ReadError

    files, options = given.get("files", []), reading_options(given)
    if len(files) == 1 and not options.windows and (path := Path(files[0]).expanduser()).is_file():
        with suppress(ReadError):
            if open_source(path, Notes(), options).columns[0].fault:
                read_windows(replace(options, windows=path), Notes())
                return _instead_of_files(given, windows=files[0])
    return given


def _with_directions(given: GivenOptions, paths: list[Path]) -> GivenOptions:
    """Two series of files may be the two directions. They are offered as such where their names say which is which."""
    from ..figures.terminal import wrapped
    from ..readers.assembly.families import two_families

    if not (families := two_families(paths)):
        return given
    one, other = families
    text = f"The files form two series: {len(one.paths)} named {one.glob} and {len(other.paths)} named {other.glob}. "
    if one.direction:
        text += "By their names, the first are forward (unfolding) pulls and the second reverse; check that this is so."
        given = _instead_of_files(given, forward=[one.glob], reverse=[other.glob])
        if others := len(paths) - len(one.paths) - len(other.paths):
            text += f" The command leaves out the other files, of which there are {others}."
    else:
        text += "If they are the two directions of pulling, give them as --forward and --reverse instead."
    print("\nDirections", wrapped(text), sep="\n")
    return given


def _try_options(files: list[str], options: "Options") -> tuple[list[str], list[str], list[str]]:
    """What would be read, the readers' complaints, and the arguments that would meet those.

    A missing temperature or stiffness gets a stand-in, so that whatever else is missing shows as well.
    """
    from ..figures.reading import reading_lines
    from ..readers.assembly.recording import open_recording, reading_to_show
    from ..readers.quantities import STAND_IN_TEMPERATURE
    from ..readers.source import MissingOption, ReadError

    complaints: list[str] = []
    placeholders: list[str] = []
    stand_ins = {"--temperature": {"temperature": STAND_IN_TEMPERATURE}, "--stiffness": {"stiffness": 1.0}}
    while True:
        try:
            recording = open_recording(files, options)
        except ReadError as error:
            complaints.append(str(error))
            arguments = error.arguments if isinstance(error, MissingOption) else ()
            placeholders += arguments
            if not arguments or arguments[0] not in stand_ins:
                return [], complaints, placeholders
            options = replace(options, **stand_ins.pop(arguments[0]))
        else:
            return reading_lines(reading_to_show(recording)), complaints, placeholders


def _advise(given: GivenOptions, further_placeholders: list[str]) -> None:
    """Print the analyze command, with a placeholder for each option that is missing."""
    from ..figures.terminal import wrapped

    options = reading_options(given)
    notes, complaints, placeholders = _try_options(given.get("files", []), options)
    for title, lines in (("Notes", notes), ("Still needed", complaints)):
        if lines:
            print(f"\n{title}", *map(wrapped, lines), sep="\n")
    placeholders += further_placeholders
    words = ["workscape", "analyze"]
    for name, value in given.items():
        words += _as_arguments(name, value)
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    print("\nTo analyse it" + (", fill in the capitals:" if placeholders else ":"))
    print(" ", quote([*words, *placeholders]))


def _as_arguments(name: str, value: Any) -> list[str]:
    """An option as the user would type it."""
    from ..readers.source import flag

    option = str(flag(name))
    if name == "files":
        return value
    if isinstance(value, bool):
        return [option if value else option.replace("--", "--no-")]
    if isinstance(value, list):
        return [word for each in value for word in (option, each)]
    return [option, *map(str, value if isinstance(value, tuple) else [value])]
