"""What to do next in a hopping run."""

import math

from ...protocol.common_findings import STOP
from ...protocol.estimate import Estimate, Verdict
from ...protocol.findings import Advice, AdviceType
from ...protocol.folding import Folding
from ...protocol.protocols.hopping import HoldRow, HoppingDetail
from ..setup import Setup
from .states import LIFETIME_PRECISION

FIND_HOPPING = AdviceType(
    "find_hopping",
    "Move the trap, or the set force, to where the molecule rips in a pull, and hold it there.",
    needs_data=True,
)
KEEP_HOLDING = AdviceType("keep_holding", "Collect more hops.", needs_data=True)
ADD_HOLDS = AdviceType(
    "add_holds",
    "For the coexistence force and the folding free energy, add holds at other forces: "
    "some with the molecule mostly folded, and some with it mostly unfolded.",
    needs_data=True,
)
RESOLVE_STATES = AdviceType(
    "resolve_states", "More of the same will not settle the lifetimes. Sample faster, or try another number of states."
)
SEE_FINDINGS = AdviceType("see_findings", "There are hops enough. The findings say what else is needed.")


def advise(detail: HoppingDetail, folding: Folding | None, verdict: Verdict, setup: Setup) -> list[Advice]:
    if detail.hold is None:
        if not detail.holds:
            return [KEEP_HOLDING("Hold the trap or the force still.")]
        return [FIND_HOPPING()] if detail.holds[-1].code == "no_hopping" else []
    row = detail.holds[detail.hold]
    if verdict == "converged":
        what = "folding numbers" if folding else "states of this hold"
        step = STOP("The {what} have reached the target precision.", what=what)
    elif folding:
        template = "Collect more hops, in holds on both sides of {force:.3g} {unit}."
        step = KEEP_HOLDING(template, force=folding.coexistence_force.value, unit=setup.units.force)
    else:
        step = _hold_longer([each for each in detail.holds if row.index in (each.index, each.joined_to)], setup)
    return [step, ADD_HOLDS()] if folding is None and row.force is not None else [step]


def _hold_longer(rows: list[HoldRow], setup: Setup) -> Advice:
    """`rows` are the holds at one position, of which the last has the states."""
    row, samples = rows[-1], sum(each.samples for each in rows)
    if any(state.lifetime.verdict == "unreliable" for state in row.states):
        return RESOLVE_STATES()
    growth = max(
        (_half_width(state.lifetime, state.visits) / (LIFETIME_PRECISION * setup.target)) ** 2 for state in row.states
    )
    if growth <= 1:
        return SEE_FINDINGS()
    count = math.ceil(samples * (growth - 1))
    amount = f"{row.seconds * count / row.samples:.2g} s" if row.seconds else f"{count:,} samples"
    return KEEP_HOLDING("Hold for about {amount} more.", amount=amount, count=count)


def _half_width(lifetime: Estimate, visits: float) -> float:
    """The half-width of the interval of the lifetime's logarithm."""
    return math.log(lifetime.high / lifetime.value) if lifetime.high and lifetime.value else 2 / max(visits, 1) ** 0.5
