"""The settings that describe a tether's chains: the one that unfolding releases, and the linkers around it."""

from dataclasses import replace
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from .fields import Control, Document, Number, Positive


class NamedChain(NamedTuple):
    """Lengths are in nm. `counted_in` is the key that gives the number of monomers."""

    counted_in: str
    monomer_length: float
    persistence_length: float
    folded_length: float | None  # None where it differs from one molecule to the next
    source: str


NAMED_CHAINS = {
    "ssDNA": NamedChain("bases", 0.59, 1.35, 2.0, "Severino and others, 2019"),
    "ssRNA": NamedChain("bases", 0.59, 1.0, 2.2, "Liphardt and others, 2001"),
    "protein": NamedChain("residues", 0.36, 0.65, None, "Cecconi and others, 2005"),
}

Monomers = Annotated[int, Field(strict=True, ge=1, le=10**6)]
_CONTOUR, _PERSISTENCE = Control("Contour length", unit="{length}"), Control("Persistence length", unit="{length}")
_FOLDED = Control(
    "Folded length",
    unit="{length}",
    supplied_by=[name for name, chain in NAMED_CHAINS.items() if chain.folded_length is not None],
)


def _count_of(monomers: str) -> Control:
    models = [name for name, chain in NAMED_CHAINS.items() if chain.counted_in == monomers]
    return Control(monomers.capitalize(), models=models)


class _Linker(Document):
    tolerance: Annotated[
        float, Field(strict=True, ge=0, le=0.4), Control("Tolerance", "The relative standard error of its stiffness.")
    ] = 0.1


class HarmonicLinker(_Linker):
    """Linkers that act as one spring, of `stiffness` in force per length."""

    model: Literal["harmonic"] = "harmonic"
    stiffness: Annotated[Positive, Control("Linker stiffness", unit="{force}/{length}")]
    rest_length: Annotated[Number, Control("Rest length", unit="{length}")] = 0.0


class WormLikeChain(_Linker):
    """All handles together. `stretch_modulus` is a force; without it the chain is inextensible."""

    model: Literal["wlc"] = "wlc"
    contour_length: Annotated[Positive, _CONTOUR]
    persistence_length: Annotated[Positive, _PERSISTENCE]
    stretch_modulus: Annotated[Positive | None, Control("Stretch modulus", unit="{force}", blank="none")] = None


class MeasuredLinker(_Linker):
    """The linkers alone at a constant `force`: the standard deviation and mean of their extension."""

    model: Literal["measured"] = "measured"
    spread: Annotated[Positive, Control("Spread", unit="{length}")]
    force: Annotated[Number, Control("At a force of", unit="{force}")] = 0.0
    mean: Annotated[Number, Control("Mean extension", unit="{length}")] = 0.0


Linker = Annotated[HarmonicLinker | WormLikeChain | MeasuredLinker, Field(discriminator="model")]


class ChainSetting(Document):
    """The chain that unfolding releases, and `folded_length`, the width of the folded structure.

    Give the three lengths, or a `model` with its number of `bases` or `residues`. A length given beside a `model`
    replaces the model's own.
    """

    model: Literal["ssDNA", "ssRNA", "protein"] | None = None
    bases: Annotated[Monomers | None, _count_of("bases")] = None
    residues: Annotated[Monomers | None, _count_of("residues")] = None
    contour_length: Annotated[Positive | None, replace(_CONTOUR, supplied_by=NAMED_CHAINS)] = None
    persistence_length: Annotated[Positive | None, replace(_PERSISTENCE, supplied_by=NAMED_CHAINS)] = None
    folded_length: Annotated[Annotated[float, Field(strict=True, ge=0, le=1e15)] | None, _FOLDED] = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        counts = [key for key in ("bases", "residues") if getattr(self, key)]
        if self.model is None:
            if counts:
                raise ValueError(f"{counts[0]} needs a model: ssDNA or ssRNA with bases, or protein with residues")
            for key in ("contour_length", "persistence_length", "folded_length"):
                if getattr(self, key) is None:
                    raise ValueError(
                        f"{key} is missing; give contour_length, persistence_length and folded_length (which may "
                        "be 0), or name a model, as in ssDNA with bases"
                    )
            return self
        named = NAMED_CHAINS[self.model]
        if counts != ([] if self.contour_length else [named.counted_in]):
            raise ValueError(f"{self.model} takes either {named.counted_in} or contour_length; give one of them")
        if self.folded_length is None and named.folded_length is None:
            raise ValueError("a protein needs folded_length, the distance between its attachment points when folded")
        return self

    @property
    def source(self) -> str | None:
        """Where a named chain's values come from."""
        return self.model and NAMED_CHAINS[self.model].source

    def lengths(self, length_factor: float) -> tuple[float, float, float]:
        """The contour, persistence and folded length in nm. `length_factor` turns the run's unit into nm."""
        defaults = (0.0, 0.0, 0.0)
        if self.model:
            named, monomers = NAMED_CHAINS[self.model], self.bases or self.residues or 0
            defaults = (monomers * named.monomer_length, named.persistence_length, named.folded_length or 0.0)
        given = (self.contour_length, self.persistence_length, self.folded_length)
        contour, persistence, folded = (
            default if length is None else length * length_factor
            for length, default in zip(given, defaults, strict=True)
        )
        return contour, persistence, folded
