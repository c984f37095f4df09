"""The part of the result document that describes a run's molecules, and the folding of one with two states."""

from typing import Literal, NamedTuple

from pydantic import BaseModel

from .estimate import Estimate

Assumption = Literal["force_scale", "force_offset", "contour_length", "persistence_length", "folded_length"]


class ChainUsed(BaseModel):
    """The `chain` setting in nm. `source` is where a named chain's values come from.

    `expected_step` is the step that this chain would make at the coexistence force.
    """

    contour_length: float
    persistence_length: float
    folded_length: float
    source: str | None = None
    expected_step: float | None = None


class Sensitivity(BaseModel):
    """How far `delta_g0` moves (`shift`, in kT) if an assumption is off as `change` says in words."""

    name: Assumption
    change: str
    shift: float


class Folding(BaseModel):
    """A two-state molecule, in pN, nm, kT and seconds.

    At `coexistence_force` both states are equally likely, the unfolded one is longer by `step`, and each is left
    at `rate` if the force is held constant. `x_unfold` and `x_fold` are the distances from the folded and the
    unfolded state to the barrier. `delta_g0` is the free energy of unfolding at zero force, and needs `chain`.
    The intervals are statistical. A number that the data do not support has no value, and `delta_g0` is then null.
    """

    coexistence_force: Estimate = Estimate()
    step: Estimate = Estimate()
    delta_g0: Estimate | None = None
    rate: Estimate = Estimate()
    x_unfold: Estimate = Estimate()
    x_fold: Estimate = Estimate()
    chain: ChainUsed | None = None
    sensitivities: list[Sensitivity] = []

    def supported(self) -> "Folding":
        """This folding without the values of its unreliable numbers."""
        spoilt = [name for name, each in self if isinstance(each, Estimate) and each.verdict == "unreliable"]
        changes: dict[str, object] = {name: Estimate(verdict="unreliable") for name in spoilt}
        if "delta_g0" in spoilt:
            changes |= {"delta_g0": None, "sensitivities": []}
        return self.model_copy(update=changes)


class PullCounts(BaseModel):
    forward: int = 0
    reverse: int = 0
    excluded: int = 0

    def in_words(self) -> str:
        return f"{self.forward} forward and {self.reverse} reverse pulls, {self.excluded} excluded"


class MoleculeRow(BaseModel):
    """One tether of the run. `delta_f` is its leading estimate over its own `range`."""

    index: int
    pulls: PullCounts
    range: tuple[float, float] | None = None
    delta_f: Estimate = Estimate()
    folding: Folding | None = None


class Naming(NamedTuple):
    label: str
    unit: str


_NAMINGS = {
    "delta_g0": Naming("Folding free energy at zero force", "kT"),
    "delta_f": Naming("Free-energy difference", "kT"),
    "coexistence_force": Naming("Coexistence force", "pN"),
    "step": Naming("Step on unfolding", "nm"),
    "rate": Naming("Rate at coexistence", "/s"),
    "x_unfold": Naming("Distance to barrier, unfolding", "nm"),
    "x_fold": Naming("Distance to barrier, folding", "nm"),
    "barrier_height": Naming("Barrier height", "kT"),
    "barrier_distance": Naming("Distance to barrier", "nm"),
}


def naming(name: str) -> Naming:
    """The label and unit of a key of `folding` or of a barrier."""
    return _NAMINGS.get(name) or Naming(name.replace("_", " ").capitalize(), "")


def known_folding(folding: Folding | None) -> dict[str, Estimate]:
    """The estimates that have a value, in the order of reading, which begins with the folding free energy."""
    given = dict(folding or ())
    return {name: each for name in _NAMINGS if isinstance(each := given.get(name), Estimate) and each.value is not None}
