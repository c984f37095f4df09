"""The reasons to leave a pull out, as the table and the findings give them."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ....protocol.common_findings import (
    DATA_GAP,
    EXCLUDED_BY_USER,
    INVALID_SAMPLES,
    NO_TETHER,
    STUCK_SENSOR,
    TETHER_LOST,
)
from ....protocol.findings import Finding, FindingType, Wording
from ....protocol.limits import MAX_BINS
from ....protocol.wording import Text, as_text, say
from ...setup import Setup
from ...stuck import STUCK_SAMPLES
from ..stream.ramp import Ramp

_EXPECTED_INCOMPLETE = 2  # pulls: the run's first and its last
_MOST_LISTED = 6  # pulls, in a message
_ALLOWED_FOR = "The estimates allow for this."


class Exclusion(NamedTuple):
    """`reason` is a clause for the pull's row. `finding` speaks of all the pulls that are left out for it."""

    reason: str
    finding: Wording


def _left_out(declared: Wording, reason: str, fix: str) -> tuple[str, Exclusion]:
    return declared.code, Exclusion(reason, declared.variant(seen="{which} left out: {reason}.", fix=fix))


TRAP_JUMP = FindingType(
    "trap_jump",
    cause="trap_motion",
    severity="warning",
    meaning="The trap leapt half a pull in one sample, and that pull is left out. Check the trap channel.",
)
TOO_LONG = FindingType(
    "too_long",
    cause="units",
    severity="warning",
    meaning="A pull spans far too many bins, and is left out. Check the units of the stiffness and of `bin_width`.",
)
SECOND_TETHER = FindingType(
    "second_tether",
    cause="tether",
    severity="warning",
    meaning="The force is too high throughout some pulls, as with two tethers. Put fewer molecules on the beads.",
)
SURFACE_CONTACT = FindingType(
    "surface_contact",
    cause="range",
    severity="warning",
    asks_for=["range"],
    meaning="The tip touches or sticks to the surface inside the range. Begin the `range` higher.",
)
INCOMPLETE_PULL = FindingType(
    "incomplete_pull",
    cause="range",
    severity="warning",
    asks_for=["range"],
    meaning="These pulls did not cover the range, and are left out. If they are many, set a narrower `range`.",
)
FORCE_LIMIT = FindingType(
    "force_limit",
    cause="range",
    severity="info",
    meaning="The trap turned at its force limit before the molecule crossed. If it often does, move the limit out.",
)
NOT_REFOLDED = FindingType(
    "not_refolded",
    cause="states",
    severity="info",
    meaning="In these pulls the molecule is not folded at the low end. If they are many, go lower or wait there.",
)
NOT_UNFOLDED = FindingType(
    "not_unfolded",
    cause="states",
    severity="info",
    meaning="In these pulls the molecule is not unfolded at the high end. If they are many, pull further.",
)
OTHER_STATE = FindingType(
    "other_state",
    cause="states",
    severity="info",
    meaning="At one end the molecule is in another state, perhaps misfolded. The estimates allow for that.",
)
RESTORED_PULLS = FindingType(
    "restored_pulls",
    cause="setting",
    severity="warning",
    seen="{which} restored in the settings after failing a check, and so in every estimate.",
    meaning="Your setting `restore` keeps pulls that a check would leave out. Be sure that you know better.",
)

