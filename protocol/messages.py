"""The three messages of a run, and the service's acknowledgement."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, ValidationError, field_validator, model_validator

from .errors import Refusal, causes_by_field, explain
from .fields import Control, Document, Number, Positive, offered
from .limits import MAX_SEQ
from .protocols import PROTOCOLS, ProtocolName, Settings, protocols_with
from .reading import Reading
from .settings import CALIBRATION
from .units import Units

Table = Mapping[str, np.ndarray]
"""Samples by channel: one-dimensional arrays of equal length, in the run's units."""

AXES = ("trap_y", "extension_y", "trap_z", "extension_z")
CHANNELS = ("trap", "extension", "force", "time", "segment", "stiffness", *AXES)
"""The channels that the analysis reads. Any other is stored and left alone."""

SETTINGS = offered(Settings)
"""Every setting of every protocol, by key."""

_COLDEST, _HOTTEST = 150, 1000  # K; a number outside these is in another unit
_COLDEST_CELSIUS = -50  # a number from here up to `_COLDEST` was probably meant in °C
_ZERO_CELSIUS = 273.15  # K


class ExactCurve(Document):
    """A known free energy (kT, up to a constant) at `x` (nm, or the angle as given)."""

    x: list[Number]
    energy: list[Number]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.x) != len(self.energy):
            raise ValueError("x and energy must have the same length")
        return self


class Exact(Document):
    """A simulated molecule's true answer, carried along for display. No estimate reads it."""

    delta_f: Number | None = None
    trap: ExactCurve | None = None
    extension: ExactCurve | None = None
    molecule: ExactCurve | None = None


class Start(Document):
    """Opens a run. `temperature` is in K, `stiffness` in force per length and `sample_rate` in Hz."""

    type: Literal["start"] = "start"
    seq: Literal[0] = 0
    protocol: ProtocolName
    temperature: Annotated[
        Number, Control("Temperature", "The temperature of the sample.", group=CALIBRATION, unit="K", example="298")
    ]
    units: Units
    stiffness: Annotated[
        Positive | None,
        Control(
            "Stiffness",
            "The stiffness of the trap or cantilever.",
            group=CALIBRATION,
            unit="{force}/{length}",
            blank="not set",
            example="0.1",
        ),
    ] = None
    sample_rate: Annotated[
        Positive | None,
        Control(
            "Sample rate", "For samples with no time.", group=CALIBRATION, unit="Hz", blank="not set", example="10000"
        ),
    ] = None
    settings: Settings = Settings()
    metadata: dict[str, Any] = {}
    exact: Exact | None = None
    reading: Reading | None = Field(default=None, description="How the run is being read from files")
    publisher: str | None = Field(default=None, max_length=64, description="Tells apart two uses of one run name")
    first_stiffness: Positive | None = Field(default=None, description="Filled in once `stiffness` is corrected")

    @field_validator("temperature")
    @classmethod
    def _in_kelvin(cls, value: float) -> float:
        if _COLDEST <= value <= _HOTTEST:
            return value
        hint = f"; {value:g} °C is {value + _ZERO_CELSIUS:g} K" if _COLDEST_CELSIUS <= value < _COLDEST else ""
        raise ValueError(f"must be in kelvin, from {_COLDEST} to {_HOTTEST}{hint}")

    @field_validator("settings", "metadata", mode="before")
    @classmethod
    def _null_is_empty(cls, value: Any) -> Any:
        return {} if value is None else value

    @model_validator(mode="after")
    def _fits_protocol(self) -> Self:
        if self.units.force is None and (PROTOCOLS[self.protocol].needs_force_unit or self.stiffness):
            raise ValueError("units.force is required, for example pN")
        for key, setting in SETTINGS.items():
            refused = setting.control.misplaced == "service" and self.protocol not in protocols_with(key)
            if refused and getattr(self.settings, key) != setting.default:
                raise ValueError(f"settings.{key} applies to {' and '.join(protocols_with(key))} runs only; remove it")
        return self

    def revised(self, changes: Mapping[str, Any]) -> "Start":
        """This start with its calibration corrected or its settings changed.

        Keys under `settings` are merged one by one, and null puts one back to its default. They may include
        `stiffness`, so that the change which a finding proposes can be sent as it is.
        """
        if fixed := set(changes) - {"temperature", "stiffness", "sample_rate", "units", "settings"}:
            raise Refusal(
                "invalid_settings",
                f"{min(fixed)[:64]!r} cannot be changed; give temperature, stiffness, sample_rate, units or settings",
            )
        if isinstance(settings := changes.get("settings"), Mapping) and "stiffness" in settings:
            others = {key: value for key, value in settings.items() if key != "stiffness"}
            changes = {**changes, "stiffness": settings["stiffness"], "settings": others}
        document = self.model_dump() | dict(changes)
        first_stiffness = self.first_stiffness or self.stiffness
        document["first_stiffness"] = None if document["stiffness"] == first_stiffness else first_stiffness
        if isinstance(changes.get("settings"), Mapping):
            merged = self.settings.model_dump() | dict(changes["settings"])
            document["settings"] = {key: value for key, value in merged.items() if value is not None}
        try:
            return Start.model_validate(document)
        except ValidationError as error:
            refusal = Refusal("invalid_settings", explain(error))
            refusal.causes = causes_by_field(error)
            raise refusal from None

    def check_channels(self, channels: Collection[str]) -> None:
        """Raise a `Refusal` if samples with these channels cannot be analysed under this start."""
        protocol, given = PROTOCOLS[self.protocol], {"trap", "extension", "force"}.intersection(channels)
        has_stiffness = self.stiffness is not None or "stiffness" in channels
        third_follows = len(given) >= 2 and has_stiffness  # from force = stiffness (trap - extension)
        if not (third_follows or any(set(needed) <= set(channels) for needed in protocol.channels)):
            needs = protocol.channels_in_words()
            if len(protocol.channels[0]) > 1:
                needs += ", or a stiffness with any two of trap, extension and force"
            listed = ", ".join(sorted(channels)[:12])
            raise Refusal("missing_channel", f"{protocol.name} needs {needs}; these samples have {listed}")
        if protocol.needs_segments and "segment" not in channels:
            message = f"{protocol.name} needs a segment channel that changes with each {protocol.segment}"
            raise Refusal("missing_channel", message)
        reads_force = any("force" in needed for needed in protocol.channels)
        if reads_force and self.units.force is None and ("force" in channels or "stiffness" in channels):
            raise Refusal("missing_channel", "these samples have a force or a stiffness; give units.force, such as pN")

    def differs_only_in_late_settings(self, other: "Start") -> bool:
        late = {"settings": set(PROTOCOLS[self.protocol].late_settings)}
        return self.model_dump(exclude=late) == other.model_dump(exclude=late)


@dataclass(frozen=True, slots=True)
class Samples:
    """A block of the run's table."""

    seq: int
    data: Table

    @property
    def count(self) -> int:
        return len(next(iter(self.data.values())))


class Stop(Document):
    """Closes a run."""

    type: Literal["stop"] = "stop"
    seq: Annotated[int, Field(strict=True, ge=1, le=MAX_SEQ)]
    reading: Reading | None = Field(default=None, description="Replaces that of `start`, now that all is read")


Message = Start | Samples | Stop


class AckError(BaseModel):
    """Why a message was refused. `seq` is null where the payload gave none."""

    seq: int | None
    code: str
    message: str


class Ack(BaseModel):
    """Every message up to `stored` is on disk; -1 until `start` is. `publisher` is that of the stored start."""

    stored: int
    publisher: str | None = None
    error: AckError | None = None
