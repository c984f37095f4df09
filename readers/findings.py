"""What the readers have to say of their files, and the findings that several of them give.

A code that only one module gives is declared there.
"""

from collections.abc import Callable
from typing import Any

from ..protocol.findings import Finding, FindingType, Wording
from ..protocol.reading import ROUTINE_NOTE
from ..protocol.wording import Text, say

CALIBRATION_TOLERANCE = 0.01  # files or curves whose stiffness or temperature differ by more than this share are unlike

UNIT_ASSUMED = FindingType(
    "unit_assumed",
    cause="units",
    severity="warning",
    meaning="A unit is in doubt: the values or an option contradict it, or some files or a list of windows name none. "
    "Check it, and give `--unit` if it is wrong.",
)
TRUNCATED_FILE = FindingType(
    "truncated_file",
    cause="file",
    severity="warning",
    meaning="The file is cut short, and was read as far as it goes. Copy it again, if there is a whole one.",
)
SKIPPED_LINES = FindingType(
    "skipped_lines",
    cause="file",
    severity="warning",
    meaning="Lines of text before, among or after the rows were left out. Make sure that they held no data.",
)
SKIPPED_GROUPS = FindingType(
    "skipped_groups",
    cause="file",
    severity="warning",
    meaning="Part of the file has other channels than the pulls, or is a MATLAB object. Read it with `--part`, or "
    "save it as a struct.",
)
UNPAIRED_SAMPLES = FindingType(
    "unpaired_samples",
    cause="bad_samples",
    severity="warning",
    meaning="One channel has samples at times when another has none, and they are not used. A few do no harm.",
)
CALIBRATION_DIFFERS = FindingType(
    "calibration_differs",
    cause="unlike_runs",
    severity="warning",
    meaning="Files or curves differ in stiffness or temperature by over 1%, or in averaging. The first one's was "
    "used, so analyse them apart.",
)
SPRING_CONSTANTS_DIFFER = CALIBRATION_DIFFERS.variant(
    seen="The curves of {file} differ in spring constant.",
    fix="Each force follows its own, but the run has only the first one's stiffness; analyse them apart with `--part`.",
)
COMMANDED_HEIGHT = FindingType(
    "commanded_height",
    cause="calibration",
    severity="warning",
    seen="The trap position is the height that the piezo was told to go to, not a measured one.",
    fix="A piezo lags and creeps, so lengths and work may be off by several per cent or more.",
    meaning="An AFM file has no measured height, so the height that was asked for stands in. Record the height sensor "
    "if you can.",
)
TENSION_NOTE = say(
    "Force is minus the deflection times the spring constant, so that tension is positive (`--force-sign -1` turns it "
    "back); its baseline is not removed (`--force-offset`)."
)


class Notes(list[Finding]):
    """What a reader has to say, each sentence once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[tuple[str, str]] = set()

    def add(self, message: str) -> None:
        """A routine note, which only says what was taken from a file. It has no cause, and is no finding of the run."""
        self._keep(Finding(code=ROUTINE_NOTE, severity="info", message=with_strings_changed(message, valid_unicode)))

    def warn(self, wording: Wording, /, **values: Any) -> None:
        self._keep(wording(**with_strings_changed(values, valid_unicode)))

    def _keep(self, note: Finding) -> None:
        if (note.code, note.message) not in self._said:
            self._said.add((note.code, note.message))
            self.append(note)


def valid_unicode(text: str) -> str:
    """A file's name or text need not be valid Unicode, but a message must be."""
    return text.encode(errors="replace").decode()


def with_strings_changed(value: Any, change: Callable[[str], str]) -> Any:
    """A string, a `Text` or a finding's values, with `change` made to each string. A `Text` keeps its terms."""
    if isinstance(value, Text):
        parts = [with_strings_changed(part, change) for part in value.worded(lambda term: change(term.text)).parts]
        return Text(parts, with_strings_changed(value.values, change))
    if isinstance(value, dict):
        return {name: with_strings_changed(each, change) for name, each in value.items()}
    return change(value) if isinstance(value, str) else value
