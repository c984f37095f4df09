"""The document that combines several molecules. Its units are those of the result document."""

from pydantic import BaseModel

from .budget import Budgeted
from .estimate import Band, Estimate, Verdict
from .findings import Finding


class PooledEstimate(Budgeted, Estimate):
    """The mean of `count` molecules. `between` is the standard deviation between them, and null for one molecule.

    Where it is `logarithmic`, the value is the geometric mean, and `between` is that of the natural logarithm.
    Only the leading mean has a total interval.
    """

    between: float | None = None
    count: int
    logarithmic: bool = False


class PooledMolecule(BaseModel):
    """One molecule with the numbers of it that were pooled. It has several `sources` if it was measured again."""

    index: int
    name: str
    sources: list[str]
    folding: dict[str, Estimate]
    barrier: dict[str, Estimate]


class LeftOut(BaseModel):
    """`quantities` is empty where all of `name` is left out."""

    name: str
    quantities: list[str] = []
    reason: str


class AlignedProfile(BaseModel):
    """The profile of a `molecule`, by its index, with a `shift` (nm) and a `force_offset` (pN) taken off."""

    molecule: int
    shift: float
    force_offset: float
    x: list[float]
    energy: list[float]


class Overlay(BaseModel):
    """Aligned profiles, all tilted by `force` (pN). The band of their `mean` is from the scatter between them."""

    force: float
    without_linkers: bool
    profiles: list[AlignedProfile]
    mean: Band


class Pooled(BaseModel):
    """`verdict` is that of the quantity `leading`. A quantity that no molecule gives is null."""

    verdict: Verdict
    leading: str | None
    molecules: list[PooledMolecule]
    folding: dict[str, PooledEstimate | None]
    barrier: dict[str, PooledEstimate | None]
    overlay: Overlay | None = None
    left_out: list[LeftOut] = []
    findings: list[Finding] = []

    def estimates(self) -> dict[str, PooledEstimate]:
        """Those of `folding` and `barrier` that are known, with the leading one first."""
        known = {name: estimate for name, estimate in (self.folding | self.barrier).items() if estimate}
        return dict(sorted(known.items(), key=lambda item: item[0] != self.leading))
