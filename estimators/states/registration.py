"""How far each pull lies from its molecule's branches, and whether it is shifted along the trap or in force.

If the trap's zero is off by d and the force's by o, a pull reads B(z + d) + o, which is about B(z) + o + d B'(z).
The mean of its residuals is o + d mean(B'). Only where the slope B' varies, on a curved branch, can the two be parted.
"""

from dataclasses import dataclass

import numpy as np

from .model import States
from .table import zero_for_nan

_QUIET_SHARE = 0.15  # of the range at either end, where a molecule whose hops are not resolved is in one state


@dataclass(frozen=True)
class Registration:
    """The arrays have a value for each pull, in kT/nm. A pull that lies on no branch has no `information`.

    `level` is the mean force above the branches, and `quiet_level` that where nothing rips. `force_zero` is the part
    of the level that no shift along the trap explains. The two informations are inverse variances, up to a factor
    for noise that is correlated. `slope` (kT/nm^2) is the branches' mean slope.
    """

    level: np.ndarray
    information: np.ndarray
    quiet_level: np.ndarray
    force_zero: np.ndarray
    force_zero_information: np.ndarray
    slope: float


def register(states: States) -> Registration:
    weight = states.pure / states.noise**2
    above = zero_for_nan(states.residual) + states.offset[:, None]

    def mean(values: np.ndarray, weight: np.ndarray = weight) -> np.ndarray:
        return np.einsum("pc,pc->p", weight, values) / np.maximum(weight.sum(axis=1), 1e-300)

    information, level, slope = weight.sum(axis=1), mean(above), mean(states.slope)
    steeper = states.slope - slope[:, None]
    slope_variance = mean(steeper**2) + (1e-6 * slope) ** 2 + 1e-300
    quiet = weight
    if len(states.branches) == 1:
        place = np.linspace(0, 1, weight.shape[1])
        quiet = weight * (np.minimum(place, 1 - place) < _QUIET_SHARE)
    return Registration(
        level=level,
        information=information,
        quiet_level=mean(above, quiet),
        force_zero=level - slope * mean(above * steeper) / slope_variance,
        force_zero_information=information * slope_variance / (slope_variance + slope**2),
        slope=float(slope @ information / max(information.sum(), 1e-300)),
    )
