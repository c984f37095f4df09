"""The fields that users fill in, and how one declaration serves an option, a form and the manual."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from .limits import MAX_SEGMENTS


def as_whole_number(value: Any) -> Any:
    """LabVIEW and others write every number with a point, so 1.0 stands for 1."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_list(value: Any) -> Any:
    """MATLAB writes an array of one as a bare number."""
    return [value] if type(value) in (int, float) else value


Number = Annotated[float, Field(strict=True, ge=-1e15, le=1e15)]
Positive = Annotated[float, Field(strict=True, ge=1e-30, le=1e15)]
Index = Annotated[int, Field(strict=True, ge=0, lt=2**63), BeforeValidator(as_whole_number)]
Indices = Annotated[list[Index], Field(max_length=MAX_SEGMENTS), BeforeValidator(_as_list)]

Kind = Literal["flag", "whole", "number", "text", "span", "indices", "model"]


class Document(BaseModel):
    """Written by a user, so a misspelt key is refused rather than ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True, eq=False)
class Control:
    """How a field is offered to people. It goes in the field's `Annotated` type.

    `unit` may hold {length} and {force}, which stand for the run's own units. `blank` says what no value means.
    `example` is a value as it is typed after the option, and `choices` gives the words for each allowed value.
    `misplaced` says who objects where a run's protocol has no such setting: the readers with a `warning` or an
    `error`, or the `service` too.
    """

    label: str
    help: str = ""
    _: KW_ONLY
    group: str = ""
    unit: str = ""
    blank: str = ""
    example: str = ""
    choices: Mapping[Any, str] = field(default_factory=dict)
    misplaced: Literal["warning", "error", "service"] = "warning"

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return handler(schema) | {"title": self.label} | ({"description": self.help} if self.help else {})


@dataclass(frozen=True)
class Offered:
    """A field that has a `Control`. `models` are the documents that a field of the kind `model` may hold."""

    key: str
    control: Control
    kind: Kind
    default: Any
    models: tuple[type[BaseModel], ...] = ()


def offered(document: type[BaseModel]) -> dict[str, Offered]:
    """The fields of a document that people fill in, by key."""
    fields = {}
    for key, info in document.model_fields.items():
        for control in (each for each in info.metadata if isinstance(each, Control)):
            types = tuple(_types_in(info.annotation))
            models = tuple(each for each in types if issubclass(each, BaseModel))
            default = None if info.is_required() else info.default
            fields[key] = Offered(key, control, "model" if models else _KINDS[types[0]], default, models)
    return fields


_KINDS: dict[type, Kind] = {bool: "flag", int: "whole", float: "number", str: "text", tuple: "span", list: "indices"}


def _types_in(annotation: Any) -> Iterator[type]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _types_in(arguments[0])
    elif origin in (Union, UnionType):
        yield from (each for argument in arguments for each in _types_in(argument))
    elif origin is Literal:
        yield type(arguments[0])
    elif annotation is not NoneType:
        yield origin or annotation
