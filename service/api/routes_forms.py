"""The route that describes the dashboard's forms, from the declarations of protocols, settings and options."""

from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel

from ...protocol.fields import Kind, Offered, offered
from ...protocol.messages import SETTINGS, Start
from ...protocol.protocols import DEFAULT_PROTOCOL, PROTOCOLS, protocols_with
from ...protocol.settings import GROUPS
from ...readers.options import OPTIONS

router = APIRouter(prefix="/api/v1", tags=["service"])


class Choice(BaseModel):
    value: Any
    label: str


class FormField(BaseModel):
    """`unit` may hold {length} and {force}, which stand for the run's own units. `blank` says what no value means.

    A field of the kind `model` has `parts`, and its `choices` are the models, of which one may have null for a name.
    `models` are those that take a part, and those in `supplied_by` have a value of their own for it.
    """

    key: str
    kind: Kind
    label: str
    help: str
    group: str
    unit: str
    blank: str
    example: str
    everyday: bool
    default: Any
    choices: list[Choice]
    protocols: list[str]
    parts: list["FormField"]
    models: list[str | None]
    supplied_by: list[str]


class ProtocolWords(BaseModel):
    """`segment` is the word for one, such as "pull"."""

    name: str
    label: str
    segment: str


class Forms(BaseModel):
    """This follows the dashboard, and may change with it.

    `start` and `settings` are what can be changed in a run: the keys of its start message, and those under `settings`.
    `options` are what may be said when files are opened, the settings included. `groups` orders those of a run.
    """

    protocols: list[ProtocolWords]
    default_protocol: str
    groups: list[str]
    start: list[FormField]
    settings: list[FormField]
    options: list[FormField]


@router.get("/forms")
async def get_forms() -> Forms:
    """The protocols, and each setting and option with its label, unit, choices and protocols."""
    return Forms(
        protocols=[
            ProtocolWords(name=name, label=each.label, segment=each.segment) for name, each in PROTOCOLS.items()
        ],
        default_protocol=DEFAULT_PROTOCOL,
        groups=list(GROUPS),
        start=[_described(field) for field in offered(Start).values()],
        settings=[_described(field) for field in SETTINGS.values()],
        options=[_described(field) for field in OPTIONS.values()],
    )


def _described(field: Offered, models: list[str | None] | None = None) -> FormField:
    control = field.control
    return FormField(
        key=field.key,
        kind=field.kind,
        label=control.label,
        help=control.help,
        group=control.group,
        unit=control.unit,
        blank=control.blank,
        example=control.example,
        everyday=control.everyday,
        default=field.default,
        choices=[Choice(value=value, label=label) for value, label in field.choices.items()],
        protocols=protocols_with(field.key) if SETTINGS.get(field.key) is field else list(PROTOCOLS),
        parts=[_described(*part) for part in field.parts()],
        models=models or [],
        supplied_by=list(control.supplied_by),
    )
