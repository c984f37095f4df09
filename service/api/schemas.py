"""Bodies, for OpenAPI. Routes read their own bodies, so that sizes are checked before parsing."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field
from pydantic.json_schema import models_json_schema

from ...protocol.fields import Document, Number, Positive
from ...protocol.limits import MAX_CHANNELS, MAX_SEQ
from ...protocol.logbook import NotesText, Reason, Tags
from ...protocol.messages import Start, Stop
from ...protocol.protocols import Settings
from ...protocol.units import Units
from ..uploads.documents import Plan

BINARY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
CSV = {"text/csv": {"schema": {"type": "string"}}}


class Samples(BaseModel):
    """A block of the run's table: an array for each channel, all of one length, in the run's units."""

    type: Literal["samples"]
    seq: Annotated[int, Field(ge=1, le=MAX_SEQ)]
    data: dict[str, list[float | None]] = Field(min_length=1, max_length=MAX_CHANNELS)


class Reasoned(Document):
    reason: Reason | None = Field(default=None, description="Kept in the run's history")


class Changes(Reasoned):
    """Only what is named changes. Keys under `settings` are merged, and null puts one back to its default."""

    temperature: Number | None = None
    stiffness: Positive | None = None
    sample_rate: Positive | None = None
    units: Units | None = None
    settings: Settings | None = None


class Exclusion(Reasoned):
    excluded: bool = Field(strict=True)


class NotesAndTags(Document):
    """Only what is named changes."""

    notes: NotesText | None = None
    tags: Tags | None = None


class SampleRange(BaseModel):
    """`start` is the index of the first sample. Values are in the run's own units."""

    start: int
    data: dict[str, list[int | float | None]]


class Cause(BaseModel):
    """`message` names the cause and the fix; `code` is for programs.

    A refusal of settings also has `causes`: each field at fault, with what is wrong with it.
    """

    code: str
    message: str
    causes: list[tuple[str, str]] = []


class Error(BaseModel):
    error: Cause


def request_body(*models: type[BaseModel], binary: bool = False) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    choices = [{"$ref": f"#/components/schemas/{model.__name__}"} for model in models]
    content: dict[str, Any] = {}
    if choices:
        content["application/json"] = {"schema": {"anyOf": choices} if len(choices) > 1 else choices[0]}
    return {"requestBody": {"required": True, "content": content | (BINARY if binary else {})}}


def body_schemas() -> dict[str, Any]:
    models = [(model, "validation") for model in (Start, Samples, Stop, Changes, Exclusion, NotesAndTags, Plan, Error)]
    return models_json_schema(models, ref_template="#/components/schemas/{model}")[1]["$defs"]  # pyright: ignore[reportArgumentType]


def simplify_pairs(schema: Any) -> None:
    """Describe a pair of like things as an array of two. Many tools that read OpenAPI fail on `prefixItems`."""
    if isinstance(schema, list):
        for part in schema:
            simplify_pairs(part)
    elif isinstance(schema, dict):
        items = schema.get("prefixItems")
        if items and all(item == items[0] for item in items):
            schema["items"] = schema.pop("prefixItems")[0]
        for part in schema.values():
            simplify_pairs(part)
