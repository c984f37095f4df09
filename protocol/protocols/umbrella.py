"""The `umbrella` protocol, and its part of the result document. Energies in kT, forces in pN."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import BaseModel

from ..declaration import Detail, Protocol, SegmentRow
from ..estimate import Band, Interval, Values
from ..fields import Control, Positive
from ..settings import (
    ANALYSIS,
    OF_THE_MOLECULE,
    OF_THE_SELECTION,
    OF_THE_VERDICT,
    CommonSettings,
    ProfileSettings,
    RangeSettings,
)


class UmbrellaSettings(CommonSettings, RangeSettings, ProfileSettings):
    period: Annotated[
        Positive | None,
        Control(
            "Period",
            "The period of a coordinate that goes round, such as an angle.",
            group=ANALYSIS,
            unit="{length}",
            blank="none",
            example="360",
            misplaced="service",
        ),
    ] = None


class WindowRow(SegmentRow):
    """One window. `counts` and `gradient` (dG/dx, as a force) lie along `x`."""

    centre: float
    stiffness: float | None
    samples: int
    effective_samples: float | None = None
    gaussian: bool | None = None
    force: Interval | None = None  # G' at the centre, by fluctuation analysis
    curvature: Interval | None = None  # G'' at the centre, as force per length
    direction: Literal["up", "down"] | None = None  # the way the trap came
    mean: float | None = None  # of the extension
    sd: float | None = None
    # With further axes: x, then y and z as far as they were sent.
    centre_vector: list[float] | None = None
    force_vector: list[Interval] | None = None
    hessian: list[list[Interval]] | None = None
    x: list[float] = []
    counts: list[float] = []
    gradient: Values = []


class ChiSquared(BaseModel):
    """DESA's reduced chi-squared by bin, calibrated for correlated samples."""

    x: list[float]
    value: Values


class LineTest(BaseModel):
    """Two windows' biased energies differ by a straight line, whose `slope` (a force) should be `expected`."""

    windows: tuple[int, int]  # by `index`
    x: float  # the middle of their overlap
    expected: float
    slope: Interval
    passed: bool


class UmbrellaDetail(Detail):
    bin_width: float | None = None
    windows: list[WindowRow] = []
    gradient: Band | None = None  # DESA's dG/dx, as a force
    chi_squared: ChiSquared | None = None
    lines: list[LineTest] = []
    effective_samples: float | None = None  # in all the windows used
    outside: int = 0  # samples with the trap outside the stated range
    closure: float | None = None  # the integral of DESA's dG/dx round a periodic coordinate, before correction
    stiffness_ratio: Interval | None = None  # the stiffness that the overlaps imply, over the stated one
    hysteresis: Interval | None = None  # the work lost in going up and back down

    def segments(self) -> Sequence[WindowRow]:
        return self.windows


PROTOCOL = Protocol(
    name="umbrella",
    label="Umbrella",
    segment="window",
    channels=[("trap", "extension")],
    has_axes=True,
    checks=("scale", "calibration", "fluctuations", "one_molecule", "overlap", "equilibrium", "drift"),
    settings=UmbrellaSettings,
    late_settings=OF_THE_MOLECULE | OF_THE_VERDICT | OF_THE_SELECTION,
    detail=UmbrellaDetail,
    method="workscape.analysis.umbrella:Umbrella",
    display="workscape.figures.umbrella:UmbrellaDisplay",
)
