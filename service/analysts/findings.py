"""The findings that only the service can make: about a run's messages, its file and its analysis."""

from ...protocol.common_findings import INVALID_SAMPLES, MISSING_CHANNEL, RUN_NAME_REUSED
from ...protocol.errors import Refusal
from ...protocol.findings import Finding, FindingType

MISSING_START = FindingType(
    "missing_start",
    cause="publisher",
    severity="warning",
    seen="{what}.",
    fix="The samples are stored; send a start with seq 0, and they are analysed.",
    meaning="Samples are stored, but the run's start message is missing or was refused. Send one with `seq` 0.",
)
SAMPLES_REFUSED = FindingType(
    "samples_refused",
    cause="publisher",
    severity="warning",
    seen="Samples that were sent to this run are not part of it.",
    fix="Seq {seq} was refused: {refusal}. The latest refused messages are kept, under the run's /refused.",
    meaning="Some samples were refused. Mend the cause that the message gives; the latest refused messages can be "
    "recovered.",
)
NAME_REUSED = RUN_NAME_REUSED.variant(
    seen="A second publisher used this run's name, and later samples may be its own.",
    fix="Check that the run's calibration is the one you meant, and give each run a new name.",
)
RUN_DAMAGED = FindingType(
    "run_damaged",
    cause="service",
    severity="error",
    seen="This run's file, {path}, is damaged, and {what} cannot be read.",
    fix="Copy that file back from a backup and retry the run, or export what is left and import it as a new run. "
    "Then check the disk.",
    meaning="Some stored messages cannot be read. Restore the run's file from a backup, or export what is left. "
    "Check the disk.",
)
RUN_ARCHIVED = FindingType(
    "run_archived",
    cause="service",
    severity="error",
    seen="This run cannot be read: {refusal}.",
    meaning="The run's file is on an archive disk that is not attached. Attach the disk, and retry the run.",
)
ANALYSIS_FAILED = FindingType(
    "analysis_failed",
    cause="service",
    severity="error",
    seen="The analysis failed ({failure}).",
    fix="Every sample is still being stored. Change a setting or restart the service to try again, and report the "
    "fault with an export of the run.",
    meaning="Workscape itself has a fault, and the samples are safe. Report it, with an export of the run.",
)
SET_ASIDE = FindingType(
    "set_aside",
    cause="service",
    severity="error",
    seen="This run is set aside, and its samples are still stored.",
    fix="{reason}",
    meaning="The run made its analyst die, hang or pass its memory budget. Raise `--analyst-memory`, change a "
    "setting, or retry.",
)
_UNREADABLE_FILE = RUN_DAMAGED.variant(seen=RUN_ARCHIVED.seen, fix="")
_NOT_ALL_ANALYSED = "Samples from seq {seq} on are stored, but not all can be analysed: {refusal}."
_LACKING_CHANNEL = MISSING_CHANNEL.variant(seen=_NOT_ALL_ANALYSED)
_MISSHAPEN = INVALID_SAMPLES.variant(seen=_NOT_ALL_ANALYSED)


def unreadable_run(refusal: Refusal) -> Finding:
    """The finding for a run whose file the store cannot open."""
    return (RUN_ARCHIVED if refusal.code == RUN_ARCHIVED.code else _UNREADABLE_FILE)(refusal=refusal.message)


def unusable_samples(seq: int, refusal: Refusal) -> Finding:
    """The finding for stored samples that the analysis refuses."""
    return (_LACKING_CHANNEL if refusal.code == MISSING_CHANNEL.code else _MISSHAPEN)(seq=seq, refusal=refusal.message)
