"""Decides which analyst takes which run, and when an analyst starts and ends."""

import logging
import math
import time
from collections.abc import Callable
from itertools import islice

from .blame import Blame
from .process import AnalystProcess, Held
from .waiting import Rank, WaitingRuns, Wanted, is_live

log = logging.getLogger("workscape")
_AT_ONCE = {Rank.PROMPT: 8, Rank.SOON: 4, Rank.BACKLOG: 2}  # runs that have been given out and have no result yet
_PROMPT_FOR = 2.0  # s, after which a slow run of the first rank makes way for the next
_ALONE_AT_ONCE = 2  # analysts for suspects, beside the others
_FULL = 0.75  # of the budget. An analyst above it takes no more runs.
_TURN = 10.0  # s for which a run stays while another waits for memory
_IDLE_FOR = 60.0  # s, after which any analyst but the last one ends
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0  # s before the next start, after analysts that never got going
_CROWD = 3  # runs in each analyst, for another to be started for a run that is not live


class AnalystPool:
    """Up to `size` analysts share the runs, and up to `live_size` are started for the sake of live ones.

    `start` makes one, for a single suspect if it is passed True.
    """

    def __init__(self, size: int, live_size: int, budget: int, start: Callable[[bool], AnalystProcess]) -> None:
        self.analysts: list[AnalystProcess] = []
        self.needs: dict[int, int] = {}  # bytes, of the runs that have been measured alone
        self._size, self._live_size, self._budget, self._start_process = size, live_size, budget, start
        self._pause = self._next_start = 0.0

    def holder(self, run: int) -> AnalystProcess | None:
        return next((analyst for analyst in self.analysts if run in analyst.held), None)

    def remove(self, analyst: AnalystProcess) -> None:
        analyst.kill()
        self.analysts.remove(analyst)
        if analyst.started:
            self._pause = 0.0
        else:
            self._delay_next_start()

    def keep_ready(self) -> None:
        """End the analysts that are not needed, or that kept the memory of their runs, and keep one at hand."""
        for analyst in list(self.analysts):
            if not analyst.held:
                idle = time.monotonic() - (analyst.last_used or -math.inf) > _IDLE_FOR
                bloated = analyst.last_used is not None and self._is_full(analyst)
                if analyst.alone or bloated or (idle and len(self._shared()) > 1):
                    self.remove(analyst)
        if not self._shared():
            self._start(alone=False)

    def give_out(self, waiting: WaitingRuns, blame: Blame) -> None:
        """Hand over as many of the waiting runs as there is room for."""
        for wanted in list(waiting.of_rank(Rank.SUSPECT)):
            free = len(self.analysts) - len(self._shared()) < _ALONE_AT_ONCE and not self.holder(wanted.run)
            if free and blame.may_be_tried(wanted.run) and (analyst := self._start(alone=True)):
                self._give(wanted, analyst, waiting)
        first = [*self._next_of(Rank.PROMPT, waiting), *self._next_of(Rank.SOON, waiting)]
        given = [self._place(wanted, waiting) for wanted in sorted(first, key=lambda wanted: wanted.since)]
        if all(given):
            for wanted in self._next_of(Rank.BACKLOG, waiting):
                self._place(wanted, waiting)
        else:
            self._end_a_turn()

    def _shared(self) -> list[AnalystProcess]:
        return [analyst for analyst in self.analysts if not analyst.alone]

    def _next_of(self, rank: Rank, waiting: WaitingRuns) -> list[Wanted]:
        since = time.monotonic() - _PROMPT_FOR if rank == Rank.PROMPT else -math.inf
        given = [held for analyst in self.analysts for held in analyst.held.values() if held.rank == rank]
        in_work = sum(not held.answered and held.since > since for held in given)
        free = (wanted for wanted in waiting.of_rank(rank) if not self.holder(wanted.run))
        return list(islice(free, max(0, _AT_ONCE[rank] - in_work)))

    def _place(self, wanted: Wanted, waiting: WaitingRuns) -> bool:
        """Give it to the analyst with the fewest runs. False if none has room."""
        roomy = [analyst for analyst in self._shared() if self._has_room(analyst, wanted.run)]
        analyst = min(roomy, key=lambda analyst: (len(analyst.held), not analyst.started), default=None)
        if (analyst is None or self._is_worth_another(wanted, analyst)) and len(self._shared()) < self._size:
            analyst = self._start(alone=False) or analyst
        if analyst:
            self._give(wanted, analyst, waiting)
        return analyst is not None

    def _is_worth_another(self, wanted: Wanted, emptiest: AnalystProcess) -> bool:
        """A live run will stay, so it is worth one sooner, unless the other live runs have taken the cores."""
        if not is_live(wanted.record):
            return len(emptiest.held) >= _CROWD
        with_live_runs = sum(any(held.live for held in analyst.held.values()) for analyst in self._shared())
        return bool(emptiest.held) and with_live_runs < self._live_size

    def _give(self, wanted: Wanted, analyst: AnalystProcess, waiting: WaitingRuns) -> None:
        waiting.remove(wanted.run)
        revision = wanted.record.revision if wanted.record else 0
        analyst.held[wanted.run] = Held(wanted.rank, revision, time.monotonic(), is_live(wanted.record))
        analyst.ask(wanted.requests)
        if wanted.rank != Rank.PROMPT:
            analyst.release(wanted.run)

    def _is_full(self, analyst: AnalystProcess) -> bool:
        return analyst.watchdog.memory > _FULL * self._budget

    def _has_room(self, analyst: AnalystProcess, run: int) -> bool:
        needed = analyst.watchdog.bare_memory + sum(self.needs.get(other, 0) for other in (run, *analyst.held))
        return not analyst.held or (not self._is_full(analyst) and needed <= self._budget)

    def _end_a_turn(self) -> None:
        """Runs that do not fit together take turns. The largest leaves first, and then the longest there."""
        for analyst in self._shared():
            if any(held.released and held.answered for held in analyst.held.values()):
                continue
            over = time.monotonic() - _TURN
            turns = [
                (-self.needs.get(run, 0), held.since, run)
                for run, held in analyst.held.items()
                if held.answered and held.since < over
            ]
            if turns:
                analyst.release(min(turns)[-1])

    def _start(self, *, alone: bool) -> AnalystProcess | None:
        if time.monotonic() < self._next_start:
            return None
        try:
            self.analysts.append(self._start_process(alone))
        except OSError as error:
            log.error("An analyst cannot be started (%s). It is tried again shortly.", error)
            self._delay_next_start()
            return None
        return self.analysts[-1]

    def _delay_next_start(self) -> None:
        self._pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
        self._next_start = time.monotonic() + self._pause