# By finding code. A pull that has several faults is left out for the first here.
EXCLUSIONS = dict(
    [
        _left_out(DATA_GAP, "messages are missing", "Resend them, and the run is analysed again."),
        _left_out(
            INVALID_SAMPLES, "a sample is not a number or is wildly out of scale", "Check the detector and the units."
        ),
        _left_out(
            STUCK_SENSOR,
            f"the sensor gave one value {STUCK_SAMPLES} times in a row",
            "Check that the detector is not saturated or frozen.",
        ),
        _left_out(TRAP_JUMP, "the trap leapt half the pull's length in one sample", "Check the trap channel."),
        _left_out(
            TOO_LONG,
            f"the samples span over {MAX_BINS} slices or bins",
            "Check the units of stiffness and `bin_width`.",
        ),
        _left_out(
            NO_TETHER, "there is no tether, since the force stays flat", "That is usual while fishing for a molecule."
        ),
        _left_out(
            TETHER_LOST, "the tether broke, and the force fell to nothing", "The next tether counts as a new molecule."
        ),
        _left_out(
            SECOND_TETHER,
            "the force is too high throughout, as with a second tether",
            "Fewer molecules on the beads make that rarer.",
        ),
        _left_out(
            SURFACE_CONTACT,
            "the probe touches or sticks to the surface inside the range",
            "A range that begins above {contact:.4g} nm would take them in.",
        ),
        _left_out(INCOMPLETE_PULL, "the trap did not cover the range", "A narrower range would take more pulls in."),
        _left_out(FORCE_LIMIT, "the trap turned back at its force limit before the molecule crossed", _ALLOWED_FOR),
        _left_out(NOT_REFOLDED, "the molecule is not folded at the low end of the range", _ALLOWED_FOR),
        _left_out(NOT_UNFOLDED, "the molecule is not unfolded at the high end of the range", _ALLOWED_FOR),
        _left_out(
            OTHER_STATE, "the molecule is in another state, perhaps misfolded, at an end of the range", _ALLOWED_FOR
        ),
        _left_out(EXCLUDED_BY_USER, "excluded in the settings", "Restore a pull to use it again."),
    ]
)
_EVERYDAY = {"no_tether", "force_limit", "not_refolded", "not_unfolded", "other_state"}


def own_fault(ramp: Ramp, trap_range: tuple[float, float] | None) -> str | None:
    """What is wrong with a pull, whatever the others are like."""
    if ramp.faults:
        return min(ramp.faults, key=list(EXCLUSIONS).index)
    if trap_range is None or not ramp.covers(*trap_range):
        return "data_gap" if ramp.clipped_by == "gap" else "incomplete_pull"
    return "surface_contact" if ramp.shape and ramp.shape.contact > trap_range[0] else None


def with_user_exclusions(codes: dict[int, str | None], setup: Setup) -> dict[int, str | None]:
    return codes | dict.fromkeys(codes.keys() & set(setup.settings.exclude), EXCLUDED_BY_USER.code)


def exclusion_findings(
    codes: dict[int, str | None], restored: list[int], ramps: list[Ramp], trap_range: tuple[float, float] | None
) -> list[Finding]:
    """A finding for each reason among `codes`, which are by the pull's index."""
    by_code: defaultdict[str, list[int]] = defaultdict(list)
    for index, code in sorted(codes.items()):
        if code:
            by_code[code].append(index)
    findings: list[Finding] = []
    for code, indices in by_code.items():
        everyday = code in _EVERYDAY or (code == INCOMPLETE_PULL.code and len(indices) <= _EXPECTED_INCOMPLETE)
        expected = code == EXCLUDED_BY_USER.code or (everyday and None in codes.values())
        values: dict[str, Any] = {"which": _which(indices), "reason": as_text(EXCLUSIONS[code].reason)}
        if code == INCOMPLETE_PULL.code and trap_range:
            typical = np.median([ramps[index].ends for index in indices], axis=0)
            template = " {range[0]:.5g} to {range[1]:.5g} nm (typically {covered[0]:.5g} to {covered[1]:.5g} nm)"
            values["reason"] += say(template, range=trap_range, covered=typical)
        if code == SURFACE_CONTACT.code:
            values["contact"] = max(shape.contact for index in indices if (shape := ramps[index].shape))
        findings.append(EXCLUSIONS[code].finding(severity="info" if expected else "warning", **values))
    return [*findings, RESTORED_PULLS(which=_which(restored))] if restored else findings


def _which(indices: list[int]) -> Text:
    """The subject and verb of a sentence on these pulls."""
    shown = ", ".join(map(str, indices[:_MOST_LISTED])) + (", ..." if len(indices) > _MOST_LISTED else "")
    template = "Pull {shown} is" if len(indices) == 1 else "{pulls} pulls ({shown}) are"
    return say(template, pulls=len(indices), shown=as_text(shown))
