"""The part of the result document that describes umbrella windows. Energies in kT, forces in pN."""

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
    x: list[float] = []
    counts: list[float] = []
    gradient: Values = []


class ChiSquared(BaseModel):
    """DESA's reduced chi-squared by bin, calibrated for correlated samples."""

    x: list[float]
    value: Values


class UmbrellaDetail(BaseModel):
    bin_width: float | None = None
    windows: list[WindowRow] = []
    gradient: Band | None = None  # DESA's dG/dx, as a force
    chi_squared: ChiSquared | None = None
