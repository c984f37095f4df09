"""Whether there are enough clamps and releases, and whether the releases link the clamps."""

from collections.abc import Iterator

import numpy as np

from ....estimators.releases.counts import BATCHES, ReleaseCounts
from ....protocol.findings import Finding
from ....protocol.wording import counted
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..profiles import FittedClamps

ENOUGH_RELEASES = BATCHES  # at each clamp, before a run can converge
_HOPELESS = 200  # releases on both sides of a break, after which waiting will not close it
_OUT_OF_REACH = 5  # spreads
_STRAY_PIECE = 0.1  # a share of all releases


def too_few_findings(clamps: ReleaseCounts) -> Iterator[Finding]:
    releases = clamps.releases
    if len(releases) == 1:
        message = "Every release so far is from one clamp position. A free-energy difference needs two."
        yield Finding(code="too_few_clamps", severity="info", message=message)
    elif few := np.count_nonzero(releases < ENOUGH_RELEASES):
        message = f"The band is only a guide, with under {ENOUGH_RELEASES} releases at {counted(int(few), 'clamp')}."
        yield Finding(code="too_few_releases", severity="info", message=message)


def overlap_answer(fitted: FittedClamps, setup: Setup, finished: bool) -> Answer:
    """An error once more releases are unlikely to help; until then it is how every run begins."""
    breaks = fitted.breaks()
    if len(fitted.clamps.position) == 1:
        return not_checked("overlap", "There is only one clamp position.")
    if not breaks:
        return passed("overlap", "Releases link every clamp to the others, in both directions.")
    position, releases, piece = fitted.clamps.position, fitted.clamps.releases, fitted.fit.piece
    releases_in_piece = np.bincount(piece, releases)[piece]

    def cut_off_by(i: int) -> float:
        return min(releases_in_piece[i], releases_in_piece[i + 1])

    worst = max(breaks, key=cut_off_by)
    low, high = float(position[worst]), float(position[worst + 1])
    tried = min(releases[worst], releases[worst + 1])
    stray = cut_off_by(worst) < min(ENOUGH_RELEASES, _STRAY_PIECE * releases.sum())
    too_far = high - low > _OUT_OF_REACH * fitted.clamps.spread
    fatal = tried >= _HOPELESS or (too_far and (tried >= ENOUGH_RELEASES or (finished and not stray)))
    others = f", nor at {counted(len(breaks) - 1, 'other place')}" if len(breaks) > 1 else ""
    finding = Finding(
        code="disconnected",
        severity="error" if fatal else "warning",
        message=f"Releases have not crossed in both directions between the clamps at {low:.6g} and {high:.6g} "
        f"{setup.units.length}{others}, so the pieces are not joined. Add a clamp between them.",
        where=(low, high),
    )
    return failed("overlap", finding)
