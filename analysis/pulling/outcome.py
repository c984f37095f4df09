"""The last stage: what is kept of each molecule and of the run, and the one `Outcome` that is made from it."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...protocol.estimate import Coordinate
from ...protocol.findings import Advice, Finding
from ...protocol.folding import MoleculeRow, PullCounts
from ...protocol.protocols.pulling import PullingDetail
from ..checks.noise_answers import measured_scale_error
from ..method import FOLDING_FREE_ENERGY, Outcome, Quotable
from ..pull_traces import MoleculeStates, PullPoints, PullTraces
from ..setup import Setup
from .advice import advise_new_molecule, in_place_of_pulling
from .checks import Checks
from .checks.molecule import molecule_findings
from .checks.samples import sample_findings
from .checks.scale import check_hooke
from .estimates import Unjudged
from .estimates.works import FEWEST_PULLS, WIDEST_USEFUL
from .sorting.exclusions import exclusion_findings
from .sorting.tethers import Tethers
from .stream import Pulls, Recording
from .stream.ramp import DIRECTIONS, Ramp
from .table import PullTable, tabulate
from .verdicts import Verdicts, half_width, judge_molecule_row


@dataclass(frozen=True)
class MoleculeReport:
    """What is kept of one molecule's analysis. Its tables and resamples are not, since they take much memory.

    `codes` are the reasons to leave its pulls out, by their index.
    """

    range: tuple[float, float] | None
    codes: dict[int, str | None]
    restored: list[int]
    unjudged: Unjudged
    checks: Checks
    verdicts: Verdicts
    advice: list[Advice]

    @property
    def usable_pulls(self) -> int:
        return list(self.codes.values()).count(None)

    def row(self, index: int, ramps: list[Ramp]) -> MoleculeRow:
        delta_f, folding = judge_molecule_row(self.verdicts, self.checks)
        pulls = _count_pulls(ramps, self.codes)
        return MoleculeRow(index=index, pulls=pulls, range=self.range, delta_f=delta_f, folding=folding)


def molecule_to_describe(usable_pulls: list[int], setup: Setup) -> int | None:
    """The molecule in the settings; else the latest with enough usable pulls; else the latest with any."""
    if setup.settings.molecule is not None:
        return setup.settings.molecule if setup.settings.molecule < len(usable_pulls) else None
    for fewest in (FEWEST_PULLS, 1, 0):
        if (enough := np.flatnonzero(np.array(usable_pulls) >= fewest)).size:
            return int(enough[-1])
    return None


@dataclass(frozen=True)
class RunReport:
    """What holds until the pulls change. The result describes the molecule `described`, whose number is `chosen`.

    `findings` are those on the sorting of the pulls. `gone` is advice for a molecule that cannot be pulled again.
    """

    described: MoleculeReport
    chosen: int | None = None
    molecules: list[MoleculeRow] = field(default_factory=list)
    counts: PullCounts = field(default_factory=PullCounts)
    findings: list[Finding] = field(default_factory=list)
    gone: Advice | None = None
    along: Coordinate = "trap"
    table: PullTable = field(default_factory=PullTable)
    traces: PullTraces | None = None

    @classmethod
    def of(
        cls,
        pulls: Pulls,
        tethers: Tethers,
        reports: list[MoleculeReport],
        chosen: int | None,
        described: MoleculeReport,
        setup: Setup,
    ) -> Self:
        """`reports` has one for each molecule. The pulls of no molecule are counted with those of the chosen one."""
        corrected = {index: ramp for report in reports for index, ramp in report.unjudged.ramps.items()}
        ramps = [corrected.get(index, ramp) for index, ramp in enumerate(pulls.ramps)]
        pulls = replace(pulls, ramps=ramps)
        codes = tethers.codes_outside_molecules(ramps, described.range, setup) | described.codes
        regained = [index for index, code in described.codes.items() if tethers.codes[index] and not code]
        findings: list[Finding] = []
        if described.checks.state("scale") != "failed":
            findings = exclusion_findings(codes, sorted({*described.restored, *regained}), ramps, described.range)
            findings += molecule_findings(len(reports), chosen, setup)

        every_code = codes | {index: code for report in reports for index, code in report.codes.items()}
        rips = {index: found for report in reports for index, found in report.unjudged.rips.items()}
        states = {index: own for report in reports if (own := report.unjudged.states) for index in report.codes}
        latest_code = every_code.get(len(ramps) - 1)
        zero = instrument.mean_force_zero if (instrument := described.unjudged.instrument) else None
        zero_error = (zero.high or 0.0) - (zero.value or 0.0) if zero else 0.0
        return cls(
            described=described,
            chosen=chosen,
            molecules=[report.row(number, ramps) for number, report in enumerate(reports)],
            counts=_count_pulls(ramps, codes),
            findings=findings,
            gone=advise_new_molecule(latest_code, chosen, len(reports)) if pulls.trap_known else None,
            along="trap" if pulls.trap_known else "extension",
            table=tabulate(pulls, tethers, every_code, rips, chosen, described.range, zero_error, setup),
            traces=_traces(pulls, states, setup),
        )


def make_outcome(report: RunReport, recording: Recording, setup: Setup) -> Outcome:
    """The report on the whole pulls, with what changes from sample to sample added."""
    molecule, table = report.described, report.table
    unjudged, checks, verdicts = molecule.unjudged, molecule.checks.listed, molecule.verdicts
    findings = report.findings + molecule.checks.findings
    findings += sample_findings(recording, findings)
    advice = in_place_of_pulling(report.gone, molecule.advice) if report.gone else molecule.advice
    if hooke := check_hooke(recording.hooke_sums, setup):
        checks = [hooke.check, *(check for check in checks if check.name != hooke.check.name)]
        findings, advice = findings + hooke.findings, hooke.advice
    detail = PullingDetail(
        along=report.along,
        range=molecule.range,
        bin_width=unjudged.bin_width,
        in_progress=recording.in_progress,
        forward=unjudged.forward,
        reverse=unjudged.reverse,
        overlap=unjudged.overlap,
        crooks=molecule.checks.crooks,
        unfolding_forces=table.unfolding_forces,
        refolding_forces=table.refolding_forces,
        table=table.rows,
        curves=table.curves,
        branches=unjudged.branches,
        rates=unjudged.rates,
    )
    return Outcome(
        calibration_error=measured_scale_error(molecule.checks.answers),
        detail=detail,
        verdict=verdicts.run,
        quotable=_quotable(verdicts, table),
        checks=checks,
        findings=findings,
        advice=advice,
        folding=verdicts.folding,
        delta_f=verdicts.delta_f,
        profiles=verdicts.profiles,
        history=unjudged.history,
        recommended=verdicts.recommended,
        instrument=unjudged.instrument,
        pulls=report.counts,
        molecule=report.chosen,
        molecules=report.molecules,
        curves=verdicts.landscape_curves,
        landscape_from=next(iter(verdicts.landscape_curves), None),
        traces=report.traces,
    )


def _quotable(verdicts: Verdicts, table: PullTable) -> list[Quotable]:
    """The numbers that may lead the result, best first. No other stands in for a free energy that is unreliable."""
    if verdicts.run in ("waiting", "unreliable"):
        return []
    quotable = [FOLDING_FREE_ENERGY]
    if (key := verdicts.recommended.delta_f) and half_width(verdicts.delta_f[key]) < WIDEST_USEFUL:
        quotable.append(Quotable(f"delta_f.{key}", "Free-energy difference", "kT"))
    for name, forces in (("unfolding", table.unfolding_forces), ("refolding", table.refolding_forces)):
        if forces:
            first = "First" if forces.pulls == 1 else "Mean first"
            quotable.append(Quotable(f"pulling.{name}_forces.mean", f"{first} {name} force", "pN"))
    return quotable


def _count_pulls(ramps: list[Ramp], codes: dict[int, str | None]) -> PullCounts:
    """The count of the pulls in `codes`, which holds the reason to leave each out."""
    signs = [ramps[index].sign for index, code in codes.items() if code is None]
    return PullCounts(forward=signs.count(1), reverse=signs.count(-1), excluded=len(codes) - len(signs))


def _traces(pulls: Pulls, states: dict[int, MoleculeStates], setup: Setup) -> PullTraces:
    points = [
        PullPoints(DIRECTIONS[ramp.sign], ramp.trace.trap, ramp.trace.force, ramp.trace.seconds)
        if ramp.trace and ramp.sign
        else None
        for ramp in pulls.ramps
    ]
    return PullTraces(points, states, setup.kt, pulls.compliance, pulls.timed, pulls.trap_known)
