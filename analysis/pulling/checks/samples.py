"""What the samples show by themselves: whether the trap is being pulled at all, and whether any are damaged."""

import numpy as np

from ....protocol.common_findings import FORCE_FEEDBACK, INVALID_SAMPLES, STUCK_SENSOR
from ....protocol.findings import Finding, FindingType
from ....protocol.limits import MAX_SEGMENTS
from ...setup import Setup
from ..stream import Recording
from ..stream.trap_range import typical_length

_FEWEST_SAMPLES = 1000  # to say that the trap rests
_JITTER_SIGMAS = 12.0  # of the trap's noise: a ramp no longer than this is no pull
_FEWEST_RAMPS = 6
_IRREGULAR_PACE = 0.3  # the median deviation of the ramps' speeds, as a share of their median
_SAME_FORCE = 0.4  # the change from end to end of a ramp, as a share of the force's whole swing in it
_RECENT_RAMPS = 200
_TRY_HOPPING = "If the molecule hops while it is held, analyse the run with the protocol hopping."

TRAP_AT_REST = FindingType(
    "trap_at_rest",
    cause="trap_motion",
    severity="warning",
    seen="The trap rests, so there are no pulls.",
    fix=_TRY_HOPPING,
    meaning="The trap does not move, so there are no pulls. Use the protocol `hopping`.",
)
STILL_SEGMENTS = FindingType(
    "still_segments",
    cause="trap_motion",
    severity="info",
    seen="The trap did not move in {segments} segments, so they are not pulls.",
    meaning="The trap did not move in some segments, so they are not pulls. That is harmless if they are pauses.",
)
TOO_MANY_SEGMENTS = FindingType(
    "too_many_segments",
    cause="limit",
    severity="warning",
    seen="Only the first {limit} pulls are analysed; later samples are stored.",
    fix="Start a new run.",
    meaning="The run is past the limit on pulls, and later ones are stored but not analysed. Start a new run.",
)
_AT_REST_SO_FAR = TRAP_AT_REST.variant(severity="info", seen="The trap rests so far, so there are no pulls.")
_FEEDBACK = FORCE_FEEDBACK.variant(
    seen="The trap wanders by about {wander:.2g} {length_unit} at no steady pace while the force stays near "
    "{force:.3g} {force_unit}, so feedback is on or the trap rests.",
    fix="These are no pulls. " + _TRY_HOPPING,
)
_FROZEN = STUCK_SENSOR.variant(
    severity="error",
    seen="The sensor has given the same value all along.",
    fix="Check that the detector is on and connected.",
)
_INVALID = INVALID_SAMPLES.variant(
    seen="Found {samples:# invalid sample} (not a number, or wildly out of scale).",
    fix="Check the detector and the units.",
)


def motion_findings(recording: Recording, setup: Setup) -> list[Finding]:
    """A finding if the trap rests or follows a feedback loop, so that its ramps are no pulls."""
    moving = [ramp for ramp in recording.ramps[-_RECENT_RAMPS:] if ramp.pull and not ramp.leapt]
    length, noise = typical_length(moving), np.median([ramp.noise for ramp in moving] or [0.0])
    if recording.samples >= _FEWEST_SAMPLES and length <= _JITTER_SIGMAS * noise and (noise > 0 or not recording.ramps):
        return [TRAP_AT_REST() if recording.finished else _AT_REST_SO_FAR()]

    forces = [ramp.trace.force for ramp in moving if ramp.trace and len(ramp.trace) > 2 and not ramp.faults]
    paces = np.array([ramp.samples / ramp.length for ramp in moving])
    if len(forces) < _FEWEST_RAMPS or np.median(np.abs(paces / np.median(paces) - 1)) < _IRREGULAR_PACE:
        return []
    ends = np.array([(force[:2].mean(), force[-2:].mean(), np.ptp(force)) for force in forces])
    rise, swing, level = np.median(ends[:, 1] - ends[:, 0]), np.median(ends[:, 2]), np.median(ends[:, :2])
    if abs(rise) > _SAME_FORCE * swing or abs(level) < swing:
        return []
    return [
        _FEEDBACK(wander=length, force=level * setup.kt, length_unit=setup.units.length, force_unit=setup.units.force)
    ]


def sample_findings(recording: Recording, earlier: list[Finding]) -> list[Finding]:
    """A fault that one of the `earlier` findings names is not named again."""
    codes = {finding.code for finding in earlier}
    findings: list[Finding] = []
    if recording.frozen and STUCK_SENSOR.code not in codes:
        findings.append(_FROZEN())
    if recording.invalid_samples and INVALID_SAMPLES.code not in codes:
        findings.append(_INVALID(samples=recording.invalid_samples))
    if recording.still_segments > 1 and TRAP_AT_REST.code not in codes:
        findings.append(STILL_SEGMENTS(segments=recording.still_segments))
    if recording.beyond_limit:
        findings.append(TOO_MANY_SEGMENTS(limit=MAX_SEGMENTS))
    return findings
