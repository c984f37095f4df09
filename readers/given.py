"""Options as a user gives them, in a command's text or in Python's own types, turned into `Options`."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from ..protocol.protocols import Settings
from .options import Options
from .source import ReadError

# The options that take plain numbers, with what those are in.
_NUMBERS = {
    **dict.fromkeys(("bin_width", "period", "trap_start", "detector_noise", "range"), "--length-unit"),
    "velocity": "--length-unit per unit of the file's time",
    "skip": "the file's unit of time",
    "target_precision": "kT",
    "force_offset": "--force-unit",
    "force_scale": "",
}
_WHOLE_NUMBERS = ("force_sign", "trap_sign", "molecule", "states", "seed")
_WORDS = ("protocol", "length_unit", "force_unit", "time_unit", "energy_unit", "encoding", "decimal", "part")
_DECIMAL_MARKS = ("point", "comma")


def parse_options(given: Mapping[str, Any]) -> Options:
    """Names are those of the command's options, with underscores. Those of the analysis are gathered into `settings`.

    None counts as not given. Raises a `ReadError` for a name or a value that cannot be used.
    """
    known = [*(field.name for field in fields(Options)), *Settings.model_fields]
    for name in given:
        if name not in known:
            alike = get_close_matches(name, known, n=1)
            raise ReadError(f"there is no option {name!r}; " + (f"try {alike[0]}" if alike else "check its spelling"))
    values = {name: _parsed(name, value) for name, value in given.items() if value is not None}
    settings = dict(values.pop("settings", {}))
    for name in Settings.model_fields:
        if name in values and name in settings:
            raise ReadError(f"{name} is given twice, once inside settings; keep one")
        if name in values:
            settings[name] = values.pop(name)
    return Options(**values, settings=settings)


def _parsed(option: str, value: Any) -> Any:
    if option == "range":
        return _range(value)
    if option in _NUMBERS:
        return _number(option, value)
    if option in _WHOLE_NUMBERS:
        return _whole_number(option, value)
    if option in ("handles", "linker", "chain"):
        return _keys_and_numbers(option, value) if isinstance(value, str) else value
    if option in ("exclude", "restore"):
        return _indices(option, value)
    if option in ("map", "unit"):
        return dict(value) if isinstance(value, Mapping) else _pairs(option, _as_texts(value))
    if option == "decimal" and value not in _DECIMAL_MARKS:
        raise ReadError(f"--decimal: {value!r} is not known; use {' or '.join(_DECIMAL_MARKS)}")
    return str(value) if option in _WORDS else value


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _as_texts(value: Any) -> list[str]:
    """An option that may be repeated is one value or a list of them."""
    is_one = isinstance(value, str) or not isinstance(value, Iterable)
    return [str(each) for each in ([value] if is_one else value)]


def _number(option: str, text: str | float) -> float:
    try:
        return float(str(text).replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        unit = f", in {_NUMBERS[option]}" if _NUMBERS[option] else ""
        message = f"{_flag(option)}: {text!r} is not a plain number; write it with a decimal point{unit}"
        raise ReadError(message) from None


def _whole_number(option: str, text: str | int) -> int:
    try:
        return int(str(text).replace("\N{MINUS SIGN}", "-").removesuffix(".0"))
    except ValueError:
        raise ReadError(f"{_flag(option)}: {text!r} is not a whole number") from None


def _range(value: Any) -> tuple[float, ...]:
    ends = value.split() if isinstance(value, str) else _as_texts(value)
    if len(ends) != 2:
        raise ReadError("--range takes two numbers, the low end and the high end")
    return tuple(_number("range", end) for end in ends)


def _indices(option: str, value: Any) -> list[int]:
    indices = ",".join(_as_texts(value)).replace(",", " ").split()
    if not all(index.isdecimal() for index in indices):
        raise ReadError(f"--{option} takes indices from 0, as in --{option} 3,17")
    return [int(index) for index in indices]


def _pairs(option: str, entries: list[str]) -> dict[str, str]:
    if bad := [entry for entry in entries if "=" not in entry]:
        raise ReadError(f"--{option}: {bad[0]!r} is not of the form KEY=VALUE; see --help")
    pairs: dict[str, str] = {}
    for key, _, value in (entry.partition("=") for entry in entries):
        if pairs.setdefault(key.strip(), value.strip()) != value.strip():
            raise ReadError(f"--{option} gives {key.strip()} twice; keep one")
    return pairs


def _keys_and_numbers(option: str, text: str) -> dict[str, Any]:
    """`wlc,contour_length=340,...` as the setting's document."""
    first, *others = text.split(",")
    pairs = _pairs(option, [first if "=" in first else f"model={first}", *others])
    kinds = {"model": str, "bases": int, "residues": int}
    try:
        return {key.replace("-", "_"): kinds.get(key, float)(value) for key, value in pairs.items()}
    except ValueError:
        message = f"--{option}: every value but the model must be a number, and a count must be a whole one"
        raise ReadError(message) from None
