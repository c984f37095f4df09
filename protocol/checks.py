"""The questions that are asked of the data, and which of them each kind of number rests on."""

from collections.abc import Iterable
from typing import Literal

from .estimate import Verdict
from .wording import Worded

CheckName = Literal[
    "scale", "calibration", "fluctuations", "one_molecule", "end_states", "overlap", "equilibrium", "drift"
]
CHECK_TITLES: dict[CheckName, str] = {
    "scale": "Units and signs",
    "calibration": "Force calibration",
    "fluctuations": "Thermal fluctuations",
    "one_molecule": "One molecule",
    "end_states": "End states",
    "overlap": "Overlap",
    "equilibrium": "Equilibrium",
    "drift": "Drift",
}


class Check(Worded):
    """One question about the data. `message` gives the answer, or the reason why there is none."""

    name: CheckName
    state: Literal["passed", "failed", "not_checked"]


Kind = Literal["force", "energy", "shape", "dwell"]
"""An `energy` needs only the mean force: a free-energy difference, a profile along the trap, a coexistence force.
A `shape` also needs the bead's scatter: a profile along the extension, or a barrier.
A `force`, such as that of a rip, is read straight from the curves.
A `dwell` is a hopping state's level as recorded, its share or its lifetime, and needs no calibration."""

_ENERGY: tuple[CheckName, ...] = (
    "scale",
    "calibration",
    "one_molecule",
    "end_states",
    "overlap",
    "equilibrium",
    "drift",
)
RESTS_ON: dict[Kind, tuple[CheckName, ...]] = {
    "force": ("scale", "calibration", "one_molecule", "drift"),
    "energy": _ENERGY,
    "shape": (*_ENERGY, "fluctuations"),
    "dwell": ("one_molecule", "equilibrium", "drift"),
}

# An estimate may converge while its other checks cannot run, and the list of checks says so. Not so with these.
MUST_RUN: tuple[CheckName, ...] = ("scale", "one_molecule", "fluctuations")


def obstacles(kind: Kind, checks: Iterable[Check]) -> list[Check]:
    """The checks that keep an estimate of this kind from converging."""
    return [
        check
        for check in checks
        if check.name in RESTS_ON[kind]
        and (check.state == "failed" or (check.state == "not_checked" and check.name in MUST_RUN))
    ]


def earned(verdict: Verdict, kind: Kind, checks: Iterable[Check]) -> Verdict:
    """`verdict` is what the estimate's precision alone would give it."""
    return "provisional" if verdict == "converged" and obstacles(kind, checks) else verdict
