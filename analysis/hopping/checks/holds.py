"""The `one_molecule` and `drift` checks, and what else keeps a hold from being used."""

from collections.abc import Iterator

import numpy as np

from ....protocol.common_findings import INVALID_SAMPLES, SEVERAL_MOLECULES, STUCK_SENSOR, TETHER_LOST
from ....protocol.findings import AdviceType, Finding, FindingType
from ....protocol.wording import Text
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..selection import MOST_HOLDS, SHORTEST_HOLD, HoldsSoFar, Selection, drift_in_steps, is_unfollowed, smallest_step

_UNLIKE_STEPS = 1.5  # the largest step over the smallest, among one molecule's holds
_MOST_LISTED = 8

HOLDS_DIFFER = FindingType(
    "holds_differ",
    cause="several_molecules",
    severity="warning",
    seen="The step between the states is {ratio:.2g} times as large in one hold as in another.",
    fix="The holds may be of different molecules or transitions: leave some out with `exclude`.",
    meaning="One hold's step is over 1.5 times another's. Exclude the holds of another molecule or transition.",
)
_SLACK = TETHER_LOST.variant(
    seen="The force is near zero in {holds}: the tether was lost, or not yet caught.",
    fix="Those samples are left out. If the force's zero was moved on purpose, undo that with `force_offset`.",
)
_BROKEN = TETHER_LOST.variant(
    seen="In {holds} the signal jumps far from its states and stays there, as when the tether is lost.",
    fix="The rest of the hold is left out. Begin a new segment for a new tether or a new force.",
)
_OTHER_TETHERS = SEVERAL_MOLECULES.variant(
    seen="The result describes tether {molecule}, and leaves out {holds}.",
    fix="Set `molecule` to a number from 0 to {last_molecule} to choose another.",
)

BASELINE_DRIFT = FindingType(
    "baseline_drift",
    cause="drift",
    severity="warning",
    seen="In {holds} the baseline jumps or wanders too fast to be told from the hops.",
    fix="Such a hold gets no states unless it is restored. Let the instrument settle; a trap that was moved needs a "
    "new segment. If the molecule has more levels than were fitted, ask for more states.",
    asks_for=["states"],
    meaning="A hold's baseline moves too fast to be followed, so it gets no states. Let the instrument settle, or set "
    "more `states`.",
)
REDUCE_DRIFT = AdviceType("reduce_drift", "Steady the baseline. A longer hold will not help until then.")

NO_HOPPING = FindingType(
    "no_hopping",
    cause="states",
    severity="info",
    seen="The molecule does not hop in {holds}, so no states are given there.",
    fix="The force may be too far from coexistence, the hold too short, the hops faster than the samples, or the "
    "tether lost.",
    meaning="A hold shows one state, or changes level only once or twice. Move closer to the coexistence force, or "
    "hold for longer.",
)
_NO_HOPPING_IN_FORCE = NO_HOPPING.variant(
    fix=NO_HOPPING.fix + " Under feedback the force hides the hops: send the extension or the trap position too."
)
TOO_MANY_STATES = FindingType(
    "too_many_states",
    cause="states",
    severity="warning",
    seen="In {holds} there are fewer distinct states than the settings ask for.",
    fix="Ask for fewer.",
    asks_for=["states"],
    meaning="One of the fitted states is empty, or the twin of another. Set fewer `states`.",
)
_INVALID = INVALID_SAMPLES.variant(
    seen="The fit steps over {samples:# invalid sample}.", fix="Check the detector and the units."
)
_STUCK = STUCK_SENSOR.variant(
    seen="The sensor repeats one value in {holds}, and those samples are left out.",
    fix="Check for a saturated or frozen detector.",
)
TOO_MANY_HOLDS = FindingType(
    "too_many_holds",
    cause="limit",
    severity="warning",
    seen="Only the first {most:,} holds are analysed.",
    fix="Begin a new run, or use pulling if the trap moves.",
    meaning=f"Only the first {MOST_HOLDS:,} holds are analysed. Start a new run.",
)
HOLDS_TOO_SHORT = FindingType(
    "holds_too_short",
    cause="trap_motion",
    severity="warning",
    seen="{share:.0%} of the samples are in no hold, which needs {shortest:,} in one segment with the trap or the "
    "force at rest.",
    fix="If the trap keeps moving, use the pulling protocol.",
    meaning="Most samples lie in stretches too short to be holds. If the trap keeps moving, these are pulls.",
)


