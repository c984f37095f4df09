"""The stage that works out one molecule's numbers with their intervals, as `Estimates`. No check has a say yet."""

from dataclasses import dataclass, field

import numpy as np

from ....protocol.estimate import History, number
from ....protocol.instrument import Instrument
from ....protocol.protocols.pulling import BranchCurve, Rates, WorkDistribution
from ...pull_traces import MoleculeStates
from ...setup import Setup
from ..instrument import Corrected
from ..stream.ramp import DIRECTIONS, Ramp
from .folding import FoldingFromPulls, estimate_folding
from .free_energy import WorkEstimates, build_history, estimate_from_work
from .rips import RipsByPull, rips_from_states
from .works import histogram_bins


@dataclass(frozen=True)
class Unjudged:
    """The estimates that get no verdict, and so reach the result as they are."""

    bin_width: float | None = None
    history: dict[str, History] = field(default_factory=dict)
    forward: WorkDistribution = field(default_factory=WorkDistribution)
    reverse: WorkDistribution = field(default_factory=WorkDistribution)
    overlap: float | None = None
    branches: list[BranchCurve] = field(default_factory=list)
    rates: Rates | None = None
    rips: RipsByPull = field(default_factory=dict)
    states: MoleculeStates | None = None
    instrument: Instrument | None = None
    ramps: dict[int, Ramp] = field(default_factory=dict)  # the molecule's own, corrected for the instrument


@dataclass(frozen=True)
class Estimates:
    work: WorkEstimates
    molecule: FoldingFromPulls
    unjudged: Unjudged


def make_estimates(corrected: Corrected, setup: Setup) -> Estimates:
    """The selection must have a kept pull."""
    pulls, selection, fit = corrected.pulls, corrected.selection, corrected.fit
    work = estimate_from_work(pulls.ramps, selection, fit.zero_error if fit else 0.0, setup, pulls.grid)
    molecule = estimate_folding(pulls.ramps, selection, work, pulls.timed, setup)
    states = selection.states and MoleculeStates.of(selection.states, selection.traced)
    unjudged = Unjudged(
        bin_width=work.bin_width,
        history=build_history(work),
        forward=_work_distribution(work, 1),
        reverse=_work_distribution(work, -1),
        overlap=work.paired.bennett.overlap if work.paired.fewest else None,
        branches=states.curves(states.mean_offset, setup.kt) if states else [],
        rates=molecule.rates,
        rips=rips_from_states(pulls.ramps, selection, pulls.timed, setup),
        states=states,
        instrument=fit and fit.document,
        ramps={index: pulls.ramps[index] for index in selection.codes},
    )
    return Estimates(work, molecule, unjudged)


def _work_distribution(estimates: WorkEstimates, sign: int) -> WorkDistribution:
    """Dissipation is the mean work beyond the leading estimate of the free-energy change in this direction."""
    works, jarzynski = estimates.works, estimates.delta_f[f"jarzynski_{DIRECTIONS[sign]}"]
    work = works.of(sign)
    if not work.size:
        return WorkDistribution()
    margin = max(0.01, 1e-9 * np.abs(work).max())  # kT: identical works still get bins of some width
    counts, edges = np.histogram(work, histogram_bins(work.size), (work.min() - margin, work.max() + margin))
    return WorkDistribution(
        mean=float(work.mean()),
        sd=float(work.std(ddof=1)) if work.size > 1 else None,
        dissipation=number(work.mean() - sign * estimates.leading.value) if len(works) > 1 else None,
        effective_pulls=number(jarzynski.effective_pulls),
        edges=edges.tolist(),
        counts=counts.tolist(),
    )
