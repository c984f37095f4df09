"""The `pulling` protocol, and its part of the result document. Work is in kT, lengths in nm, forces in pN."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import BaseModel

from ..declaration import Detail, Judge, Protocol, SegmentRow, with_estimates_judged
from ..estimate import Coordinate, Estimate, Interval, Values
from ..fields import Control
from ..settings import (
    ANALYSIS,
    OF_THE_MOLECULE,
    OF_THE_SELECTION,
    OF_THE_VERDICT,
    CommonSettings,
    FoldingSettings,
    ProfileSettings,
    RangeSettings,
)

Direction = Literal["forward", "reverse"]


class PullingSettings(CommonSettings, RangeSettings, ProfileSettings, FoldingSettings):
    align_drift: Annotated[
        bool,
        Control(
            "Align drift",
            "Put drift down to the force's zero where the data cannot tell it from the trap's.",
            group=ANALYSIS,
        ),
    ] = False


class RipRow(BaseModel):
    """A sudden change in the molecule's length. `position` and `force` are on the branch that is left.

    The force falls by `drop` as the molecule unfolds, and rises by it as it folds. `step` is the gap between the two
    branches at that force. `contour` is the contour length released or taken back, and needs `chain`.
    `force_error` is a 95% half-width, and `_low` and `_high` bound 95% intervals.
    """

    kind: Literal["unfold", "fold"]
    position: float
    force: float
    force_error: float | None = None
    drop: float
    step: float
    step_low: float | None = None
    step_high: float | None = None
    contour: float | None = None
    contour_low: float | None = None
    contour_high: float | None = None


class RipForces(BaseModel):
    """The force of the first rip in each of `pulls` pulls. `caveat` says why the mean is in doubt, if it is."""

    mean: Estimate
    sd: float | None = None
    pulls: int
    pulls_without: int = 0  # those in which no such rip was found
    caveat: str | None = None
    edges: list[float] = []
    counts: list[int] = []


class PullRow(SegmentRow):
    """One pull. `work` is done on the molecule over the range, so it is mostly negative in reverse."""

    segment: int | None
    direction: Direction | None
    first_sample: int
    samples: int
    speed: float | None  # nm/s
    work: float | None
    molecule: int | None = None  # null where there was no tether
    rips: list[RipRow] = []  # in order of time
    rip_count: int = 0  # more than are listed, where the molecule hops very often

    @property
    def first_rip(self) -> RipRow | None:
        """The first unfolding of a forward pull, or the first folding of a reverse one."""
        kind = "unfold" if self.direction == "forward" else "fold"
        return next((rip for rip in self.rips if rip.kind == kind), None)


class PullInProgress(BaseModel):
    """`work` is counted from where the pull began to `trap`."""

    direction: Direction
    trap: float
    work: float
    samples: int


class WorkDistribution(BaseModel):
    """Work over the range in one direction, as done on the molecule."""

    mean: float | None = None
    sd: float | None = None
    dissipation: float | None = None
    effective_pulls: float | None = None
    edges: list[float] = []
    counts: list[int] = []


class ForceCurve(BaseModel):
    """A recent pull, averaged over slices of `trap`; or of `extension`, where `trap` is unknown and empty."""

    index: int
    direction: Direction
    trap: list[float]
    force: Values
    extension: Values | None


class Crooks(BaseModel):
    """The slope of ln(P_forward(W) / P_reverse(-W)) against W, which must be 1."""

    slope: Interval
    consistent: bool


class BranchCurve(BaseModel):
    """The mean force in one state, where that state was seen."""

    trap: list[float]
    force: Values


class RateCurve(BaseModel):
    """A rate (1/s) with the trap held still, against the force on the branch that is left.

    `rate`, with its 95% interval, is departures over time in each bin. `fitted` is Bell's law at the same forces.
    """

    force: list[float]
    rate: list[float]
    low: list[float]
    high: list[float]
    fitted: list[float]
    departures: int


class BarrierFit(BaseModel):
    """Dudko, Hummer and Szabo's fit to the unfolding rates, at zero force: kT, nm, and log10 of the rate in 1/s."""

    height: Interval
    distance: Interval
    log10_rate: Interval


class Rates(BaseModel):
    """`barrier` is given only where the unfolding rates bend away from Bell's law enough to fix it."""

    unfolding: RateCurve | None = None
    folding: RateCurve | None = None
    barrier: BarrierFit | None = None


class PullingDetail(Detail):
    """Positions are those of the trap, unless the run has only force and extension: `along` says which."""

    along: Coordinate = "trap"
    range: tuple[float, float] | None = None
    bin_width: float | None = None
    in_progress: PullInProgress | None = None
    forward: WorkDistribution = WorkDistribution()
    reverse: WorkDistribution = WorkDistribution()
    overlap: float | None = None  # 0 for none, 1 for identical distributions
    crooks: Crooks | None = None
    unfolding_forces: RipForces | None = None
    refolding_forces: RipForces | None = None
    table: list[PullRow] = []
    curves: list[ForceCurve] = []
    branches: list[BranchCurve] = []  # from the shortest state to the longest
    rates: Rates | None = None

    def segments(self) -> Sequence[PullRow]:
        return self.table

    def judged(self, judge: Judge) -> Self:
        forces = {name: with_estimates_judged(one, judge, "force") for name, one in self if isinstance(one, RipForces)}
        return self.model_copy(update=forces)


PROTOCOL = Protocol(
    name="pulling",
    label="Pulling",
    segment="pull",
    channels=[("trap", "force"), ("extension", "force")],  # the second gives rips alone
    has_directions=True,
    checks=("scale", "calibration", "fluctuations", "one_molecule", "end_states", "overlap", "drift"),
    settings=PullingSettings,
    late_settings=OF_THE_MOLECULE | OF_THE_VERDICT | OF_THE_SELECTION | {"align_drift"},
    detail=PullingDetail,
    method="workscape.analysis.pulling:Pulling",
    display="workscape.figures.pulling:PullingDisplay",
)
