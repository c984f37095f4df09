"""Numbers and curves with their 95% intervals. Energies are in kT and lengths in nm (angles as given)."""

import math
from typing import Literal

import numpy as np
from pydantic import BaseModel

Verdict = Literal["waiting", "provisional", "converged", "unreliable"]
Coordinate = Literal["trap", "extension"]
Values = list[float | None]


def known(values: np.ndarray) -> Values:
    """An array as a list, with None for what is not finite."""
    listed: Values = np.asarray(values, dtype=float).tolist()
    for index in (~np.isfinite(values)).nonzero()[0].tolist():
        listed[index] = None
    return listed


def number(value: float | None) -> float | None:
    """None for what is not finite."""
    return float(value) if value is not None and math.isfinite(value) else None


class Interval(BaseModel):
    value: float | None = None
    low: float | None = None
    high: float | None = None


class Estimate(Interval):
    verdict: Verdict = "waiting"


class Band(BaseModel):
    """A quantity along `x`."""

    x: list[float]
    value: Values
    low: Values
    high: Values


class Profile(BaseModel):
    """Zero at `reference`; the band is that of G(x) - G(reference). `verdict` judges the span `core`."""

    coordinate: Coordinate
    reference: float | None
    verdict: Verdict
    x: list[float]
    energy: Values
    low: Values
    high: Values
    core: tuple[float, float] | None = None

    def tilted(self, slope: float) -> "Profile":
        """G(x) - slope (x - reference), with `slope` in kT per unit of x: a force over `Result.units.kt`.

        To give the force in pN, use `workscape.client.Result(document).profiles[name].tilted(force)`.
        """
        tilt = slope * (np.array(self.x) - (self.reference or 0.0))
        curves = {"energy": self.energy, "low": self.low, "high": self.high}
        tilted = {name: known(np.array(values, dtype=float) - tilt) for name, values in curves.items()}
        return self.model_copy(update=tilted)


class History(Band):
    """An estimate (kT) as the data came in. `x` counts what `amount` names."""

    amount: Literal["pulls", "samples", "releases"]
