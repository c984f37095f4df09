"""The line of stages that a pulling run goes through, and what is remembered between its results.

    stream/ -> sorting/ -> instrument/ -> estimates/ -> checks/ -> verdicts -> advice -> table -> outcome

A stage imports only from those before it. Sorting divides the pulls among molecules, and each molecule then goes
down the line by itself.
"""

from collections.abc import Hashable
from functools import partial

from ..block import Block
from ..method import Outcome
from ..setup import Setup
from ..sharing import Cache, Memo
from .advice import advise, advise_without_estimates
from .checks import Checks, check_for_pulls, check_without_estimates, check_without_trap, run_checks
from .estimates import Unjudged, make_estimates
from .instrument import correct_for_instrument
from .outcome import MoleculeReport, RunReport, make_outcome, molecule_to_describe
from .sorting.selection import Selection, select_pulls
from .sorting.tethers import Molecule, sort_by_tether
from .stream import Pulls, PullStream
from .stream.ramp import Ramp
from .verdicts import Verdicts, judge_estimates, judge_without_trap


class Pulling:
    """The pulls are analysed again only when they have changed, and then only those molecules that have."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._stream = PullStream(setup)
        self._run_report: Cache[RunReport] = Cache()
        self._molecule_reports: Memo[MoleculeReport] = Memo()

    def add(self, block: Block) -> None:
        self._stream.add(block)

    def gap(self) -> None:
        self._stream.gap()

    def outcome(self, finished: bool) -> Outcome:
        setup, recording = self._setup, self._stream.close(finished)
        if no_pulls := check_for_pulls(recording, setup):
            report = RunReport(_without_estimates(Selection(setup.range, {}), no_pulls, Verdicts()))
        else:
            report = self._run_report.get(recording.pulls, lambda: self._analyse_pulls(recording.pulls))
        return make_outcome(report, recording, setup)

    def _analyse_pulls(self, pulls: Pulls) -> RunReport:
        setup = self._setup
        tethers = sort_by_tether(pulls, setup)
        if pulls.trap_known:
            analyses = {_key(one, pulls): partial(_analyse_molecule, pulls, one, setup) for one in tethers.molecules}
            reports = self._molecule_reports.get_all(analyses)
            no_molecule = partial(_without_kept_pulls, pulls.ramps, Selection(setup.range, {}), setup)
        else:  # the pulls have rips, but no work
            checks, verdicts = check_without_trap(pulls.ramps, setup), judge_without_trap(pulls)
            reports = [
                _without_estimates(select_pulls(pulls, one, setup), checks, verdicts) for one in tethers.molecules
            ]
            no_molecule = partial(_without_estimates, Selection(None, {}), checks, verdicts)
        chosen = molecule_to_describe([report.usable_pulls for report in reports], setup)
        described = no_molecule() if chosen is None else reports[chosen]
        return RunReport.of(pulls, tethers, reports, chosen, described, setup)


def _analyse_molecule(pulls: Pulls, molecule: Molecule, setup: Setup) -> MoleculeReport:
    corrected = correct_for_instrument(pulls, molecule, setup)
    if not (selection := corrected.selection).kept:
        return _without_kept_pulls([pulls.ramps[index] for index in molecule.pulls], selection, setup)
    estimates = make_estimates(corrected, setup)
    checks = run_checks(corrected, molecule, estimates, setup)
    verdicts = judge_estimates(estimates, checks, setup)
    advice = advise(estimates, checks, verdicts, setup.target)
    return MoleculeReport(
        selection.range, selection.codes, selection.restored, estimates.unjudged, checks, verdicts, advice
    )


def _without_kept_pulls(ramps: list[Ramp], selection: Selection, setup: Setup) -> MoleculeReport:
    return _without_estimates(selection, check_without_estimates(ramps, selection, setup), Verdicts(), setup.bin_width)


def _without_estimates(
    selection: Selection, checks: Checks, verdicts: Verdicts, bin_width: float | None = None
) -> MoleculeReport:
    unjudged, advice = Unjudged(bin_width), advise_without_estimates(checks)
    return MoleculeReport(selection.range, selection.codes, selection.restored, unjudged, checks, verdicts, advice)


def _key(molecule: Molecule, pulls: Pulls) -> Hashable:
    """All that a molecule's report depends on. Of its pulls, only the last can still change."""
    last = pulls.ramps[molecule.pulls[-1]]
    last_pull = last.first_sample, last.samples, last.faults, last.clipped_by
    return *molecule.pulls, last_pull, molecule.range, molecule.stiffer, len(molecule.free_beside)
