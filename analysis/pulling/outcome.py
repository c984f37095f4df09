"""From a run's ramps to its outcome: sort them by molecule, and then estimate, check and advise for each."""

from dataclasses import dataclass, field, replace
from functools import partial

from ...estimators.work.pull import Grid
from ...protocol.checks import earned
from ...protocol.declaration import with_estimates_judged, with_verdict_judged
from ...protocol.estimate import Estimate
from ...protocol.findings import Finding
from ...protocol.folding import MoleculeRow, PullCounts
from ...protocol.protocols.pulling import PullingDetail
from ...protocol.result import Result
from ..checks.answer import Answer, advice_of, complete
from ..document import judge_by
from ..setup import Setup
from ..sharing import Memo
from .advice import (
    advise,
    advise_after_break,
    advise_before_estimates,
    advise_on_folding,
    advise_without_pulls,
    recommend,
)
from .checks.inputs import input_findings, molecule_findings
from .checks.scale import check_scale
from .checks.summary import run_checks
from .detail import count_pulls, pull_rows, recent_curves, with_work_distributions
from .draft import Draft
from .estimates import make_estimates
from .exclusions import exclusion_findings, own_fault
from .folding import estimate_folding
from .history import build_history
from .intervals import DELTA_F_KEYS
from .molecules import Molecule, molecule_to_describe, sort_by_tether
from .ramp import Ramp
from .rips import RipsByPull, rips_from_states, with_rips
from .selection import select_pulls
from .shape import Shape
from .traces import MoleculeStates, PullTraces
from .verdicts import fewest_pulls, judge_delta_f, judge_profiles, not_yet


@dataclass(frozen=True)
class MoleculeOutcome:
    """What is kept of one molecule's analysis. `codes` are the reasons to leave its pulls out, by their index."""

    outcome: Draft
    codes: dict[int, str | None]
    restored: list[int]
    rips: RipsByPull = field(default_factory=dict)
    states: MoleculeStates | None = None


def build_outcome(
    ramps: list[Ramp], settled: int, setup: Setup, grid: Grid, timed: bool, memo: Memo[MoleculeOutcome]
) -> Draft:
    """More samples cannot change the first `settled` ramps. `timed` says whether their clock is in seconds."""
    tethers = sort_by_tether(ramps, settled, setup)
    molecules = tethers.molecules
    analyses = {}
    for molecule in molecules:
        free = tethers.free_beside(molecule, ramps)
        last = ramps[molecule.pulls[-1]]
        key = (
            *molecule.pulls,
            last.first_sample,
            last.samples,
            last.faults,
            last.clipped_by,
            molecule.range,
            molecule.stiffer,
            len(free),
        )
        analyses[key] = partial(_analyse_molecule, ramps, molecule, free, setup, grid, timed)
    analysed = memo.get_all(analyses)
    chosen = molecule_to_describe(molecules, [list(one.codes.values()).count(None) for one in analysed], setup)

    # The pulls of no molecule are listed beside those of the chosen one.
    trap_range = setup.range if chosen is None else molecules[chosen].range
    owners = {index: number for number, molecule in enumerate(molecules) for index in molecule.pulls}
    codes = {i: tethers.codes[i] or own_fault(ramps[i], trap_range) for i in range(len(ramps)) if i not in owners}
    codes |= dict.fromkeys(codes.keys() & set(setup.settings.exclude), "excluded_by_user")
    own = _without_molecule(ramps, setup, grid) if chosen is None else analysed[chosen]
    codes |= own.codes
    restored = sorted(
        {*own.restored, *(index for index, code in own.codes.items() if tethers.codes[index] and not code)}
    )

    result = own.outcome.result
    assert result.pulling is not None
    findings: list[Finding] = []
    if not any(check.name == "scale" and check.state == "failed" for check in result.checks):
        findings = exclusion_findings(codes, restored, ramps, trap_range) + molecule_findings(molecules, chosen, setup)
    every_code = codes | {index: code for one in analysed for index, code in one.codes.items()}
    table = pull_rows(ramps, every_code, owners, [molecule.range for molecule in molecules], trap_range, timed)
    changes = {
        "molecule": chosen,
        "molecules": [_molecule_row(number, one, ramps) for number, one in enumerate(analysed)],
        "pulls": count_pulls(ramps, codes),
        "findings": findings + result.findings,
        "advice": advise_after_break(result.advice, every_code.get(len(ramps) - 1), chosen, len(molecules)),
        "pulling": result.pulling.model_copy(update={"table": table, "curves": recent_curves(ramps, setup)}),
    }
    rips = {index: found for one in analysed for index, found in one.rips.items()}
    states = {index: one.states for one in analysed if one.states for index in one.codes}
    pulls = PullTraces.of(ramps, states, setup.kt, 1 / setup.stiffness if setup.stiffness else None, timed)
    result = with_rips(result.model_copy(update=changes), ramps, rips, timed, setup)
    return replace(own.outcome, result=result, pulls=pulls)


