"""Whether there are enough clamps and releases, and whether the releases link the clamps."""

from collections.abc import Iterator

import numpy as np

from ....estimators.releases.counts import ReleaseCounts
from ....protocol.common_findings import DISCONNECTED
from ....protocol.findings import Finding, FindingType
from ....protocol.wording import say
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..profiles import ENOUGH_RELEASES, FittedClamps

_RELEASES_TO_CLOSE_BREAK = 200  # releases on both sides of a break, after which waiting will not close it
_OUT_OF_REACH = 5  # spreads
_STRAY_PIECE = 0.1  # a share of all releases

TOO_FEW_CLAMPS = FindingType(
    "too_few_clamps",
    cause="too_few_data",
    severity="info",
    seen="Every release so far is from one clamp position.",
    fix="A free-energy difference needs two.",
    meaning="All releases are from one clamp. Add a clamp nearby.",
)
TOO_FEW_RELEASES = FindingType(
    "too_few_releases",
    cause="too_few_data",
    severity="info",
    seen="The band is only a guide, with under {fewest} releases at {clamps:# clamp}.",
    meaning=f"A clamp has under {ENOUGH_RELEASES} releases, so the band is only a guide. Make more.",
)
FAR_SAMPLES = FindingType(
    "far_samples",
    cause="bad_samples",
    severity="warning",
    seen="No clamps are linked by {samples:# sample} over {distance:.3g} {unit} from the clamp, far beyond where the "
    "first releases went.",
    fix="Check the tether and the detector.",
    meaning="Some samples lie so far from their clamp that they are of no use. Check the tether and the detector.",
)
_NOT_LINKED = DISCONNECTED.variant(
    seen="Releases have not crossed in both directions between the clamps at {low:.6g} and {high:.6g} "
    "{unit}{elsewhere}, so the pieces are not joined.",
    fix="Add a clamp between them.",
)


def coverage_findings(clamps: ReleaseCounts, setup: Setup) -> Iterator[Finding]:
    """The findings that belong to no check."""
    if len(clamps.releases) == 1:
        yield TOO_FEW_CLAMPS()
    elif few := np.count_nonzero(clamps.releases < ENOUGH_RELEASES):
        yield TOO_FEW_RELEASES(fewest=ENOUGH_RELEASES, clamps=int(few))
    if far := int(clamps.by_lag[..., [0, -1]].sum()):
        yield FAR_SAMPLES(samples=far, distance=clamps.grid.distances[-1], unit=setup.units.length)


def overlap_answer(fitted: FittedClamps, setup: Setup, finished: bool) -> Answer:
    """A break is an error once more releases are unlikely to help; until then it is how every run begins."""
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
    fatal = tried >= _RELEASES_TO_CLOSE_BREAK or (too_far and (tried >= ENOUGH_RELEASES or (finished and not stray)))
    elsewhere = say(", nor at {other_gaps:# other place}" if len(breaks) > 1 else "", other_gaps=len(breaks) - 1)
    severity, unit = "error" if fatal else "warning", setup.units.length
    finding = _NOT_LINKED(severity=severity, where=(low, high), low=low, high=high, unit=unit, elsewhere=elsewhere)
    return failed("overlap", finding)
