"""The `scale` and `equilibrium` checks, and why a state's numbers, the folding or the profile are withheld."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from ....estimators.hops.tally import GROUPS
from ....protocol.common_findings import CLOCK_MISMATCH, FIX_SCALE
from ....protocol.findings import Finding, FindingType
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..folding import CoexistenceFit, points_of
from ..profiles import Inversion
from ..states import HoldStates
from .holds import listed

_FORCE_STEPS = (1e-3, 1e3)  # pN, the range that is possible for a molecule
_LENGTH_STEPS = (0.02, 5e3)  # nm
_CLOCK_TOLERANCE = 0.05  # relative
_MOST_OVERDISPERSION = 4.0  # times the variance that chance allows
_FEWEST_VISITS = 3 * GROUPS  # for a rate to be seen to be steady

IMPLAUSIBLE_SCALE = FindingType(
    "implausible_scale",
    cause="units",
    severity="error",
    seen="The states are {step:.3g} {unit} apart, which no molecule's are.",
    fix="Check the {signal}'s unit.",
    meaning="In a hopping run, the step between the states is impossible for a molecule. Give the right unit.",
)
_IMPOSSIBLE_SLOPE = IMPLAUSIBLE_SCALE.variant(
    seen="The shares imply an impossible step of {step:.3g} nm.", fix="Check the force's unit."
)
_WRONG_CLOCK = CLOCK_MISMATCH.variant(
    seen="The time channel gives {clock_rate:.4g} samples a second, but `sample_rate` is {sample_rate:.4g}.",
    fix="Every lifetime rests on `sample_rate`: correct it, or the unit of time.",
)
NEGATIVE_FORCE = FindingType(
    "negative_force",
    cause="force_sign",
    severity="warning",
    seen="The force is negative, but a tether can only pull.",
    fix="The states are given as recorded; for anything that needs the tension, set `force_sign` to {force_sign}.",
    meaning="Tension reads negative in a hopping run. The states are still given, as recorded. Set `force_sign`.",
)
RATES_CHANGE = FindingType(
    "rates_change",
    cause="not_in_equilibrium",
    severity="warning",
    seen="The rate of hopping changes with time in {holds}, far more than chance allows.",
    fix="The force may be creeping, or the molecule may have a long-lived state that was not fitted. The intervals "
    "are widened.",
    meaning="The rate of hopping changes within a hold. Look for a creeping force, or a long-lived state.",
)
HOLDS_DISAGREE = FindingType(
    "holds_disagree",
    cause="drift",
    severity="warning",
    seen="The holds' shares scatter about one line against the force with {ratio:.1f} times the expected variance.",
    fix="The force's zero may have moved between holds, or the molecule changed. The intervals are widened.",
    meaning="The holds do not point to one coexistence force. Check whether the baseline or the molecule changed.",
)
HIDDEN_STATES = FindingType(
    "hidden_states",
    cause="states",
    severity="warning",
    seen="In {holds} a state moves slowly within itself, as if it were two.",
    fix="Its numbers stay provisional. Try more states, and check the baseline.",
    asks_for=["states"],
    meaning="A state moves slowly within itself, as if it were two. Set more `states`, and check the baseline.",
)
FEEDBACK_TOO_SLOW = FindingType(
    "feedback_too_slow",
    cause="feedback",
    severity="warning",
    seen="The feedback is too slow for these hops in {holds}: the force differs between the states by enough to be "
    "worth {lag:.1f kT}.",
    fix="That shortens the lifetimes and the step, so they stay provisional. Rest the trap instead.",
    meaning="The force is not restored within a typical visit, which shortens the lifetimes and the step. Turn the "
    "feedback off.",
)
FEEDBACK_BIAS = FindingType(
    "feedback_bias",
    cause="feedback",
    severity="warning",
    seen="Feedback is slower than a crossing of the barrier, so the force is not constant when it matters.",
    fix="The rate at constant force is withheld, and the coexistence force is shifted unless the barrier lies midway. "
    "For both, turn the feedback off and rest the trap.",
    meaning="The force is not constant during a hop, so the folding numbers stay provisional. Turn the feedback off.",
)
FORCES_TOO_CLOSE = FindingType(
    "forces_too_close",
    cause="range",
    severity="info",
    seen="The holds do not show the unfolded share rising with the force, so there is no coexistence force yet.",
    fix="Hold for longer, at forces further apart.",
    meaning="The unfolded share does not yet rise with the force. Hold for longer, at forces further apart.",
)
NO_EXTENSION = FindingType(
    "no_extension",
    cause="missing_input",
    severity="info",
    seen="A profile needs the extension.",
    fix="Send it, or give the stiffness.",
    asks_for=["stiffness"],
    meaning="There is no profile without the extension. Send it, or give the stiffness.",
)
NO_FORCE = FindingType(
    "no_force",
    cause="missing_input",
    severity="info",
    seen="The force is not known, so the profile includes the pull of the trap or the clamp, and there is no "
    "coexistence force.",
    fix="Send the force too, or the trap position and the stiffness.",
    meaning="There is no coexistence force without the force. Send it, or the trap position and the stiffness.",
)


def scale_check(states: list[HoldStates], fit: CoexistenceFit | None, setup: Setup) -> Answer:
    """Whether the signs, the units and the clock are physically possible."""
    hold, levels = states[-1].hold, states[-1].levels
    is_force = hold.signal == "force"
    step, unit = (np.ptp(levels) * setup.kt, setup.units.force) if is_force else (np.ptp(levels), setup.units.length)
    least, most = _FORCE_STEPS if is_force else _LENGTH_STEPS
    if not (least <= step <= most or setup.start.units.angular):
        return failed("scale", IMPLAUSIBLE_SCALE(step=step, unit=unit, signal=hold.signal), advice=FIX_SCALE())
    if fit and not _LENGTH_STEPS[0] <= fit.line.slope[0] <= _LENGTH_STEPS[1]:
        return failed("scale", _IMPOSSIBLE_SLOPE(step=fit.line.slope[0]), advice=FIX_SCALE())
    if hold.interval and hold.clock_interval and abs(hold.clock_interval / hold.interval - 1) > _CLOCK_TOLERANCE:
        finding = _WRONG_CLOCK(clock_rate=1 / hold.clock_interval, sample_rate=1 / hold.interval)
        return failed("scale", finding, advice=FIX_SCALE("Correct the sample rate, or the unit of time."))
    if (forces := hold.levels("force")) is not None and forces.mean() < 0:
        sign = -setup.settings.force_sign
        advice = FIX_SCALE("The force's sign is the wrong way round: set `force_sign` to {sign}.", sign=sign)
        return failed("scale", NEGATIVE_FORCE(force_sign=sign, settings={"force_sign": sign}), advice=advice)
    return passed("scale", "The sign of the force and the size of the step are possible for a molecule.")


def equilibrium_check(states: list[HoldStates], fit: CoexistenceFit | None) -> Answer:
    if uneven := [each.hold.index for each in states if each.overdispersion.max() > _MOST_OVERDISPERSION]:
        return failed("equilibrium", RATES_CHANGE(holds=listed(uneven)))
    line = fit and fit.line
    if line and line.freedom and line.misfit * line.freedom > chdtri(line.freedom, 0.001):
        return failed("equilibrium", HOLDS_DISAGREE(ratio=line.misfit))
    if max(each.tally.visits.max() for each in states) < _FEWEST_VISITS:
        return not_checked("equilibrium", "There are too few hops to tell whether their rate is steady.")
    return passed("equilibrium", "The rate of hopping is steady within each hold.")


def state_findings(
    states: list[HoldStates], fit: CoexistenceFit | None, inversion: Inversion | None
) -> Iterator[Finding]:
    for state in range(len(states[-1].levels)):
        if withheld := states[-1].withheld(state):
            yield withheld.finding
    if mixed := [each.hold.index for each in states if each.is_mixed.any()]:
        yield HIDDEN_STATES(holds=listed(mixed))
    if lags := {each.hold.index: each.feedback_lag for each in states if each.lags}:
        yield FEEDBACK_TOO_SLOW(holds=listed(list(lags)), lag=max(lags.values()))
    points = points_of(states)
    if fit is None and len(points) > 1 and min(point.force for point in points) > 0:
        yield FORCES_TOO_CLOSE()
    if fit and any(point.states.hold.steered for point in points):
        yield FEEDBACK_BIAS()
    if inversion is None:
        yield NO_EXTENSION()
    elif not inversion.force_known:
        yield NO_FORCE()