def listed(indices: list[int]) -> Text:
    """Words such as "hold 3" or "holds 0, 1 and 4", which give a finding the value `holds`."""
    names = [str(index) for index in indices[:_MOST_LISTED]]
    if len(indices) > _MOST_LISTED:
        names.append(f"{len(indices) - _MOST_LISTED} more")
    words = f"hold {names[0]}" if len(names) == 1 else f"holds {', '.join(names[:-1])} and {names[-1]}"
    return Text([words], {"holds": indices})


def tether_check(run: HoldsSoFar, selection: Selection, setup: Setup) -> Answer:
    findings = list(_loss_findings(run, selection))
    if not selection.used:
        return not_checked("one_molecule", "No hold can be used so far.", *findings)
    steps = np.array([smallest_step(hold) for hold in selection.used if hold.signal == selection.used[-1].signal])
    if setup.settings.states == 2 and steps.max() > _UNLIKE_STEPS * steps.min():
        return failed("one_molecule", HOLDS_DIFFER(ratio=steps.max() / steps.min()), *findings)
    message = "Only the samples of one unbroken tether are used." if findings else "The tether held throughout."
    return passed("one_molecule", message, *findings)


def _loss_findings(run: HoldsSoFar, selection: Selection) -> Iterator[Finding]:
    if slack := selection.left_out_as("no_tether"):
        yield _SLACK(holds=listed(slack))
    if broken := [hold.index for hold in run.holds if hold.broke]:
        yield _BROKEN(holds=listed(broken))
    if others := selection.left_out_as("other_molecule"):
        severity, last = "info" if selection.used else "warning", max(selection.molecules)
        yield _OTHER_TETHERS(molecule=selection.molecule, holds=listed(others), last_molecule=last, severity=severity)


def drift_check(selection: Selection) -> Answer:
    restored = [hold.index for hold in selection.used if is_unfollowed(hold)]
    unfollowed = sorted(restored + selection.left_out_as("baseline_drift"))
    findings = [BASELINE_DRIFT(holds=listed(unfollowed))] if unfollowed else []
    if restored or (unfollowed and not selection.used):
        return failed("drift", *findings, advice=REDUCE_DRIFT())
    if not selection.used:
        return not_checked("drift", "There are no states whose levels could be followed.")
    if not any(hold.drifts for hold in selection.used):
        return passed("drift", "The levels in use stay in place within each hold.", *findings)
    share = max(map(drift_in_steps, selection.used))
    return passed("drift", f"The baseline is followed, and moves by up to {share:.0%} of the step.", *findings)


def hold_findings(run: HoldsSoFar, selection: Selection) -> Iterator[Finding]:
    if still := selection.left_out_as("no_hopping"):
        wording = _NO_HOPPING_IN_FORCE if any(run.holds[index].names == ("force",) for index in still) else NO_HOPPING
        yield wording(holds=listed(still), severity="warning" if run.finished and not selection.used else "info")
    if spare := selection.left_out_as("too_many_states"):
        yield TOO_MANY_STATES(holds=listed(spare))
    if invalid := sum(hold.invalid for hold in run.holds):
        yield _INVALID(samples=invalid)
    if stuck := [hold.index for hold in run.holds if hold.stuck]:
        yield _STUCK(holds=listed(stuck), severity="warning" if selection.used else "error")
    if len(run.holds) >= MOST_HOLDS:
        yield TOO_MANY_HOLDS(most=MOST_HOLDS)
    elif run.outside_holds > run.samples / 2 and (run.finished or run.samples > 4 * SHORTEST_HOLD):
        yield HOLDS_TOO_SHORT(share=run.outside_holds / run.samples, shortest=SHORTEST_HOLD)
