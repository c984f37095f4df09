"""How far the molecule's profile and its barrier move if the linkers' stiffness is not as stated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...estimators.molecule.linkers import Elastic
from ...protocol.estimate import Interval, number
from ...protocol.findings import Finding, FindingType
from ...protocol.landscape import Landscape, LinkerChange
from ...protocol.wording import say
from ..curve import Curve
from ..setup import Setup

Removal = Callable[[Curve, Elastic, Setup], Curve | Finding | None]

_TOLERANCES_EACH_WAY = 2.0  # a tolerance is a standard error, so a 95% interval allows for about two

LINKER_TOLERANCE = FindingType(
    "linker_tolerance",
    cause="linkers",
    severity="info",
    asks_for=["linker"],
    seen="With a tolerance of {tolerance_percent:.3g}%, the linkers may be {change_percent:.3g}% softer or stiffer "
    "than stated.",
    fix="{effect}",
    meaning="An error in the linkers' stiffness would move the molecule's profile this far. Measure them alone, and "
    "give their `tolerance`.",
)
_TOLERANCE_DECIDES = LINKER_TOLERANCE.variant(
    severity="warning",
    fix="{effect} More data will not help. Measure the linkers alone, and give the relative error of their stiffness "
    "as the linker's tolerance.",
)


@dataclass(frozen=True)
class Refits:
    """The `stated` profile, and those behind a softer and a stiffer linker, which are None where no molecule fits."""

    tolerance: float
    stated: Curve
    softer: Curve | None
    stiffer: Curve | None

    @classmethod
    def of(
        cls, stated: Curve, tether: Curve, linker: Elastic, tolerance: float, remove: Removal, setup: Setup
    ) -> "Refits":
        """Only the stiffness is in doubt, so each linker keeps the stated length at the profile's mean force."""
        core = stated.in_core()
        x, energy = (stated.x[core], stated.energy[core]) if core.sum() > 1 else (stated.x, stated.energy)
        force = np.asarray((energy[-1] - energy[0]) / (x[-1] - x[0]))

        def refit(factor: float) -> Curve | None:
            other = linker.stiffened(factor)
            try:
                curve = remove(tether, other, setup)
            except ValueError:
                return None
            if not isinstance(curve, Curve):
                return None
            return replace(curve, x=curve.x + other.extension(force) - linker.extension(force), core=stated.core)

        return cls(
            tolerance, stated, refit(1 - _TOLERANCES_EACH_WAY * tolerance), refit(1 + _TOLERANCES_EACH_WAY * tolerance)
        )

    def profile_change(self) -> np.ndarray:
        """The larger change (kT) of G(x) - G(reference) at each point. Beyond a refit's end, that at its end."""
        x, zero = self.stated.x, self.stated.zero() or 0
        largest = np.zeros(len(x))
        for refit in filter(None, (self.softer, self.stiffer)):
            change = np.interp(x, refit.x, refit.energy, left=np.nan, right=np.nan) - self.stated.energy
            if (shared := np.isfinite(change)).any():
                change = np.interp(x, x[shared], change[shared])
                largest = np.maximum(largest, np.abs(change - change[zero]))
        return largest

    def widened(self) -> Curve:
        """The stated profile, with the change in its band. It cannot converge where the change is unknown."""
        curve = replace(self.stated, systematic=np.hypot(self.stated.systematic, self.profile_change()))
        if curve.at_best == "converged" and not (self.softer and self.stiffer):
            return replace(curve, at_best="provisional")
        return curve


def widened_landscape(stated: Landscape, refits: Sequence[Landscape | None]) -> Landscape:
    """Each interval takes in the refits' values. Where a refit has no two states, the other's stands for both sides."""
    intervals = {}
    for name, interval in stated:
        if not isinstance(interval, Interval) or interval.value is None or interval.high is None:
            continue
        values = np.array([getattr(refit, name).value for refit in refits if refit], dtype=float)
        changes = values[np.isfinite(values)] - interval.value
        if len(changes) < len(refits):
            changes = np.append(changes, -changes)
        half = interval.high - interval.value
        low = interval.value - np.hypot(half, changes.min(initial=0.0))
        high = interval.value + np.hypot(half, changes.max(initial=0.0))
        intervals[name] = Interval(value=interval.value, low=number(low), high=number(high))
    return stated.model_copy(update=intervals)


def linker_change(refits: Refits, stated: Landscape | None, others: Sequence[Landscape | None]) -> LinkerChange:
    """`others` are the landscapes behind the softer and the stiffer linker."""

    def height(landscape: Landscape | None) -> float:
        value = landscape.barrier_height.value if landscape else None
        return np.nan if value is None else value

    softer, stiffer = (number(height(other) - height(stated)) for other in others)
    largest = refits.profile_change()[refits.stated.in_core()].max(initial=0.0)
    return LinkerChange(
        tolerance=refits.tolerance,
        stiffness_change=_TOLERANCES_EACH_WAY * refits.tolerance,
        profile=number(largest) if refits.softer and refits.stiffer else None,
        barrier_if_softer=softer,
        barrier_if_stiffer=stiffer,
    )


def tolerance_finding(change: LinkerChange, has_barrier: bool, setup: Setup) -> Finding:
    """A warning where the tolerance alone keeps the barrier from converging, or the profile if it has no barrier."""
    softer, stiffer = change.barrier_if_softer, change.barrier_if_stiffer
    deciding = [softer, stiffer] if has_barrier else [change.profile]
    if change.profile is None or None in deciding:
        effect = say(
            "One of those changes the molecule's profile beyond comparison, so its intervals may be too narrow."
        )
    else:
        barrier = "its barrier by {if_softer:+.2f energy} or {if_stiffer:+.2f kT}, and " if has_barrier else ""
        effect = say(
            "For the molecule, that moves {barrier}its profile by up to {profile:.2f kT}. The intervals include this.",
            barrier=say(barrier, if_softer=softer, if_stiffer=stiffer),
            profile=change.profile,
        )
    within_target = all(moved is not None and abs(moved) <= setup.target for moved in deciding)
    wording = LINKER_TOLERANCE if within_target else _TOLERANCE_DECIDES
    return wording(
        tolerance_percent=100 * change.tolerance, change_percent=100 * change.stiffness_change, effect=effect
    )