def _analyse_molecule(
    ramps: list[Ramp], molecule: Molecule, free: list[Shape], setup: Setup, grid: Grid, timed: bool
) -> MoleculeOutcome:
    selection = select_pulls(ramps, molecule, setup)
    findings = selection.findings + input_findings(len(selection.kept), setup)
    detail = PullingDetail(range=selection.range, bin_width=setup.bin_width)
    if not selection.kept:
        outcome = _without_estimates([ramps[index] for index in molecule.pulls], findings, detail, setup)
        return MoleculeOutcome(outcome, selection.codes, selection.restored)

    # 1. The estimates: numbers with their intervals.
    estimates = make_estimates(ramps, selection, setup, grid)
    own = estimate_folding(ramps, selection, estimates, timed, setup)

    # 2. The checks, and the verdict that they leave each estimate.
    checks = run_checks(ramps, molecule, free, selection, estimates, setup)
    findings = findings + checks.findings + own.findings
    delta_f = judge_delta_f(estimates, checks, setup.target)
    curves, profiles = judge_profiles(estimates, checks, delta_f)
    verdict = delta_f[estimates.leading_key].verdict

    # 3. The advice: which estimates to quote, and what to do next.
    recommended = recommend(estimates, checks, profiles, setup)
    advice = advise(estimates, checks, findings, verdict, profiles[recommended.profile or ""], setup.target)
    if own.folding and len(estimates.paired) < fewest_pulls(estimates, checks):
        own = replace(own, folding=with_estimates_judged(own.folding, not_yet))
    if own.folding and (delta_g0 := own.folding.delta_g0):  # the molecule's own number leads
        verdict = earned(delta_g0.verdict, "energy", checks.listed)
        advice = advise_on_folding(advice, delta_g0, verdict, checks, len(estimates.paired), setup.target)

    detail = detail.model_copy(update={"branches": own.branches, "rates": own.rates})
    result = Result(
        protocol="pulling",
        verdict=verdict,
        checks=complete("pulling", checks.listed),
        folding=own.folding,
        delta_f=delta_f,
        profiles=profiles,
        history=build_history(estimates),
        recommended=recommended,
        findings=findings,
        advice=advice,
        pulling=with_work_distributions(detail, estimates, checks.crooks),
    )
    landscape_from = recommended.profile or ""
    if curves[landscape_from].coordinate == "trap" and "hummer_szabo" in curves:
        landscape_from = "hummer_szabo"
    outcome = Draft(result, {landscape_from: curves[landscape_from]}, landscape_from)  # resamples take much memory
    rips = rips_from_states(ramps, selection, timed, setup)
    return MoleculeOutcome(outcome, selection.codes, selection.restored, rips, MoleculeStates.of(selection))


def _without_estimates(ramps: list[Ramp], findings: list[Finding], detail: PullingDetail, setup: Setup) -> Draft:
    """Even with no usable pull, the `ramps` may show that the units are wrong."""
    scale = check_scale(ramps, False, setup)
    result = Result(
        protocol="pulling",
        checks=complete("pulling", [scale.check]),
        delta_f={key: Estimate() for key in DELTA_F_KEYS},
        findings=scale.findings + findings,
        advice=advice_of([scale]) or advise_before_estimates(),
        pulling=detail,
    )
    return Draft(result)


def without_pulls(findings: list[Finding], scale: Answer | None, setup: Setup) -> Draft:
    """For a run whose samples are not pulls: the `scale` check has failed, or the `findings` say what they are."""
    result = Result(
        protocol="pulling",
        checks=complete("pulling", [scale.check] if scale else []),
        pulls=PullCounts(),
        delta_f={key: Estimate() for key in DELTA_F_KEYS},
        findings=findings,
        advice=scale.advice if scale else advise_without_pulls(findings),
        pulling=PullingDetail(range=setup.range),
    )
    return Draft(result)


def _without_molecule(ramps: list[Ramp], setup: Setup, grid: Grid) -> MoleculeOutcome:
    detail = PullingDetail(range=setup.range, bin_width=setup.bin_width)
    return MoleculeOutcome(_without_estimates(ramps, input_findings(0, setup), detail, setup), {}, [])


def _molecule_row(index: int, analysed: MoleculeOutcome, ramps: list[Ramp]) -> MoleculeRow:
    result = analysed.outcome.result
    judge = judge_by(result.checks, result.findings)
    assert result.pulling is not None
    return MoleculeRow(
        index=index,
        pulls=count_pulls(ramps, analysed.codes),
        range=result.pulling.range,
        delta_f=with_verdict_judged(result.delta_f.get(result.recommended.delta_f or "", Estimate()), judge, "energy"),
        folding=result.folding and with_estimates_judged(result.folding, judge),
    )
