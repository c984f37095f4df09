"""The `equilibrium` check, and why a state's numbers, the folding or the profile are withheld."""

from collections.abc import Iterator

from scipy.special import chdtri

from ....estimators.hops.uncertainty import GROUPS, unevenness
from ....protocol.findings import Finding
from ...checks.answer import Answer, failed, not_checked, passed
from ..folding import Balance, points_of
from ..profiles import Inversion
from ..states import HoldStates
from .holds import listed

_MOST_UNEVEN = 4.0  # times the variance that chance allows
_FEWEST_VISITS = 3 * GROUPS

_CURES = {
    "no_clock": "Give sample_rate.",
    "too_few_visits": "Hold for longer.",
    "lifetime_unstable": "The visits may be too brief for the sample rate, or some states may be missing.",
}


def equilibrium_check(states: list[HoldStates], balance: Balance | None) -> Answer:
    if uneven := [each.hold.index for each in states if unevenness(each.tally).max() > _MOST_UNEVEN]:
        message = (
            f"The rate of hopping changes with time in {listed(uneven)}, far more than chance allows. The force may "
            "be creeping, or the molecule may have a long-lived state that was not fitted. The intervals are widened."
        )
        return failed("equilibrium", Finding(code="rates_change", severity="warning", message=message))
    line = balance and balance.line
    if line and line.freedom and line.misfit * line.freedom > chdtri(line.freedom, 0.001):
        message = (
            f"The holds' shares scatter about one line against the force with {line.misfit:.1f} times the expected "
            "variance. The force's zero may have moved between holds, or the molecule changed. "
            "The intervals are widened."
        )
        return failed("equilibrium", Finding(code="holds_disagree", severity="warning", message=message))
    if max(each.tally.visits.max() for each in states) < _FEWEST_VISITS:
        return not_checked("equilibrium", "There are too few hops to tell whether their rate is steady.")
    return passed("equilibrium", "The rate of hopping is steady within each hold.")


def state_findings(states: list[HoldStates]) -> Iterator[Finding]:
    latest = states[-1]
    for state in range(len(latest.tally.visits)):
        if withheld := latest.withheld(state):
            code, reason = withheld
            which = "The lifetimes are" if code == "no_clock" else f"The lifetime of state {state} is"
            severity = "info" if code == "too_few_visits" else "warning"
            yield Finding(code=code, severity=severity, message=f"{which} withheld. {reason} {_CURES[code]}")
            if code == "no_clock":
                break
    if mixed := [each.hold.index for each in states if each.is_mixed.any()]:
        message = (
            f"In {listed(mixed)} a state moves slowly within itself, as if it were two. Its numbers stay provisional. "
            "Try more states, and check the baseline."
        )
        yield Finding(code="hidden_states", severity="warning", message=message)
    if lagging := [each for each in states if each.lags]:
        message = (
            f"The feedback is too slow for these hops in {listed([each.hold.index for each in lagging])}: the force "
            f"differs between the states by enough to be worth {max(each.feedback_lag for each in lagging):.1f} kT. "
            "That shortens the lifetimes and the step, so they stay provisional. Rest the trap instead."
        )
        yield Finding(code="feedback_too_slow", severity="warning", message=message)


def missing_findings(
    states: list[HoldStates], balance: Balance | None, inversion: Inversion | None
) -> Iterator[Finding]:
    points = points_of(states)
    if balance is None and len(points) > 1 and min(point.force for point in points) > 0:
        message = (
            "The holds do not show the unfolded share rising with the force, so there is no coexistence force yet. "
            "Hold for longer, at forces further apart."
        )
        yield Finding(code="forces_too_close", severity="info", message=message)
    if balance and any(point.states.hold.steered for point in points):
        message = (
            "Feedback is slower than a crossing of the barrier, so the force is not constant when it matters. The rate "
            "at constant force is withheld, and the coexistence force is shifted unless the barrier lies midway. "
            "For both, turn the feedback off and rest the trap."
        )
        yield Finding(code="feedback_bias", severity="warning", message=message)
    if inversion is None:
        message = "A profile needs the extension. Send it, or give the stiffness."
        yield Finding(code="no_extension", severity="info", message=message)
    elif not inversion.force_known:
        message = (
            "The force is not known, so the profile includes the pull of the trap or the clamp, and there is no "
            "coexistence force. Send the force too, or the trap position and the stiffness."
        )
        yield Finding(code="no_force", severity="info", message=message)
