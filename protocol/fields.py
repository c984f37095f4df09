"""The fields that users fill in, and how one declaration serves an option, a form and the manual."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.fields import FieldInfo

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

Kind = Literal[
    "flag", "whole", "number", "text", "span", "indices", "model", "quantity", "path", "paths", "names", "pairs"
]
"""What is typed for a field. A `quantity` is a number with any unit, `names` are of columns, `pairs` are KEY=VALUE."""


class Document(BaseModel):
    """Written by a user, so a misspelt key is refused rather than ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True, eq=False)
class Control:
    """How a field is offered to people: as an option, on a form and in the manual. It goes in the `Annotated` type.

    `unit` may hold {length} and {force}, which stand for the run's own units. `blank` says what no value means.
    `example` is a value as it is typed after the option, and `choices` gives the words for each value on offer.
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
    everyday: bool = False  # the page that opens files shows it without being unfolded
    kind: Kind | None = None  # where the type does not tell
    metavar: str = ""  # what stands for the value in a command's help, where the kind and the unit do not tell
    without: Collection[str] = ()  # for a setting of the kind `model`: the parts that it does not use
    models: Collection[str] = ()  # for a part of such a setting: the models that take it, if not all do
    supplied_by: Collection[str] = ()  # for such a part: the models that have a value of their own for it

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return handler(schema) | {"title": self.label} | ({"description": self.help} if self.help else {})


@dataclass(frozen=True)
class Offered:
    """A field that has a `Control`.

    `models` are the documents that a field of the kind `model` may hold. `allowed` lists the values of a `Literal`.
    """

    key: str
    control: Control
    kind: Kind
    default: Any
    models: tuple[type[BaseModel], ...] = ()
    allowed: tuple[Any, ...] = ()

    @property
    def flag(self) -> str:
        """The option of the commands, such as `--bin-width`."""
        return "--" + self.key.replace("_", "-")

    @property
    def choices(self) -> Mapping[Any, str]:
        """The words for each value on offer, or for each model. The model None is one that has no name."""
        values = self.allowed or [name for model in self.models for name in _names_of(model) if name]
        return self.control.choices or {value: str(value) for value in values}

    def parts(self) -> list["ModelPart"]:
        """The fields of the `models`, each once. Those that are inherited come last."""
        parts: dict[str, ModelPart] = {}
        inherited = set()
        for model in self.models:
            for key, each in offered(model).items():
                names = [name for name in _names_of(model) if name in (each.control.models or [name])]
                parts.setdefault(key, ModelPart(each, [])).models.extend(names)
                if key not in model.__annotations__:
                    inherited.add(key)
        return [parts[key] for key in sorted(parts, key=inherited.__contains__) if key not in self.control.without]


class ModelPart(NamedTuple):
    """One field of a setting of the kind `model`, with the names of the `models` that take it."""

    field: Offered
    models: list[str | None]


def offered(document: type) -> dict[str, Offered]:
    """The fields that people fill in, by key, of a pydantic model or a dataclass."""
    if issubclass(document, BaseModel):
        infos = document.model_fields
    else:
        infos = {each.name: FieldInfo.from_annotation(each.type) for each in fields(document)}  # pyright: ignore
    found = {}
    for key, info in infos.items():
        for control in (each for each in info.metadata if isinstance(each, Control)):
            members = list(_members(info.annotation))
            allowed = tuple(value for each in members if get_origin(each) is Literal for value in get_args(each))
            types = [type(allowed[0])] if allowed else [get_origin(each) or each for each in members]
            models = tuple(each for each in types if issubclass(each, BaseModel))
            kind = control.kind or ("model" if models else _KINDS[types[0]])
            default = None if info.is_required() else info.default
            found[key] = Offered(key, control, kind, default, models, allowed)
    return found


_KINDS: dict[type, Kind] = {bool: "flag", int: "whole", float: "number", str: "text", tuple: "span", list: "indices"}


def _members(annotation: Any) -> Iterator[Any]:
    """The types that a union allows, but for None."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _members(arguments[0])
    elif origin in (Union, UnionType):
        yield from (each for argument in arguments for each in _members(argument))
    elif annotation is not NoneType:
        yield annotation


def _names_of(model: type[BaseModel]) -> list[str | None]:
    """The values that a document's key `model` may have."""
    if (info := model.model_fields.get("model")) is None:
        return [None]
    names = [name for literal in _members(info.annotation) for name in get_args(literal)]
    return [*names, None] if info.default is None else names
