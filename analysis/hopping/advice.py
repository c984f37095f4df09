"""What to do next in a hopping run."""

import math

from ...protocol.estimate import Estimate, Verdict
from ...protocol.findings import Advice
from ...protocol.folding import Folding
from ...protocol.protocols.hopping import HoppingDetail
from ..setup import Setup
from .states import LIFETIME_PRECISION


def advise(detail: HoppingDetail, folding: Folding | None, verdict: Verdict, setup: Setup) -> list[Advice]:
    if detail.hold is None:
        if any(row.code == "no_hopping" for row in detail.holds[-1:]):
            message = "Move the trap, or the set force, to where the molecule rips in a pull, and hold it there."
            return [Advice(code="find_hopping", message=message)]
        return [] if detail.holds else [Advice(code="keep_holding", message="Hold the trap or the force still.")]

    advice = []
    if verdict == "converged":
        what = "folding numbers" if folding else "states of this hold"
        advice.append(Advice(code="stop", message=f"The {what} have reached the target precision."))
    elif folding:
        force = folding.coexistence_force.value
        message = f"Collect more hops, in holds on both sides of {force:.3g} {setup.units.force}."
        advice.append(Advice(code="keep_holding", message=message))
    else:
        advice.append(_hold_longer(detail, setup))
    if folding is None and detail.holds[detail.hold].force is not None:
        message = (
            "For the coexistence force and the folding free energy, add holds at other forces: "
            "some with the molecule mostly folded, and some with it mostly unfolded."
        )
        advice.append(Advice(code="add_holds", message=message))
    return advice


def _hold_longer(detail: HoppingDetail, setup: Setup) -> Advice:
    assert detail.hold is not None
    row = detail.holds[detail.hold]
    if any(state.lifetime.verdict == "unreliable" for state in row.states):
        message = "More of the same will not settle the lifetimes. Sample faster, or try another number of states."
        return Advice(code="resolve_states", message=message)
    growth = max(
        (_half_width(state.lifetime, state.visits) / (LIFETIME_PRECISION * setup.target)) ** 2 for state in row.states
    )
    if growth <= 1:
        return Advice(code="see_findings", message="There are hops enough. The findings say what else is needed.")
    count = math.ceil(row.samples * (growth - 1))
    amount = f"{row.seconds * (growth - 1):.2g} s" if row.seconds else f"{count:,} samples"
    return Advice(code="keep_holding", message=f"Hold for about {amount} more.", count=count)


def _half_width(lifetime: Estimate, visits: float) -> float:
    """Of the lifetime's logarithm."""
    return math.log(lifetime.high / lifetime.value) if lifetime.high and lifetime.value else 2 / max(visits, 1) ** 0.5
