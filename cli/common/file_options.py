"""The options that `analyze`, `inspect` and `replay` share, made from their declarations."""

from collections.abc import Callable, Iterator
from functools import wraps
from inspect import Parameter, Signature, signature
from textwrap import wrap
from typing import Annotated, Any

from typer import Argument, Option

from ...protocol.fields import Kind, Offered
from ...protocol.protocols import PROTOCOLS, protocols_with
from ...readers.given import parse_options
from ...readers.options import OPTIONS, Options
from ...readers.source import ReadError
from .errors import fail

GivenOptions = dict[str, Any]
"""The shared options that the user gave, by name."""

# Any other kind is taken as text, a number too, so that a slip gets a plain message.
_TYPES: dict[Kind, Any] = {
    "flag": bool,
    "span": tuple[str, str],
    "indices": list[str],
    "paths": list[str],
    "pairs": list[str],
}
_METAVAR_BY_KIND: dict[Kind, str] = {
    "whole": "N",
    "text": "NAME",
    "span": "LOW HIGH",
    "indices": "INDEX,...",
    "model": "KEY=VALUE,...",
    "path": "FILE",
    "paths": "GLOB",
    "names": "NAMES",
}
_METAVAR_BY_UNIT = {"{length}": "LENGTH", "{force}": "FORCE", "×": "FACTOR", "K": "KELVIN"}
_WIDTH = 50  # characters of a line of help that is not wrapped for us
_FILES = Argument(metavar="[FILE]...", help="Files, folders or globs.", show_default=False)


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared options to a command, which gets those that were given as its first argument."""
    shared = {"files": Annotated[list[str] | None, _FILES]} | {key: _annotation(each) for key, each in OPTIONS.items()}

    @wraps(command)
    def run(**values: Any) -> None:
        given = {name: values.pop(name) for name in shared}
        command({name: value for name, value in given.items() if value is not None and value != []}, **values)

    # typer reads a command's options from its signature and annotations.
    parameters = [
        *(Parameter(key, Parameter.POSITIONAL_OR_KEYWORD, default=None, annotation=shared[key]) for key in shared),
        *list(signature(command).parameters.values())[1:],
    ]
    run.__dict__["__signature__"] = Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def reading_options(given: GivenOptions) -> Options:
    """The readers' options. One that cannot be used ends the command."""
    try:
        return parse_options({name: value for name, value in given.items() if name != "files"})
    except ReadError as error:
        fail(error)


def _annotation(option: Offered) -> Any:
    is_flag = option.kind == "flag"
    declared = Option(
        f"{option.flag}/--no-{option.flag[2:]}" if is_flag else option.flag,
        metavar=None if is_flag else _metavar(option),
        help=_help(option),
        show_default=False,
        rich_help_panel=option.control.group or None,
    )
    return Annotated[_TYPES.get(option.kind, str) | None, declared]


def _metavar(option: Offered) -> str:
    control = option.control
    by_unit = _METAVAR_BY_UNIT.get(control.unit, control.unit.upper() if control.unit.isalpha() else "NUMBER")
    return control.metavar or "|".join(map(str, option.allowed)) or _METAVAR_BY_KIND.get(option.kind, by_unit)


def _help(option: Offered) -> str:
    control, sentences = option.control, [option.control.help or f"{option.control.label}."]
    if control.choices and control.metavar:
        listed = (f"{value} (default)" if value == control.blank else str(value) for value in control.choices)
        sentences.append(f"One of {', '.join(listed)}.")
    elif option.kind != "flag" and not option.choices and option.default not in (None, []):
        sentences.append(f"Default: {str(option.default).removesuffix('.0')}.")
    if control.example and option.kind != "model":
        sentences.append(f"Example: {control.example}.")
    if 0 < len(protocols := protocols_with(option.key)) < len(PROTOCOLS):
        sentences.append(f"Only for {', '.join(protocols)}.")
    text = " ".join(sentences)
    return "\n".join([text, "", "\b", *_spellings(option)]) if option.kind == "model" else text  # \b keeps the lines


def _spellings(option: Offered) -> Iterator[str]:
    """A line for each model with the keys that it needs, and then the keys that may be added."""
    parts, optional = option.parts(), {}
    for model in option.choices or [None]:
        words = [model] if model and len(option.choices) > 1 else []
        for part in (part for part, models in parts if model in models):
            if part.default is not None or part.control.blank or model in part.control.supplied_by:
                optional[part.key] = None
            else:
                words.append(f"{part.key}={'N' if part.kind == 'whole' else 'X'}")
        yield ",".join(words)
    yield from wrap(f"Optional: {', '.join(optional)}.", _WIDTH) if optional else ()
