"""From a run's holds to its part of the result document: estimates, then checks, then advice."""

from ...protocol.estimate import Verdict
from ...protocol.folding import Folding
from ...protocol.protocols.hopping import HoppingDetail
from ...protocol.result import Recommendation
from ..checks.answer import advice_of, findings_of
from ..method import BARRIER_HEIGHT, COEXISTENCE_FORCE, FOLDING_FREE_ENERGY, Outcome, Quotable
from ..molecule.folding import describe_folding
from ..setup import Setup
from .advice import advise
from .checks.summary import answers_of, other_findings
from .detail import describe_holds
from .folding import balance_of, kinetics_of, points_of
from .history import history
from .profiles import invert
from .selection import Seen, select
from .states import HoldStates

PROFILE = "boltzmann"


def build_outcome(seen: Seen, setup: Setup) -> Outcome:
    # Estimates
    selection = select(seen.holds, setup)
    states = [HoldStates.of(hold, setup) for hold in selection.used]
    detail = describe_holds(seen, selection, states, setup)
    folding, findings = None, []
    if balance := balance_of(points_of(states), setup):
        force, step = balance.resampled(balance.coexistence), balance.resampled(balance.line.slope)
        folding, findings = describe_folding(force, step, setup, kinetics_of(balance, setup))
    curves, recommended = {}, Recommendation()
    if inversion := invert(states, setup):
        detail.profile_hold, curves = inversion.hold, {PROFILE: inversion.curve}
        reason = f"It is the logarithm of the histogram of hold {inversion.hold}, which has the most hops."
        recommended = Recommendation(profile=PROFILE, reason=reason)

    # Checks, then advice
    answers = answers_of(seen, selection, states, balance, inversion, setup)
    verdict = _verdict(detail, folding)
    lifetimes = [
        Quotable(f"hopping.states.{index}.lifetime", f"State {index}, lifetime", "s")
        for index in range(len(detail.states))
    ]
    return Outcome(
        detail=detail,
        verdict=verdict,
        rests_on="energy" if folding else "dwell",
        quotable=[FOLDING_FREE_ENERGY, COEXISTENCE_FORCE, *lifetimes, BARRIER_HEIGHT],
        checks=[answer.check for answer in answers],
        findings=findings + findings_of(answers) + other_findings(seen, selection, states, balance, inversion),
        advice=advice_of(answers) + advise(detail, folding, verdict, setup),
        folding=folding,
        profiles={name: curve.profile(setup.target) for name, curve in curves.items()},
        history={"states": history(states[-1])} if states else {},
        recommended=recommended,
        curves=curves,
        force_known=inversion is None or inversion.force_known,
    )


def _verdict(detail: HoppingDetail, folding: Folding | None) -> Verdict:
    """The leading folding number's verdict, or else converged when every state's numbers are."""
    if folding:
        return (folding.delta_g0 or folding.coexistence_force).verdict
    if not detail.states:
        return "waiting"
    estimates = [each for state in detail.states for each in (state.level, state.share, state.lifetime)]
    return "converged" if all(each.verdict == "converged" for each in estimates) else "provisional"
