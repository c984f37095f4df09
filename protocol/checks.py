"""The questions that are asked of the data, and which of them each kind of number rests on."""

from collections.abc import Iterable, Sequence
from typing import Literal

from .estimate import Verdict
from .findings import Finding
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
    """One question about the data. `message` gives the answer, or the reason why there is none.

    `codes` are those of the findings on which it failed.
    """

    name: CheckName
    state: Literal["passed", "failed", "not_checked"]
    codes: list[str] = []


Kind = Literal["force", "rate", "energy", "shape", "dwell"]
"""An `energy` needs only the mean force: a free-energy difference, a profile along the trap, a coexistence force.
A `shape` also needs the bead's scatter: a profile along the extension, or a barrier.
A `force`, such as that of a rip, is read straight from the curves.
A `rate`, or a distance to the barrier, comes from counting hops at known forces, and needs no work.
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
    "rate": ("scale", "calibration", "one_molecule", "equilibrium", "drift"),
    "energy": _ENERGY,
    "shape": (*_ENERGY, "fluctuations"),
    "dwell": ("one_molecule", "equilibrium", "drift"),
}

KIND_BY_NAME: dict[str, Kind] = {"rate": "rate", "x_unfold": "rate", "x_fold": "rate"}  # by the document's key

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


def spoilt_kinds(checks: Sequence[Check], findings: Iterable[Finding]) -> set[Kind]:
    """The kinds of number that the errors among `findings` make unreliable.

    An error spoils those that rest on the checks which it failed. Wrong units, and an error of no check, spoil all.
    """
    spoilt: set[Kind] = set()
    for error in (finding for finding in findings if finding.severity == "error"):
        failed = {check.name for check in checks if error.code in check.codes}
        spoils_all = not failed or "scale" in failed
        spoilt |= {kind for kind, needs in RESTS_ON.items() if spoils_all or failed.intersection(needs)}
    return spoilt


def earned(verdict: Verdict, kind: Kind, checks: Iterable[Check]) -> Verdict:
    """`verdict` is what the estimate's precision alone would give it."""
    return "provisional" if verdict == "converged" and obstacles(kind, checks) else verdict
