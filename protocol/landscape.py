"""The part of the result document that describes a two-state molecule."""

from pydantic import BaseModel

from .estimate import Interval, Verdict


class Landscape(BaseModel):
    """Two wells of `profile`, tilted by the force (pN) at which both are equally likely. In nm and kT.

    A profile that is not under load is not `tilted`: its wells and barrier are read from it as it stands.
    """

    profile: str
    verdict: Verdict
    tilted: bool = True
    coexistence_force: Interval
    folded: Interval
    unfolded: Interval
    barrier_position: Interval
    barrier_height: Interval  # above the folded well
    barrier_distance: Interval  # from the folded well
    withheld: str | None = None  # why the barrier's intervals are empty, if they are


class LinkerChange(BaseModel):
    """What moves, in kT, if the linkers are softer or stiffer than stated by the share `stiffness_change`.

    `profile` is the greatest change of the molecule's profile within its core. Null is a change that is unknown.
    """

    tolerance: float
    stiffness_change: float
    profile: float | None
    barrier_if_softer: float | None
    barrier_if_stiffer: float | None
