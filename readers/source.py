"""What every format's reader gives: named columns, calibration, and the samples a block at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..protocol.declaration import Protocol
from ..protocol.protocols import DEFAULT_PROTOCOL, PROTOCOLS
from ..protocol.wording import Term, Text, as_text, say
from .findings import Notes

CALIBRATION_UNITS = {"temperature": "K", "stiffness": "pN/nm", "sample_rate": "Hz"}
ZERO_CELSIUS = 273.15  # K
NEWTON_PER_METRE = 1e3  # pN/nm
ROWS_AT_ONCE = 131072
Arrays = dict[str, np.ndarray]


class ReadError(ValueError):
    """A file cannot be read as asked. The message names the cause and the option that settles it."""

    @property
    def text(self) -> Text:
        """The message, with the options marked where it was made by `say`."""
        return as_text(self.args[0] if self.args else "")


class MissingOption(ReadError):
    """One thing must be supplied. `arguments` would supply it, once their capitals are filled in."""

    def __init__(self, message: str, *arguments: str) -> None:
        super().__init__(message)
        self.arguments = arguments


def flag(option: str, value: str = "") -> Text:
    """An option as it is typed, such as `--force-sign -1` for force_sign, marked as `say` would mark it."""
    return Text([Term(text=f"--{option.replace('_', '-')} {value}".rstrip(), option=option)])


def protocol_named(name: str | None) -> Protocol:
    """The protocol that the option names, or else the default one."""
    if name and name not in PROTOCOLS:
        *others, last = map(repr, PROTOCOLS)
        raise ReadError(say("`--protocol`: must be {others} or {last}", others=", ".join(others), last=last))
    return PROTOCOLS[name or DEFAULT_PROTOCOL]


@dataclass(frozen=True)
class Column:
    """`unit` is as the file spells it.

    `sign` turns the instrument's convention into ours. A `deflection` times the stiffness is a force.
    `fault` says why the column cannot be used as numbers, and `holds` what it has instead.
    """

    name: str
    unit: str | None = None
    sign: int = 1
    deflection: bool = False
    fault: str | None = None
    holds: Literal["numbers", "labels", "nothing"] = "numbers"
    detail: str = ""


@dataclass
class Calibration:
    """A file's calibration, in K, pN/nm and Hz. `origin` says where in the file each came from.

    `filtered` says that the chosen columns were averaged or interpolated, by the instrument or by the reader, so that
    their scatter is not the bead's own. It is settled by the time that `Source.calibration_for` returns.
    """

    temperature: float | None = None
    stiffness: float | None = None
    sample_rate: float | None = None
    filtered: bool = False
    origin: dict[str, str] = field(default_factory=dict)

    def set_if_valid(self, quantity: str, value: Any, origin: str, *, scale: float = 1.0, shift: float = 0.0) -> None:
        """Keep a file's value, unless it is missing, not a number or not positive, or one is held already."""
        try:
            converted = float(value) * scale + shift
            number = float(f"{converted:.12g}")  # without the conversion's rounding error
        except (TypeError, ValueError):
            return
        if 0 < number < np.inf and getattr(self, quantity) is None:
            setattr(self, quantity, number)
            self.origin[quantity] = origin


class Source(ABC):
    """One open file. `progress` is the share of it that `blocks` has read.

    `chosen`, here and throughout the readers, gives each channel's index in `columns`.
    """

    format: str

    def __init__(self, path: Path, notes: Notes) -> None:
        self.path = path
        self.notes = notes
        self.columns: list[Column] = []
        self.calibration = Calibration()
        self.progress = 0.0

    def suggest_columns(self, chosen: Mapping[str, int]) -> dict[str, int] | None:
        """Columns for further channels, where the format knows better than their names would tell."""
        return None

    def calibration_for(self, chosen: Mapping[str, int]) -> Calibration:
        """The calibration that belongs to these columns."""
        return self.calibration

    def first_value(self, index: int) -> float | None:
        """A column's first number, where that is cheap to tell."""
        return None

    @abstractmethod
    def blocks(self, chosen: Mapping[str, int]) -> Iterator[Arrays]:
        """The columns at these positions, by channel, in the file's own units."""


def row_count(table: Mapping[str, np.ndarray]) -> int:
    """0 for a table with no channels."""
    return len(next(iter(table.values()), ()))


def import_library(name: str, path: Path) -> Any:
    """Import what an instrument format needs."""
    try:
        return import_module(name)
    except ImportError:
        raise ReadError(
            f'{path.name} needs the instrument formats; install them with: pip install "workscape[files]" '
            '(in a checkout: pip install ".[files]")'
        ) from None


def decoded(value: Any) -> str:
    """A name or note that a binary format stores as bytes."""
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode("utf-8")
    except UnicodeDecodeError:
        return value.decode("cp1252", errors="replace")
