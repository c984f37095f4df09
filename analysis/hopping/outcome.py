"""From a run's holds to its part of the result document: estimates, then checks, then advice."""

from ...protocol.estimate import Interval, Verdict, known
from ...protocol.folding import Folding
from ...protocol.protocols.hopping import Excerpt, HoldRow, HoppingDetail, SignalHistogram
from ...protocol.result import Recommendation
from ..checks.answer import advice_of, findings_of
from ..checks.noise_answers import measured_scale_error
from ..curve import Z95
from ..method import BARRIER_HEIGHT, COEXISTENCE_FORCE, FOLDING_FREE_ENERGY, Outcome, Quotable
from ..molecule.folding import describe_folding
from ..setup import Setup
from .advice import advise
from .checks.holds import drift_check, hold_findings, tether_check
from .checks.noise import bead_checks
from .checks.states import equilibrium_check, scale_check, state_findings
from .folding import HoldPoint, fit_coexistence, kinetics_of, points_of
from .hold import Hold, SignalExcerpt
from .profiles import invert
from .selection import HoldsSoFar, Selection, select
from .states import HoldStates, history

PROFILE = "boltzmann"


def build_outcome(run: HoldsSoFar, setup: Setup) -> Outcome:
    # Estimates
    selection = select(run.holds, setup)
    states = [HoldStates.of(hold, setup) for hold in selection.used]
    detail = _describe_holds(run, selection, states, setup)
    folding, instrument, findings = None, None, []
    if fit := fit_coexistence(points_of(states), setup):
        force, step = fit.resampled(fit.coexistence), fit.resampled(fit.line.slope)
        folding, findings = describe_folding(force, step, setup, kinetics_of(fit, setup))
        instrument = fit.drift.described(fit.zero_share, fit.series_stiffness, run.holds, setup)
    curves, recommended = {}, Recommendation()
    if inversion := invert(states, setup):
        detail.profile_hold, curves = inversion.hold, {PROFILE: inversion.curve}
        reason = f"It is the logarithm of the histogram of hold {inversion.hold}, which has the most hops."
        recommended = Recommendation(profile=PROFILE, reason=reason)

    # Checks, then advice
    answers = [tether_check(run, selection, setup), drift_check(selection)]
    other_findings = list(hold_findings(run, selection))
    if states:
        profiled = next((each for each in states if each.hold.index == detail.profile_hold), states[-1])
        answers += [scale_check(states, fit, setup), *bead_checks(profiled, fit, setup), equilibrium_check(states, fit)]
        other_findings += state_findings(states, fit, inversion)
    verdict = _verdict(detail, folding)
    advice = advise(detail, folding, verdict, setup)
    if any(answer.failed and answer.check.name == "scale" for answer in answers):
        # The states stand as recorded, but the run is not done, and more data will not help.
        verdict, advice = "provisional", []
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
        findings=findings + findings_of(answers) + other_findings,
        advice=advice_of(answers) + advice,
        folding=folding,
        profiles={name: curve.profile(setup.target) for name, curve in curves.items()},
        history={"states": history(states[-1])} if states else {},
        recommended=recommended,
        instrument=instrument,
        curves=curves,
        calibration_error=measured_scale_error(answers),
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


def _describe_holds(run: HoldsSoFar, selection: Selection, states: list[HoldStates], setup: Setup) -> HoppingDetail:
    by_index = {each.hold.index: each for each in states}
    rows = [_row(hold, selection, by_index.get(hold.index), setup) for hold in run.holds]
    detail = HoppingDetail(holds=rows)
    if not run.holds:
        return detail
    hold = (selection.used or run.holds)[-1]
    unit = setup.kt if hold.signal == "force" else 1.0
    detail.signal, detail.states = hold.signal, rows[hold.index].states
    detail.hold = hold.index if selection.used else None
    detail.histogram = SignalHistogram(x=(hold.bins * unit).tolist(), counts=hold.counts.sum(axis=0).tolist())
    for index, shown in sorted(run.shown.items()):
        if selection.joined_to.get(index, index) == hold.index and (run.holds[index].tally or not selection.used):
            detail.excerpt = _excerpt(shown, hold, unit, with_levels=bool(selection.used))
    return detail


def _row(hold: Hold, selection: Selection, states: HoldStates | None, setup: Setup) -> HoldRow:
    problem = selection.problems[hold.index]
    row = HoldRow(
        index=hold.index,
        segment=hold.segment,
        molecule=selection.molecules[hold.index],
        samples=hold.samples,
        seconds=hold.interval and hold.interval * hold.samples,
        excluded=problem is not None,
        code=problem and problem.code,
        reason=problem and problem.reason,
        restorable=problem is None or problem.restorable,
        joined_to=selection.joined_to.get(hold.index),
        signal=hold.signal,
        constant_force=hold.constant_force,
        states=states.described(setup) if states else [],
    )
    if point := states and HoldPoint.of(states):
        half = Z95 * point.log_ratio_error
        row.force = point.force * setup.kt
        row.log_ratio = Interval(value=point.log_ratio, low=point.log_ratio - half, high=point.log_ratio + half)
    return row


def _excerpt(shown: SignalExcerpt, hold: Hold, unit: float, with_levels: bool) -> Excerpt:
    return Excerpt(
        time=(shown.sample * (hold.interval or 1.0)).tolist(),
        value=known((shown.value * unit).round(4)),
        level=known((shown.level * unit).round(4)) if with_levels else [],
        clocked=hold.interval is not None,
    )
