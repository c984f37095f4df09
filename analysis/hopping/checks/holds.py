"""The `one_molecule` and `drift` checks, and what else keeps a hold from being used."""

from collections.abc import Iterator

import numpy as np

from ....protocol.findings import Advice, Finding
from ....protocol.wording import counted
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..selection import MOST_HOLDS, SHORTEST_HOLD, Seen, Selection, drift_in_steps, smallest_step

_NOTABLE_DRIFT = 0.15  # of the smallest step
_UNLIKE_STEPS = 1.5  # the largest step over the smallest, among one molecule's holds
_MOST_LISTED = 8


def listed(indices: list[int]) -> str:
    """Such as "hold 3" or "holds 0, 1 and 4"."""
    names = [str(index) for index in indices[:_MOST_LISTED]]
    if len(indices) > _MOST_LISTED:
        names.append(f"{len(indices) - _MOST_LISTED} more")
    return f"hold {names[0]}" if len(names) == 1 else f"holds {', '.join(names[:-1])} and {names[-1]}"


def _with_code(selection: Selection, code: str) -> list[int]:
    return [index for index, problem in enumerate(selection.problems) if problem and problem.code == code]


def tether_check(seen: Seen, selection: Selection, setup: Setup) -> Answer:
    findings = list(_loss_findings(seen, selection, setup))
    if not selection.used:
        return not_checked("one_molecule", "No hold can be used so far.", *findings)
    steps = np.array([smallest_step(hold) for hold in selection.used if hold.signal == selection.used[-1].signal])
    if setup.settings.states == 2 and steps.max() > _UNLIKE_STEPS * steps.min():
        message = (
            f"The step between the states is {steps.max() / steps.min():.2g} times as large in one hold as in another. "
            "The holds may be of different molecules or transitions: leave some out with exclude."
        )
        return failed("one_molecule", Finding(code="holds_differ", severity="warning", message=message), *findings)
    message = "Only the samples of one unbroken tether are used." if findings else "The tether held throughout."
    return passed("one_molecule", message, *findings)


def _loss_findings(seen: Seen, selection: Selection, setup: Setup) -> Iterator[Finding]:
    if slack := _with_code(selection, "no_tether"):
        message = (
            f"The force is near zero in {listed(slack)}: the tether was lost, or not yet caught. Those samples are "
            "left out. If the force's zero was moved on purpose, undo that with force_offset."
        )
        yield Finding(code="tether_lost", severity="warning", message=message)
    if broken := [hold.index for hold in seen.holds if hold.broke]:
        message = (
            f"In {listed(broken)} the signal jumps far from its states and stays there, as when the tether is lost. "
            "The rest of the hold is left out. Begin a new segment for a new tether or a new force."
        )
        yield Finding(code="tether_lost", severity="warning", message=message)
    if others := _with_code(selection, "other_molecule"):
        message = (
            f"The result describes tether {selection.molecule}, and leaves out {listed(others)}. "
            f"Set molecule to a number from 0 to {max(selection.molecules)} to choose another."
        )
        yield Finding(code="several_molecules", severity="info" if selection.used else "warning", message=message)


def drift_check(seen: Seen, selection: Selection) -> Answer:
    cure = "Let the instrument settle, or record shorter holds; a trap that was moved needs a new segment."
    findings = []
    if left_out := _with_code(selection, "baseline_drift"):
        message = (
            f"In {listed(left_out)} the baseline drifts or wanders too far for states with fixed levels, so none are "
            f"given there. {cure} If the molecule has more levels than were fitted, ask for more states."
        )
        findings.append(Finding(code="baseline_drift", severity="warning", message=message, asks_for=["states"]))
    drifts = {hold.index: drift_in_steps(hold) for hold in selection.used}
    if notable := [index for index, drift in drifts.items() if drift > _NOTABLE_DRIFT]:
        message = (
            f"The baseline drifts by up to {max(drifts.values()):.0%} of the step between states in {listed(notable)}. "
            f"The balance of the states may have moved with it. {cure}"
        )
        findings.insert(0, Finding(code="baseline_drift", severity="warning", message=message))
    if notable or (left_out and not drifts):
        advice = Advice(code="reduce_drift", message="Steady the baseline. A longer hold will not help until then.")
        return failed("drift", *findings, advice=advice)
    if not drifts:
        return not_checked("drift", "There are no states whose levels could be followed.")
    return passed("drift", f"The levels in use move by under {_NOTABLE_DRIFT:.0%} of their step.", *findings)


def hold_findings(seen: Seen, selection: Selection) -> Iterator[Finding]:
    if still := _with_code(selection, "no_hopping"):
        message = (
            f"The molecule does not hop in {listed(still)}, so no states are given there. The force may be too far "
            "from coexistence, the hold too short, the hops faster than the samples, or the tether lost."
        )
        if any(seen.holds[index].names == ("force",) for index in still):
            message += " Under feedback the force hides the hops: send the extension or the trap position too."
        severity = "warning" if seen.finished and not selection.used else "info"
        yield Finding(code="no_hopping", severity=severity, message=message)
    if spare := _with_code(selection, "too_many_states"):
        message = f"In {listed(spare)} there are fewer distinct states than the settings ask for. Ask for fewer."
        yield Finding(code="too_many_states", severity="warning", message=message)
    if invalid := sum(hold.invalid for hold in seen.holds):
        message = f"The fit steps over {counted(invalid, 'invalid sample')}. Check the detector and the units."
        yield Finding(code="invalid_samples", severity="warning", message=message)
    if stuck := [hold.index for hold in seen.holds if hold.stuck]:
        message = (
            f"The sensor repeats one value in {listed(stuck)}, and those samples are left out. "
            "Check for a saturated or frozen detector."
        )
        yield Finding(code="stuck_sensor", severity="warning" if selection.used else "error", message=message)
    if len(seen.holds) >= MOST_HOLDS:
        message = (
            f"Only the first {MOST_HOLDS:,} holds are analysed. Begin a new run, or use pulling if the trap moves."
        )
        yield Finding(code="too_many_holds", severity="warning", message=message)
    elif seen.stray > seen.samples / 2 and (seen.finished or seen.samples > 4 * SHORTEST_HOLD):
        message = (
            f"{seen.stray / seen.samples:.0%} of the samples are in no hold, which needs {SHORTEST_HOLD:,} in one "
            "segment with the trap or the force at rest. If the trap keeps moving, use the pulling protocol."
        )
        yield Finding(code="holds_too_short", severity="warning", message=message)
