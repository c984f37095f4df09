"""Where one hold ends and the next begins: at a new segment, a step of the trap or set force, or a lost tether."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..setup import Setup
from .samples import Channels, length_of, part_of

_CHUNK = 64  # samples averaged to see through the noise
_FEEDBACK_CHUNK = 0.1  # s, in which feedback has restored the force after a hop
_FEEDBACK_CHUNK_WITHOUT_RATE = 1024  # samples
_LASTING = 4  # chunks for which a change must last
_SMALLEST_TRAP_STEP = 0.25  # nm
_SMALLEST_FORCE_STEP = 0.1  # pN
_LEAST_TENSION = 2.0  # pN that a tether must have borne for its loss to show
_SLACK_SHARE, _MOST_SLACK = 0.15, 1.0  # of that tension, and in pN: a force below both is no tension
_SOFTEST_TETHER = 0.01  # pN/nm; a trap that moves with less effect on the force is under feedback
_USUAL_STIFFNESS = 0.1  # pN/nm


class Piece(NamedTuple):
    """Samples of one hold, which they may begin. `slack` says that there is no tether.

    Under `feedback` the trap follows the molecule. It is `steered` if it does so only after the force has moved.
    """

    channels: Channels
    begins: bool
    segment: int | None
    slack: bool
    feedback: bool
    steered: bool


class HoldCutter:
    """Holds back the last few chunks, until it is clear that no change began in them."""

    def __init__(self, setup: Setup) -> None:
        self._kt = setup.kt
        rate = setup.start.sample_rate
        self._feedback_chunk = (
            int(np.clip(_FEEDBACK_CHUNK * rate, _CHUNK, 2**14)) if rate else _FEEDBACK_CHUNK_WITHOUT_RATE
        )
        self._held_back: Channels = {}
        self._names: frozenset[str] = frozenset()
        self._segment: int | None = None
        self._begins = True
        self._feedback = self._steered = False
        self._slack = False
        self._setting: float | None = None  # where the trap, or under feedback the force, rests in this hold
        self._tension = 0.0  # the greatest so far

    def cut(self, segment: int | None, channels: Channels) -> Iterator[Piece]:
        """`channels` have one `segment`."""
        if segment != self._segment or channels.keys() != self._names:
            yield from self.flush()
            self._segment, self._names = segment, frozenset(channels)
            self._begins, self._setting = True, None
            self._feedback = self._steered = False
        if self._held_back:
            channels = {name: np.concatenate([self._held_back[name], values]) for name, values in channels.items()}
        pull = self._pull(channels)
        if not self._steered and pull is not None and "trap" in channels and _steers(channels["trap"], pull):
            self._feedback, self._steered, self._setting = True, True, None
        yield from self._cut_at_changes(channels)

    def flush(self) -> Iterator[Piece]:
        """What was held back, up to any change that had begun in it."""
        held_back, self._held_back = self._held_back, {}
        if length_of(held_back):
            yield self._piece(held_back)

    def _piece(self, channels: Channels) -> Piece:
        begins, self._begins = self._begins, False
        return Piece(channels, begins, self._segment, self._slack, self._feedback, self._steered)

    def _pull(self, channels: Channels) -> np.ndarray | None:
        """The force, or failing that a stand-in that rises and falls with it."""
        if "force" not in channels and {"trap", "extension"} <= channels.keys():
            return (channels["trap"] - channels["extension"]) * (_USUAL_STIFFNESS / self._kt)
        return channels.get("force")

    def _cut_at_changes(self, channels: Channels) -> Iterator[Piece]:
        chunk = self._feedback_chunk if self._feedback else _CHUNK
        chunks = length_of(channels) // chunk
        if chunks <= 2 * _LASTING:
            self._held_back = channels
            return
        pull = self._pull(channels)
        pull_means = None if pull is None else _means(pull, chunk)
        slack = self._is_slack(pull_means) if pull_means is not None and "force" in channels else np.zeros(chunks, bool)
        control, tolerance = self._control(channels, pull_means, chunk)

        at = 0
        while chunks - at > _LASTING:
            if self._begins:
                self._slack = bool(slack[at : at + _LASTING].all())
            if self._setting is None:
                self._setting = float(np.median(control[at : at + _LASTING]))
            away = control[at:] - self._setting
            changes = [
                _first_lasting(mask) for mask in (away > tolerance, away < -tolerance, slack[at:] != self._slack)
            ]
            change = at + min(changes)
            if change >= chunks:
                break
            if self._is_feedback_step(control, pull_means, change):
                self._feedback, self._setting = True, None
                yield from self._cut_at_changes(part_of(channels, at * chunk))
                return
            # The change began in this chunk or the one before, and both are dropped.
            if change - 1 > at:
                yield self._piece(part_of(channels, at * chunk, (change - 1) * chunk))
            at, self._begins, self._setting = change + 1, True, None
        kept = max(at, chunks - _LASTING - 1)
        if kept > at:
            yield self._piece(part_of(channels, at * chunk, kept * chunk))
        self._held_back = {name: values.copy() for name, values in part_of(channels, kept * chunk).items()}

    def _is_slack(self, force_means: np.ndarray) -> np.ndarray:
        self._tension = max(self._tension, float(np.quantile(np.abs(force_means), 0.9)))
        limit = min(_SLACK_SHARE * self._tension, _MOST_SLACK / self._kt)
        return (np.abs(force_means) < limit) & (self._tension > _LEAST_TENSION / self._kt)

    def _control(self, channels: Channels, pull_means: np.ndarray | None, chunk: int) -> tuple[np.ndarray, float]:
        """What is held fixed, chunk by chunk, and how far it may stray. Nothing is watched within a segment."""
        if self._segment is not None or "trap" not in channels:
            return np.zeros(length_of(channels) // chunk), np.inf
        if self._feedback and pull_means is not None:
            return pull_means, max(_SMALLEST_FORCE_STEP / self._kt, 8 * _noise(pull_means))
        means = _means(channels["trap"], chunk)
        return means, max(_SMALLEST_TRAP_STEP, 8 * _noise(means), 2 * _noise(channels["trap"][:4096]))

    def _is_feedback_step(self, trap_means: np.ndarray, pull_means: np.ndarray | None, change: int) -> bool:
        """Whether the trap moved and the force stayed, as when fast feedback follows a hop."""
        if self._feedback or self._slack or pull_means is None or self._setting is None or change == 0:
            return False
        moved = abs(trap_means[change + _LASTING - 1] - self._setting)
        around = pull_means[max(0, change - _LASTING) : change + _LASTING]
        return bool(np.ptp(around) < _SOFTEST_TETHER / self._kt * moved)


def _means(values: np.ndarray, chunk: int) -> np.ndarray:
    """A chunk with an unknown sample takes the mean of the last one without."""
    means = values[: len(values) // chunk * chunk].reshape(-1, chunk).mean(axis=1)
    known = np.isfinite(means)
    if known.all():
        return means
    latest = np.maximum.accumulate(np.where(known, np.arange(len(means)), known.argmax()))
    return np.nan_to_num(means[latest])


def _noise(values: np.ndarray) -> float:
    """The standard deviation of `values`, from the differences of neighbours, so steps and ramps do not count."""
    differences = np.diff(values[np.isfinite(values)])
    return float(np.median(np.abs(differences - np.median(differences)))) / 0.954 if differences.size else 0.0


def _first_lasting(mask: np.ndarray) -> int:
    """Where the first run of `_LASTING` begins, or the mask's length."""
    lasting = np.convolve(mask, np.ones(_LASTING), "valid") == _LASTING
    return int(lasting.argmax()) if lasting.any() else len(mask)


def _steers(trap: np.ndarray, pull: np.ndarray) -> bool:
    """Whether the trap keeps moving out while the force is low, and in while it is high, as feedback makes it."""
    for span in (8, 64, 512):
        length = min((len(trap) - 1) // span, 1024) * span
        moves = np.diff(trap[: length + 1 : span])
        moved = np.abs(moves) > 0
        if moved.sum() < 32:
            continue
        # The ends count alike, so noise that both channels share cancels.
        means = (pull[:length].reshape(-1, span).sum(axis=1) + pull[span : length + 1 : span])[moved]
        known = np.isfinite(means)
        if known.sum() >= 32:
            agreement = np.mean(np.sign(moves[moved][known]) * np.sign(means[known] - np.median(means[known])))
            if agreement < -max(0.25, 5.5 / np.sqrt(known.sum())):
                return True
    return False
