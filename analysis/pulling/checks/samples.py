"""What the samples show, whether or not they belong to a pull."""

from ....protocol.findings import Finding
from ....protocol.limits import MAX_SEGMENTS
from ....protocol.wording import counted
from ..cutting import PullCutter


def sample_findings(cutter: PullCutter, earlier: list[Finding]) -> list[Finding]:
    """A fault that one of the `earlier` findings names is not named again."""
    codes = {finding.code for finding in earlier}
    findings: list[Finding] = []
    if cutter.fault_finder.frozen and "stuck_sensor" not in codes:
        message = "The sensor has given the same value all along. Check that the detector is on and connected."
        findings.append(Finding(code="stuck_sensor", severity="error", message=message))
    if cutter.fault_finder.invalid_samples and "invalid_samples" not in codes:
        invalid = counted(cutter.fault_finder.invalid_samples, "invalid sample")
        message = f"Found {invalid} (not a number, or wildly out of scale). Check the detector and the units."
        findings.append(Finding(code="invalid_samples", severity="warning", message=message))
    if cutter.still_segments > 1 and "trap_at_rest" not in codes:
        message = f"The trap did not move in {cutter.still_segments} segments, so they are not pulls."
        findings.append(Finding(code="still_segments", severity="info", message=message))
    if cutter.beyond_limit:
        message = f"Only the first {MAX_SEGMENTS} pulls are analysed; later samples are stored. Start a new run."
        findings.append(Finding(code="too_many_segments", severity="warning", message=message))
    return findings
