"""A named row of numbers in a binary file, and how arrays and their properties become such rows."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...protocol.wording import say
from ..names import simplified, split_heading, standard_unit
from ..source import Calibration, Column, ReadError, decoded
from ..units import conversion_factor, is_unit_of

NUMERIC_KINDS = "fiub"  # NumPy's letters for floats, signed and unsigned integers, and booleans
_MOST_COLUMNS = 64  # a matrix that is larger both ways is an image, not a table
_MOST_LISTED = 6  # names in a message
_UNIT_PROPERTIES = {"unitstring", "niunitdescription", "unit", "units", "yunit", "yunits", "wfyunitstring", "unitlabel"}
_VOLTS = {"v", "volt", "volts", "mv"}

Loader = Callable[[Any, Any], np.ndarray]
"""Takes the open file and an index, as NumPy would take it."""


@dataclass(frozen=True)
class Vector:
    """`group` is the folder that it lies in. Where it has a clock, sample i is at `start` + i `step`, in s."""

    column: Column
    length: int
    load: Loader
    group: str = ""
    step: float | None = None
    start: float = 0.0
    calibration: Calibration = field(default_factory=Calibration)
    own_name: str | None = None  # where the file does not call it group/name

    @property
    def full_name(self) -> str:
        return self.own_name or "/".join(filter(None, [self.group, self.column.name]))


def vectors_of(name: str, array: Any, load: Loader, group: str = "", unit: str | None = None) -> list[Vector]:
    """The columns of a vector, a matrix or an array of records. A single number, text or an image has none."""
    shape, dtype = array.shape or (), array.dtype
    if len(shape) == 1 and dtype.names:
        folder = "/".join(filter(None, [group, name]))
        return [
            Vector(Column(key, unit or split_heading(key)[1]), shape[0], _field_loader(load, key), folder)
            for key in dtype.names
            if dtype[key].kind in NUMERIC_KINDS
        ]
    if dtype.kind not in NUMERIC_KINDS or max(shape, default=0) < 2:
        return []
    unit = unit or split_heading(name)[1]
    if len(shape) == 1:
        return [Vector(Column(name, unit), shape[0], load, group)]
    if len(shape) > 2 or min(shape) > _MOST_COLUMNS:
        return []
    return [
        Vector(Column(name if min(shape) == 1 or not name else f"{name}[{index + 1}]", unit), max(shape), line, group)
        for index, line in enumerate(line_loaders(shape, load))
    ]


def _field_loader(load: Loader, key: str) -> Loader:
    return lambda file, rows: load(file, rows)[key]


def line_loaders(shape: tuple[int, ...], load: Loader) -> list[Loader]:
    """A loader for each line of a matrix. Samples run along the longer axis."""
    if shape[0] >= shape[1]:
        return [lambda file, rows, index=index: load(file, (rows, index)) for index in range(shape[1])]
    return [lambda file, rows, index=index: load(file, (index, rows)) for index in range(shape[0])]


def held(array: np.ndarray) -> Loader:
    """The loader of an array that is in memory."""
    return lambda _, index: array[index]


def property_text(value: Any) -> str:
    """A property as text. Some programs store it as bytes, or in an array of one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return decoded(value).strip("\0 ")


def stated_unit(name: str, properties: Mapping[str, Any]) -> str | None:
    """The unit that a channel's properties and name give.

    Where they disagree it is, for example, "V or pN". That is no known unit, so the user is asked.
    """
    stated = [property_text(properties[key]) for key in properties if simplified(key) in _UNIT_PROPERTIES]
    stated = [unit for unit in stated if unit]
    in_name = split_heading(name)[1]
    if in_name and (not stated or standard_unit(in_name) or is_volts(in_name)):
        stated.append(in_name)
    distinct = {"V" if is_volts(unit) else standard_unit(unit) or unit: unit for unit in stated}
    return " or ".join(distinct.values()) or None


def is_volts(unit: str | None) -> bool:
    """Whether a unit is volts, also where it is one of several units that `stated_unit` found."""
    return any(each.casefold() in _VOLTS for each in (unit or "").split(" or "))


def seconds_in(unit: str) -> float | None:
    """The size of the unit of a channel's clock, which is s unless it is named. None if it is no unit of time."""
    if not unit:
        return 1.0
    if not is_unit_of("time", unit):
        return None
    return conversion_factor("time", standard_unit(unit) or "s", "s", temperature=0)


def listed(names: Iterable[str]) -> str:
    """The first few names, for a message."""
    quoted = [repr(name) for name in names]
    rest = len(quoted) - _MOST_LISTED
    return ", ".join(quoted[:_MOST_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


def no_such_part(file_name: str, noun: str, wanted: str, parts: Iterable[str]) -> ReadError:
    """The error for a `--part` that names none of a file's groups or curves."""
    template = "{file} has no {noun} {wanted!r} for `--part`; it has {parts}"
    return ReadError(say(template, file=file_name, noun=noun, wanted=wanted, parts=listed(parts) or "none"))
