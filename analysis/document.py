"""The last stage of every protocol: the result document, its verdicts and its leading number."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..protocol.checks import Check, Kind, earned, spoilt_kinds
from ..protocol.common_findings import DATA_GAP, STOP
from ..protocol.declaration import Judge, with_estimates_judged, with_verdict_judged
from ..protocol.estimate import Estimate, Interval, Verdict
from ..protocol.findings import ADVICE_TYPES, Advice, Finding, gravest_first
from ..protocol.folding import MoleculeRow
from ..protocol.landscape import Landscape
from ..protocol.reading import Reading
from ..protocol.result import Leading, Result
from ..protocol.version import VERSION
from ..protocol.wording import Text
from .budget import calibration_error, total_of
from .checks.answer import complete
from .method import Outcome, Quotable
from .molecule.landscape import Description
from .setup import Setup


def make_document(
    outcome: Outcome,
    molecule: Description,
    setup: Setup,
    *,
    reading: Reading | None = None,
    samples: int = 0,
    gaps: int = 0,
    finished: bool = False,
) -> Result:
    start = setup.start
    findings = [*outcome.findings, *molecule.findings, *(reading.findings() if reading else [])]
    if gaps and not any(finding.code == DATA_GAP.code for finding in findings):
        findings.append(DATA_GAP(gaps=gaps))
    checks = complete(start.protocol, outcome.checks)
    judge = judge_by(checks, findings)
    verdict = "unreliable" if _has_error(findings) else judge(outcome.verdict, outcome.rests_on)
    fields: dict[str, Any] = {
        "version": VERSION,
        "protocol": start.protocol,
        "reading": reading,
        "samples": samples,
        "verdict": verdict,
        "calibration_error": calibration_error(setup, outcome.calibration_error),
        "checks": checks,
        "temperature": start.temperature,
        "target_precision": setup.target,
        "units": setup.units,
        "pulls": outcome.pulls,
        "molecule": outcome.molecule,
        "molecules": outcome.molecules,
        "folding": outcome.folding,
        "delta_f": outcome.delta_f,
        "profiles": {**outcome.profiles, **molecule.profiles},
        "recommended": outcome.recommended,
        "findings": gravest_first(findings),
        "advice": _advice(outcome.advice, verdict, checks, finished),
        "history": outcome.history,
        "instrument": outcome.instrument,
        "landscape": molecule.landscape and _with_barrier_withheld(molecule.landscape, checks),
        "linker_change": molecule.linker_change,
        "exact": start.exact,
        start.protocol: outcome.detail,
    }
    result = _judged(Result(**fields), judge)
    if verdict != "waiting":
        result.leading = next(filter(None, (_leading(result, each) for each in outcome.quotable)), None)
    return result


def with_findings(result: Result, findings: Sequence[Finding]) -> Result:
    """A result with findings that only its caller knows. An error among them spoils every number."""
    result = result.model_copy(update={"findings": gravest_first([*findings, *result.findings])})
    if not _has_error(findings):
        return result
    advice = [each for each in result.advice if each.code != STOP.code]
    spoilt = result.model_copy(update={"verdict": "unreliable", "advice": advice})
    spoilt = _judged(spoilt, judge_by(result.checks, findings))
    if leading := result.leading:
        still = _supported(spoilt, leading.name)
        spoilt.leading = still and leading.model_copy(update={"verdict": still.verdict})
    return spoilt


def judge_by(checks: Sequence[Check], findings: Iterable[Finding]) -> Judge:
    """An estimate converges only on the checks that it rests on, and only their errors spoil it."""
    spoilt = spoilt_kinds(checks, findings)

    def judge(verdict: Verdict, kind: Kind) -> Verdict:
        return "unreliable" if kind in spoilt and verdict != "waiting" else earned(verdict, kind, checks)

    return judge


def _has_error(findings: Iterable[Finding]) -> bool:
    return any(finding.severity == "error" for finding in findings)


def _judged(result: Result, judge: Judge) -> Result:
    changes: dict[str, Any] = {
        "delta_f": {name: with_verdict_judged(estimate, judge, "energy") for name, estimate in result.delta_f.items()},
        "profiles": {
            name: with_verdict_judged(profile, judge, "energy" if profile.coordinate == "trap" else "shape")
            for name, profile in result.profiles.items()
        },
        "landscape": result.landscape and with_verdict_judged(result.landscape, judge, "shape"),
        "folding": result.folding and with_estimates_judged(result.folding, judge).supported(),
        "molecules": [_judged_row(row, judge if row.index == result.molecule else None) for row in result.molecules],
    }
    if result.protocol and result.detail:
        changes[result.protocol] = result.detail.judged(judge)
    return result.model_copy(update=changes)


def _judged_row(row: MoleculeRow, judge: Judge | None) -> MoleculeRow:
    """Only the described molecule's row has a `judge`, since the document's checks are of that molecule."""
    folding = row.folding
    if judge:
        row, folding = with_estimates_judged(row, judge), folding and with_estimates_judged(folding, judge)
    return row.model_copy(update={"folding": folding and folding.supported()})


def _supported(result: Result, path: str) -> Estimate | None:
    """The number at `path`, if the data support it. One with no verdict of its own has that of the part around it."""
    part: Any = result
    verdict: Verdict = result.verdict
    for key in path.split("."):
        if isinstance(part, list):
            part = part[int(key)]
        else:
            part = part.get(key) if isinstance(part, dict) else getattr(part, key)
        if part is None:
            return None
        verdict = getattr(part, "verdict", verdict)
    if part.value is None or verdict in ("waiting", "unreliable"):
        return None
    return Estimate(value=part.value, low=part.low, high=part.high, verdict=verdict)


def _leading(result: Result, quotable: Quotable) -> Leading | None:
    estimate = _supported(result, quotable.path)
    if estimate is None or estimate.value is None:
        return None
    total = total_of(estimate, quotable.systematic_errors(estimate.value, result))
    return Leading(name=quotable.path, label=quotable.label, unit=quotable.unit, **dict(estimate), **dict(total))


def _with_barrier_withheld(landscape: Landscape, checks: list[Check]) -> Landscape:
    for check in checks:
        if check.name == "fluctuations" and check.state == "failed":
            barrier = dict.fromkeys(("barrier_position", "barrier_height", "barrier_distance"), Interval())
            return landscape.model_copy(update={**barrier, "withheld": check.message})
    return landscape


def _advice(advice: Sequence[Advice], verdict: Verdict, checks: list[Check], finished: bool) -> list[Advice]:
    """Only a converged run is told to stop. Once a run has ended, its first call for more data says so."""
    assumes_calibration = any(check.name == "calibration" and check.state == "not_checked" for check in checks)
    first_call = next(
        (step for step in advice if step.code in ADVICE_TYPES and ADVICE_TYPES[step.code].needs_data), None
    )
    worded = []
    for step in advice:
        text = step.text
        if step.code == STOP.code:
            if verdict != "converged":
                continue
            text = text if finished else "You can stop now: " + _as_clause(text)
            if assumes_calibration:
                text += " This assumes that the force is calibrated, which these data cannot check."
        elif finished and step is first_call:
            instead = ADVICE_TYPES[step.code].ended_without_count if step.count is None else ""
            text = instead or "The run has ended. If you record more: " + _as_clause(text)
        worded.append(step.saying(text))
    return worded


def _as_clause(sentence: Text) -> Text:
    first, *rest = sentence.parts
    return Text([first[0].lower() + first[1:] if isinstance(first, str) else first, *rest])
