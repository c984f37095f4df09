"""The part of the result document that describes umbrella windows. Energies in kT, forces in pN."""

from typing import Literal

from pydantic import BaseModel

from .estimate import Band, Interval, Values


class WindowRow(BaseModel):
    """One window. `counts` and `gradient` (dG/dx, as a force) lie along `x`."""

    index: int
    centre: float
    stiffness: float | None
    samples: int
    effective_samples: float | None = None
    excluded: bool = False
    reason: str | None = None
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


class UmbrellaDetail(BaseModel):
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
