"""Every check of a hopping run."""

from ....protocol.findings import Finding
from ...checks.answer import Answer
from ...setup import Setup
from ..folding import Balance
from ..profiles import Inversion
from ..selection import Seen, Selection
from ..states import HoldStates
from .holds import drift_check, hold_findings, tether_check
from .noise import bead_checks
from .scale import scale_check
from .states import equilibrium_check, missing_findings, state_findings


def answers_of(
    seen: Seen,
    selection: Selection,
    states: list[HoldStates],
    balance: Balance | None,
    inversion: Inversion | None,
    setup: Setup,
) -> list[Answer]:
    answers = [tether_check(seen, selection, setup), drift_check(seen, selection)]
    if states:
        profiled = next((each for each in states if inversion and each.hold.index == inversion.hold), states[-1])
        answers += [
            scale_check(states, balance, setup),
            *bead_checks(profiled, balance, setup),
            equilibrium_check(states, balance),
        ]
    return answers


def other_findings(
    seen: Seen, selection: Selection, states: list[HoldStates], balance: Balance | None, inversion: Inversion | None
) -> list[Finding]:
    findings = list(hold_findings(seen, selection))
    if states:
        findings += [*state_findings(states), *missing_findings(states, balance, inversion)]
    return findings
