"""What a check gives back."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ...protocol.checks import Check, CheckName
from ...protocol.findings import Advice, Finding
from ...protocol.protocols import PROTOCOLS


@dataclass(frozen=True)
class Answer:
    """A check's state, with what it found and what to do about it."""

    check: Check
    findings: list[Finding] = field(default_factory=list)
    advice: list[Advice] = field(default_factory=list)

    @property
    def failed(self) -> bool:
        return self.check.state == "failed"


def passed(name: CheckName, message: str, *findings: Finding) -> Answer:
    return Answer(Check(name=name, state="passed", message=message), list(findings))


def not_checked(name: CheckName, message: str, *findings: Finding) -> Answer:
    """`message` says why the check cannot run."""
    return Answer(Check(name=name, state="not_checked", message=message), list(findings))


def failed(name: CheckName, finding: Finding, *more: Finding, advice: Advice | None = None) -> Answer:
    """The check's message is what `finding` has seen."""
    findings = [finding, *more]
    check = Check(name=name, state="failed", message=finding.seen, codes=[each.code for each in findings])
    return Answer(check, findings, [advice] if advice else [])


def findings_of(answers: list[Answer]) -> list[Finding]:
    """Each once, since two checks may fail for one cause."""
    return list({finding.message: finding for answer in answers for finding in answer.findings}.values())


def advice_of(answers: list[Answer]) -> list[Advice]:
    """The first piece under each code, in the order of the checks."""
    first: dict[str, Advice] = {}
    for answer in answers:
        for advice in answer.advice:
            first.setdefault(advice.code, advice)
    return list(first.values())


def complete(protocol: str, checks: Iterable[Check]) -> list[Check]:
    """All of the protocol's checks, in order. One that gave no answer has not passed."""
    given = {check.name: check for check in checks}
    return [
        given.get(name) or Check(name=name, state="not_checked", message="There are too few data so far.")
        for name in PROTOCOLS[protocol].checks
    ]


def unjudged(protocol: str, fault: Answer) -> list[Answer]:
    """The answers of the other checks, where one fault leaves them nothing sound to judge."""
    message = f"This cannot be judged while the {fault.check.name} check fails."
    return [not_checked(name, message) for name in PROTOCOLS[protocol].checks if name != fault.check.name]
