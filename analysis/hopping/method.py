"""The running state of a hopping run: blocks are cut into holds, and each hold keeps a tally of its states."""

from ..block import Block
from ..method import Outcome
from ..setup import Setup
from ..sharing import Cache, Records
from .cutting import HoldCutter, Piece
from .hold import Hold, KnownStates, OpenHold, SignalExcerpt
from .outcome import build_outcome
from .samples import channels_of, length_of
from .selection import MOST_HOLDS, SHORTEST_HOLD, HoldsSoFar, problem_of


class Hopping:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._cutter = HoldCutter(setup)
        self._measured: frozenset[str] = frozenset()
        self._open: OpenHold | None = None
        self._open_samples = 0
        self._known: KnownStates | None = None
        self._holds: Records[Hold] = Records()
        self._shown: dict[int, SignalExcerpt] = {}  # by hold, of the latest and of the latest sound one
        self._samples = self._samples_in_holds = self._gaps = 0
        self._outcome: Cache[Outcome] = Cache()

    def add(self, block: Block) -> None:
        if block.measured != self._measured:
            self._close_all()
            self._measured = block.measured
        self._samples += len(block)
        for segment, part in block.segments():
            for piece in self._cutter.cut(segment, channels_of(part)):
                self._take(piece)

    def gap(self) -> None:
        self._gaps += 1
        for piece in self._cutter.flush():
            self._take(piece)
        if self._open:
            self._open.gap()

    def outcome(self, finished: bool) -> Outcome:
        def build() -> Outcome:
            self._close_all()
            run = HoldsSoFar(self._holds, self._shown, self._samples, self._samples - self._samples_in_holds, finished)
            return build_outcome(run, self._setup)

        return self._outcome.get((self._samples, self._gaps, finished), build)

    def _take(self, piece: Piece) -> None:
        if piece.begins or self._open is None:
            self._close()
            if len(self._holds) >= MOST_HOLDS:
                return
            self._open = OpenHold(len(self._holds), piece, self._measured, self._known, self._setup)
        self._open.add(piece)
        self._open_samples += length_of(piece.channels)

    def _close_all(self) -> None:
        for piece in self._cutter.flush():
            self._take(piece)
        self._close()

    def _close(self) -> None:
        """A stretch too short to fit, such as one in which the trap was on its way, is no hold."""
        if self._open and self._open_samples >= SHORTEST_HOLD:
            hold, shown = self._open.close()
            self._known = self._open.known
            sound = [index for index in self._shown if problem_of(self._holds[index], self._setup) is None]
            self._shown = {index: self._shown[index] for index in sound[-1:]} | {hold.index: shown}
            self._holds.append(hold)
            self._samples_in_holds += self._open_samples
        self._open, self._open_samples = None, 0
