"""A protocol that analyses as pulling does, with a setting of each kind. A test copies it into `protocol/protocols`."""

from dataclasses import replace
from typing import Annotated, Literal

from workscape.protocol.fields import Control, Document, Index, Positive
from workscape.protocol.protocols import pulling
from workscape.protocol.settings import CommonSettings


class Bead(Document):
    diameter: Annotated[Positive, Control("Diameter", unit="{length}")]
    layers: Annotated[Index, Control("Layers")] = 1


class AddedSettings(CommonSettings):
    viscosity: Annotated[Positive, Control("Viscosity", unit="Pa s", group="The fluid")] = 0.001
    stirred: Annotated[bool, Control("Stirred", group="The fluid")] = False
    probe: Annotated[Literal["sphere", "lever"], Control("Probe")] = "sphere"
    band: Annotated[tuple[Positive, Positive] | None, Control("Band", unit="Hz")] = None
    bead: Annotated[Bead | None, Control("Bead")] = None


PROTOCOL = replace(pulling.PROTOCOL, name="stirring", label="Stirring", settings=AddedSettings)
