"""What the user says about the files. Each option is declared here, for the commands, Python and the Open page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Annotated, Any, Literal

from ..protocol.fields import Control, offered
from ..protocol.messages import SETTINGS, Start
from ..protocol.protocols import DEFAULT_PROTOCOL, PROTOCOLS, ProtocolName
from ..protocol.settings import ANALYSIS, GROUPS

Pattern = str | PathLike[str]

FILES, COLUMNS = "Which files, and how they are written", "Columns and units"


def _quantity(key: str, **changes: Any) -> Control:
    """The control of a start message's field, for a value that may be written with its unit."""
    return replace(offered(Start)[key].control, kind="quantity", **changes)


def _unit(label: str, help: str, *units: str) -> Control:
    """The first of the `units` is the default. Others than these may be typed."""
    return Control(label, help, group=COLUMNS, blank=units[0], choices={unit: unit for unit in units}, metavar="UNIT")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `workscape analyze`, under the same names. None leaves the choice to the file."""

    protocol: Annotated[
        ProtocolName | None,
        Control(
            "Protocol",
            "The kind of experiment, unless the files say.",
            group=ANALYSIS,
            blank=DEFAULT_PROTOCOL,
            choices={name: protocol.label for name, protocol in PROTOCOLS.items()},
            everyday=True,
            metavar="NAME",
        ),
    ] = None
    temperature: Annotated[
        float | str | None,
        _quantity("temperature", help="Needed unless the file has it.", example="298 or 25C", everyday=True),
    ] = None
    stiffness: Annotated[
        float | str | None, _quantity("stiffness", example="0.1 or 0.1pN/nm", metavar="K", everyday=True)
    ] = None
    sample_rate: Annotated[
        float | str | None, _quantity("sample_rate", help="For files with no time column.", example="10000 or 10kHz")
    ] = None

    forward: Annotated[
        Pattern | Sequence[Pattern],
        Control("Forward", "Files of forward pulls. Put the glob in quotes.", group=FILES, kind="paths"),
    ] = ()
    reverse: Annotated[
        Pattern | Sequence[Pattern], Control("Reverse", "Files of reverse pulls.", group=FILES, kind="paths")
    ] = ()
    windows: Annotated[
        Pattern | None,
        Control("List of windows", "Umbrella windows, a line each: path, centre, stiffness.", group=FILES, kind="path"),
    ] = None
    part: Annotated[
        str | None, Control("Part", "One sheet, curve or group of a file that has several.", group=FILES)
    ] = None
    skip: Annotated[
        float | None,
        Control("Skip", "Drop each file's samples before this time, in the file's unit.", group=FILES, metavar="TIME"),
    ] = None
    encoding: Annotated[
        str | None, Control("Encoding", "The legacy code page of a text file.", group=FILES, example="cp850")
    ] = None
    decimal: Annotated[
        Literal["point", "comma"] | None,
        Control(
            "Decimal mark",
            "Where 1,234 could be read two ways.",
            group=FILES,
            blank="as found",
            choices={"point": "Point", "comma": "Comma"},
        ),
    ] = None

    columns: Annotated[
        str | Sequence[str] | None,
        Control(
            "Columns", "Each column in order, _ to skip one.", group=COLUMNS, example="_,trap,time,force", kind="names"
        ),
    ] = None
    map: Annotated[
        Mapping[str, str | int],
        Control(
            "Columns",
            "A channel's column, by name or number (#3); _ for none.",
            group=COLUMNS,
            kind="pairs",
            metavar="CHANNEL=NAME",
        ),
    ] = field(default_factory=dict)
    unit: Annotated[
        Mapping[str, str],
        Control(
            "Column unit",
            "One column's unit, whatever the file says.",
            group=COLUMNS,
            kind="pairs",
            metavar="CHANNEL=UNIT",
        ),
    ] = field(default_factory=dict)
    length_unit: Annotated[
        str | None,
        _unit(
            "Length unit",
            "For lengths that name no unit, typed or in a column.",
            "nm",
            "um",
            "m",
            "angstrom",
            "deg",
            "rad",
        ),
    ] = None
    force_unit: Annotated[
        str | None,
        _unit(
            "Force unit", "For forces that name no unit, typed or in a column.", "pN", "nN", "N", "kJ/mol/nm", "kT/nm"
        ),
    ] = None
    time_unit: Annotated[
        str | None, _unit("Time unit", "For a time column that names no unit.", "s", "ms", "us", "ns", "ps")
    ] = None
    energy_unit: Annotated[
        str | None, _unit("Energy unit", "For the stiffness in a list of windows.", "kT", "kJ/mol", "kcal/mol")
    ] = None
    velocity: Annotated[
        float | None,
        Control(
            "Velocity",
            "For files with no trap position: trap = velocity * time.",
            group=COLUMNS,
            unit="{length} per unit of the file's time",
            metavar="V",
        ),
    ] = None
    trap_start: Annotated[
        float | None, Control("Trap start", "With a velocity: where the trap begins.", group=COLUMNS, unit="{length}")
    ] = None

    settings: Mapping[str, Any] = field(default_factory=dict)


_declared = offered(Options) | SETTINGS
_groups = list(dict.fromkeys([FILES, COLUMNS, *GROUPS, *(each.control.group for each in _declared.values())]))
OPTIONS = dict(sorted(_declared.items(), key=lambda item: _groups.index(item[1].control.group)))
"""Everything that may be said when files are opened, group by group: the fields of `Options`, and the settings."""
