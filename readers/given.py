"""Options as a user gives them, in a command's text or in Python's own types, turned into `Options`."""

from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from ..protocol.fields import Kind, Offered
from ..protocol.protocols import Settings
from ..protocol.wording import say
from .options import OPTIONS, Options
from .source import ReadError


def parse_options(given: Mapping[str, Any]) -> Options:
    """Names are those of the command's options, with underscores. Those of the analysis are gathered into `settings`.

    None counts as not given. Raises a `ReadError` for a name or a value that cannot be used.
    """
    known = [*OPTIONS, *Settings.model_fields, "settings"]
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


def _parsed(name: str, value: Any) -> Any:
    """A value of a kind that has no parser is left for the readers to judge."""
    option = OPTIONS.get(name)
    return _PARSERS[option.kind](option, value) if option and option.kind in _PARSERS else value


def _refusal(option: Offered, template: str, **values: Any) -> ReadError:
    """The template follows the option's name."""
    return ReadError(say("`{flag}`" + template, flag=option.flag, **values))


def _as_texts(value: Any) -> list[str]:
    """An option that may be repeated is one value or a list of them."""
    is_one = isinstance(value, str) or not isinstance(value, Iterable)
    return [str(each) for each in ([value] if is_one else value)]


def _text(option: Offered, value: Any) -> str:
    if option.allowed and value not in option.allowed:
        raise _refusal(option, ": {value!r} is not known; use {known}", value=value, known=" or ".join(option.allowed))
    return str(value)


def _number(option: Offered, text: str | float) -> float:
    try:
        return float(str(text).replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        unit = option.control.unit.replace("{length}", "`--length-unit`").replace("{force}", "`--force-unit`")
        in_unit = "" if unit in ("", "×") else f", in {unit}"
        template = ": {text!r} is not a plain number; write it with a decimal point" + in_unit
        raise _refusal(option, template, text=text) from None


def _whole_number(option: Offered, text: str | int) -> int:
    try:
        return int(str(text).replace("\N{MINUS SIGN}", "-").removesuffix(".0"))
    except ValueError:
        raise _refusal(option, ": {text!r} is not a whole number", text=text) from None


def _span(option: Offered, value: Any) -> tuple[float, ...]:
    ends = value.split() if isinstance(value, str) else _as_texts(value)
    if len(ends) != 2:
        raise _refusal(option, " takes two numbers, the low end and the high end")
    return tuple(_number(option, end) for end in ends)


def _indices(option: Offered, value: Any) -> list[int]:
    indices = ",".join(_as_texts(value)).replace(",", " ").split()
    if not all(index.isdecimal() for index in indices):
        raise _refusal(option, " takes indices from 0, as in `{flag} 3,17`")
    return [int(index) for index in indices]


def _pairs(option: Offered, value: Any) -> dict[str, str]:
    if isinstance(value, Mapping):
        return dict(value)
    pairs: dict[str, str] = {}
    for entry in _as_texts(value):
        key, equals, text = (piece.strip() for piece in entry.partition("="))
        if not equals:
            raise _refusal(option, ": {entry!r} is not of the form KEY=VALUE; see `--help`", entry=entry)
        if pairs.setdefault(key, text) != text:
            raise _refusal(option, " gives {key} twice; keep one", key=key)
    return pairs


def _model(option: Offered, value: Any) -> Any:
    """`wlc,contour_length=340,...` as the setting's document."""
    if not isinstance(value, str):
        return value
    first, *others = value.split(",")
    given = _pairs(option, [first if "=" in first else f"model={first}", *others])
    pairs = {key.replace("-", "_"): text for key, text in given.items()}
    types = {"model": str} | {part.key: _PART_TYPES.get(part.kind, float) for part, _ in option.parts()}
    try:
        return {key: types.get(key, float)(text) for key, text in pairs.items()}
    except ValueError:
        template = ": every value but the model must be a number, and a count must be a whole one"
        raise _refusal(option, template) from None


_PART_TYPES: dict[Kind, type] = {"whole": int, "text": str}
_PARSERS: dict[Kind, Callable[[Offered, Any], Any]] = {
    "text": _text,
    "number": _number,
    "whole": _whole_number,
    "span": _span,
    "indices": _indices,
    "pairs": _pairs,
    "model": _model,
}
