"""The running state of a clamp-and-release run: blocks are cut into releases, and the sound ones are counted."""

from ...estimators.releases.counter import ReleaseCounter
from ...estimators.releases.grid import DistanceGrid
from ..block import Block
from ..method import Outcome
from ..setup import Setup
from ..sharing import Cache, Records
from .cutting import ReleaseCutter, Releases
from .outcome import build_outcome
from .profiles import FIRST_MILESTONE, MOST_MILESTONES, Milestone, stated_half_width
from .selection import ReleaseSelection


class ClampRelease:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._cutter = ReleaseCutter()
        self._selection = ReleaseSelection(setup)
        self._counter: ReleaseCounter | None = None
        self._milestones: Records[Milestone] = Records()
        self._next_milestone = FIRST_MILESTONE
        self._longest_release = 0  # samples, after thinning
        self._outcome: Cache[Outcome] = Cache()

    def add(self, block: Block) -> None:
        self._count(self._cutter.add(block))

    def gap(self) -> None:
        self._cutter.gap()

    def outcome(self, finished: bool) -> Outcome:
        # A release in progress waits for its end, unless it is damaged already.
        in_progress = self._cutter.in_progress
        if in_progress is not None and (finished or in_progress.damage[0]):
            self._count(in_progress)

        def build() -> Outcome:
            rows = self._counter.rows if self._counter else None
            return build_outcome(self._selection, rows, self._milestones, self._longest_release, self._setup, finished)

        return self._outcome.get((self._selection.seen, tuple(self._selection.excluded.items()), finished), build)

    def _count(self, releases: Releases) -> None:
        if not len(releases):
            return
        clamp, displacement, lengths = self._selection.select(releases)
        if not len(lengths) or self._selection.typical_distance is None:
            return
        if self._counter is None:
            self._counter = ReleaseCounter(DistanceGrid.around(self._selection.typical_distance))
        counter = self._counter
        self._longest_release = max(self._longest_release, int(lengths.max()))
        while (to_milestone := self._next_milestone - counter.releases) <= len(lengths):
            samples = int(lengths[:to_milestone].sum())
            counter.add(clamp[:to_milestone], displacement[:samples], lengths[:to_milestone])
            self._keep_milestone(counter)
            clamp, displacement, lengths = clamp[to_milestone:], displacement[samples:], lengths[to_milestone:]
        if len(lengths):
            counter.add(clamp, displacement, lengths)

    def _keep_milestone(self, counter: ReleaseCounter) -> None:
        milestone = Milestone(self._next_milestone, counter.rows.unbatched(), stated_half_width(self._setup))
        self._milestones.append(milestone)
        del self._milestones[:-MOST_MILESTONES]
        self._next_milestone *= 2
