"""The reasons to leave a pull out, as the table and the findings give them."""

from collections import defaultdict

import numpy as np

from ...protocol.findings import Finding
from ...protocol.limits import MAX_BINS
from ..stuck import STUCK_SAMPLES
from .ramp import Ramp

_EXPECTED_INCOMPLETE = 2  # pulls: the run's first and its last
_MOST_LISTED = 6  # pulls, in a message
_ALLOWED_FOR = "The estimates allow for this."

# By finding code: why a pull is left out, and what to do about it. Of several, the first here is given.
REASONS = {
    "data_gap": ("messages are missing", "Resend them, and the run is analysed again."),
    "invalid_samples": ("a sample is not a number or is wildly out of scale", "Check the detector and the units."),
    "stuck_sensor": (
        f"the sensor gave one value {STUCK_SAMPLES} times in a row",
        "Check that the detector is not saturated or frozen.",
    ),
    "trap_jump": ("the trap leapt half the pull's length in one sample", "Check the trap channel."),
    "too_long": (f"the samples span over {MAX_BINS} slices or bins", "Check the units of stiffness and bin_width."),
    "no_tether": ("there is no tether, since the force stays flat", "That is usual while fishing for a molecule."),
    "tether_lost": ("the tether broke, and the force fell to nothing", "The next tether counts as a new molecule."),
    "second_tether": (
        "the force is too high throughout, as with a second tether",
        "Fewer molecules on the beads make that rarer.",
    ),
    "surface_contact": ("the probe touches or sticks to the surface inside the range", "Begin the range higher."),
    "incomplete_pull": ("the trap did not cover the range", "A narrower range would take more pulls in."),
    "force_limit": ("the trap turned back at its force limit before the molecule crossed", _ALLOWED_FOR),
    "not_refolded": ("the molecule is not folded at the low end of the range", _ALLOWED_FOR),
    "not_unfolded": ("the molecule is not unfolded at the high end of the range", _ALLOWED_FOR),
    "other_state": ("the molecule is in another state, perhaps misfolded, at an end of the range", _ALLOWED_FOR),
    "excluded_by_user": ("excluded in the settings", "Restore a pull to use it again."),
}
_EVERYDAY = {"excluded_by_user", "no_tether", "force_limit", "not_refolded", "not_unfolded", "other_state"}


def own_fault(ramp: Ramp, trap_range: tuple[float, float] | None) -> str | None:
    """What is wrong with a pull, whatever the others are like."""
    if ramp.faults:
        return min(ramp.faults, key=list(REASONS).index)
    if trap_range is None or not ramp.covers(*trap_range):
        return "data_gap" if ramp.clipped_by == "gap" else "incomplete_pull"
    return "surface_contact" if ramp.shape and ramp.shape.contact > trap_range[0] else None


def exclusion_findings(
    codes: dict[int, str | None], restored: list[int], ramps: list[Ramp], trap_range: tuple[float, float] | None
) -> list[Finding]:
    """One for each reason among `codes`, which are by the pull's index."""
    by_code: defaultdict[str, list[int]] = defaultdict(list)
    for index, code in sorted(codes.items()):
        if code:
            by_code[code].append(index)
    findings: list[Finding] = []
    for code, indices in by_code.items():
        cause, fix = REASONS[code]
        expected = code in _EVERYDAY and None in codes.values()
        expected |= code == "incomplete_pull" and None in codes.values() and len(indices) <= _EXPECTED_INCOMPLETE
        if code == "incomplete_pull" and trap_range:
            low, high = np.median([ramps[index].ends for index in indices], axis=0)
            cause += f" {trap_range[0]:.5g} to {trap_range[1]:.5g} nm (typically {low:.5g} to {high:.5g} nm)"
        if code == "surface_contact":
            clear = max(shape.contact for index in indices if (shape := ramps[index].shape))
            fix = f"A range that begins above {clear:.4g} nm would take them in."
        severity = "info" if expected or code == "excluded_by_user" else "warning"
        findings.append(Finding(code=code, severity=severity, message=f"{_listed(indices)} left out: {cause}. {fix}"))
    if restored:
        message = f"{_listed(restored)} restored in the settings after failing a check, and so in every estimate."
        findings.append(Finding(code="restored_pulls", severity="warning", message=message))
    return findings


def _listed(indices: list[int]) -> str:
    if len(indices) == 1:
        return f"Pull {indices[0]} is"
    shown = ", ".join(map(str, indices[:_MOST_LISTED]))
    more = ", ..." if len(indices) > _MOST_LISTED else ""
    return f"{len(indices)} pulls ({shown}{more}) are"
