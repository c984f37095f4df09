"""What the user says about the files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal

from ..protocol.protocols import ProtocolName

Pattern = str | PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `workscape analyze`, under the same names. None leaves the choice to the file.

    A temperature, stiffness or sample rate may be text with a unit, such as "25C".
    """

    protocol: ProtocolName | None = None
    temperature: float | str | None = None
    stiffness: float | str | None = None
    sample_rate: float | str | None = None
    length_unit: str | None = None
    force_unit: str | None = None
    time_unit: str | None = None
    columns: str | Sequence[str] | None = None
    map: Mapping[str, str | int] = field(default_factory=dict)
    unit: Mapping[str, str] = field(default_factory=dict)
    forward: Pattern | Sequence[Pattern] = ()
    reverse: Pattern | Sequence[Pattern] = ()
    velocity: float | None = None
    trap_start: float | None = None
    windows: Pattern | None = None
    energy_unit: str | None = None
    skip: float | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    part: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
