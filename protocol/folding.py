"""The part of the result document that describes a run's molecules, and the folding of one with two states."""

from typing import Literal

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
    The intervals are statistical: `sensitivities` come on top of them.
    """

    coexistence_force: Estimate = Estimate()
    step: Estimate = Estimate()
    delta_g0: Estimate | None = None
    rate: Estimate = Estimate()
    x_unfold: Estimate = Estimate()
    x_fold: Estimate = Estimate()
    chain: ChainUsed | None = None
    sensitivities: list[Sensitivity] = []


class PullCounts(BaseModel):
    forward: int = 0
    reverse: int = 0
    excluded: int = 0


class MoleculeRow(BaseModel):
    """One tether of the run. `delta_f` is its leading estimate over its own `range`."""

    index: int
    pulls: PullCounts
    range: tuple[float, float] | None = None
    delta_f: Estimate = Estimate()
    folding: Folding | None = None
