"""The stage that works out one molecule's numbers with their intervals, as `Estimates`. No check has a say yet."""

from dataclasses import dataclass

from ....protocol.estimate import History
from ...setup import Setup
from ..sorting.selection import Selection
from ..stream import Pulls
from .folding import FoldingFromPulls, estimate_folding
from .free_energy import WorkEstimates, build_history, estimate_from_work
from .rips import RipsByPull, rips_from_states


@dataclass(frozen=True)
class Estimates:
    work: WorkEstimates
    history: dict[str, History]
    molecule: FoldingFromPulls
    rips: RipsByPull


def make_estimates(pulls: Pulls, selection: Selection, setup: Setup) -> Estimates:
    """The selection must have a kept pull."""
    work = estimate_from_work(pulls.ramps, selection, setup, pulls.grid)
    return Estimates(
        work=work,
        history=build_history(work),
        molecule=estimate_folding(pulls.ramps, selection, work, pulls.timed, setup),
        rips=rips_from_states(pulls.ramps, selection, pulls.timed, setup),
    )
