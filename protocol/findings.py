"""Findings and advice: how each kind is declared, and what the result document holds of one."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .wording import Text, Worded, joined, say

Severity = Literal["info", "warning", "error"]
Value = bool | int | float | str | list[bool | int | float | str | None] | None

CAUSES = {
    "units": "A unit is wrong or in doubt",
    "columns": "A column is not what it was taken for",
    "force_sign": "The force has the wrong sign",
    "trap_sign": "The position runs the wrong way",
    "calibration": "The calibration is wrong or unchecked",
    "force_offset": "The force's zero is off",
    "averaging": "The samples were averaged or filtered",
    "instrument_noise": "The instrument adds noise",
    "drift": "The instrument drifts",
    "feedback": "Force feedback is on",
    "slow_sampling": "The samples are too far apart",
    "bad_samples": "Samples are missing or unusable",
    "stuck_sensor": "The detector is stuck",
    "tether": "There is not exactly one tether",
    "several_molecules": "The data are not all of one unchanging molecule",
    "states": "The molecule's states are not as assumed",
    "not_in_equilibrium": "The experiment is too fast for the molecule",
    "too_few_data": "There are too few data",
    "range": "The experiment does not cover the right span",
    "trap_motion": "The trap does not move as the protocol needs",
    "resolution": "The method cannot resolve the landscape",
    "missing_input": "Something must be given",
    "chain": "The chain does not fit",
    "linkers": "The linkers or handles limit the result",
    "setting": "A setting or an option is at work",
    "limit": "A limit of Workscape is reached",
    "unlike_runs": "The runs or files differ",
    "file": "A file is irregular",
    "publisher": "The publisher sent something that cannot be used",
    "service": "The service has a fault",
}
"""What can lie behind a finding. Codes that are one fault in different protocols share a cause."""


class Finding(Worded):
    """An `error` makes the run unreliable; a `warning` or `info` does not. `where` is a span of x.

    `values` are those that the message was made from, in pN, nm, s and kT. `settings` holds the change of settings
    that the message proposes, if it proposes one. `asks_for` names the settings, or `stiffness`, `temperature` or
    `sample_rate`, that it asks for without knowing their values.
    """

    code: str
    severity: Severity
    cause: str | None = None
    values: dict[str, Value] = {}
    where: tuple[float, float] | None = None
    settings: dict[str, Any] | None = None
    asks_for: list[str] = []

    @cached_property
    def seen(self) -> Text:
        """The opening of the message, which says what was seen. It is not part of the document."""
        return self.text


class Advice(Worded):
    """`count` is how many more pulls, samples or releases; `position` is where to put the trap."""

    code: str
    count: int | None = None
    position: float | None = None


FINDING_TYPES: dict[str, "FindingType"] = {}
ADVICE_TYPES: dict[str, "AdviceType"] = {}


@dataclass(frozen=True)
class Wording:
    """One way to say a finding. Calling it with the values of its templates makes the finding.

    `seen` is one sentence on what was seen, which a failed check repeats. `fix` gives the likeliest cause and what
    to do. Both are templates for `say`.
    """

    code: str
    _: KW_ONLY
    cause: str
    severity: Severity
    seen: str = ""
    fix: str = ""
    asks_for: Sequence[str] = ()

    def __call__(
        self,
        *,
        severity: Severity | None = None,
        where: tuple[float, float] | None = None,
        settings: dict[str, Any] | None = None,
        **values: Any,
    ) -> Finding:
        """A finding that proposes `settings` asks for no others."""
        seen = say(self.seen, **values)
        message = joined(" ", [seen, say(self.fix, **values)])
        finding = Finding(
            code=self.code,
            cause=self.cause,
            severity=severity or self.severity,
            message=message,
            values={name: _plain(value) for name, value in message.values.items()},
            where=where,
            settings=settings,
            asks_for=[] if settings else list(self.asks_for),
        )
        finding.seen = seen
        return finding

    def variant(self, **changes: Any) -> "Wording":
        """The same code with another `seen`, `fix`, `severity` or `asks_for`, as for another protocol."""
        own = Wording(self.code, cause=self.cause, severity=self.severity, asks_for=self.asks_for)
        return replace(own, **{"seen": self.seen, "fix": self.fix} | changes)


@dataclass(frozen=True, kw_only=True)
class FindingType(Wording):
    """The one declaration of a code. `meaning` is its entry in the manual: what it means, and what to do."""

    meaning: str

    def __post_init__(self) -> None:
        if self.cause not in CAUSES:
            raise ValueError(f"{self.code} has the unknown cause {self.cause!r}; choose one of CAUSES")
        _register(self, FINDING_TYPES)


@dataclass(frozen=True)
class AdviceType:
    """The one declaration of a code of advice. `meaning` is its entry in the manual.

    Advice that `needs_data` cannot be followed once the run has ended, and then says so. If it then has no count,
    it says `ended_without_count` instead, where that is given.
    """

    code: str
    meaning: str
    needs_data: bool = False
    ended_without_count: str = ""

    def __post_init__(self) -> None:
        _register(self, ADVICE_TYPES)

    def __call__(
        self, template: str | None = None, /, *, count: int | None = None, position: float | None = None, **values: Any
    ) -> Advice:
        """`template` is for `say`, and may use `count` and `position`. Without one, the advice says its `meaning`."""
        if not isinstance(message := template, Text):
            message = say(template or self.meaning, count=count, position=position, **values)
        return Advice(code=self.code, message=message, count=count, position=position)


def _register(declared: Any, by_code: dict[str, Any]) -> None:
    if by_code.setdefault(declared.code, declared) != declared:
        raise ValueError(f"{declared.code} is declared twice; use the first declaration, or a variant of it")


def _plain(value: Any) -> Any:
    """A value as JSON can hold it."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


def gravest_first(findings: Iterable[Finding]) -> list[Finding]:
    """Errors, then warnings, then the rest, each in the order given. One that is repeated is given once."""
    once = {(finding.code, finding.message): finding for finding in findings}
    return sorted(once.values(), key=lambda finding: ("error", "warning", "info").index(finding.severity))
