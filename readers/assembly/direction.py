"""Which way a position moves through a file, where the next pull begins, and the rows in the order of time."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

import numpy as np

from ...protocol.findings import FindingType
from ...protocol.protocols import Settings
from ..findings import Notes
from ..source import Arrays, row_count
from .files import RunFile

_IN_MEMORY = 32 << 20  # bytes; a longer file waits on disk
_END_SAMPLES = 15  # samples whose median stands for an end of a pull
_LEAP_SHARE = 0.1  # of the position's span; a leap is at least this long
_LEAP_STEPS = 20  # and this many times a large ordinary step
_GLITCH_ROWS = 5  # a leap that is undone within this many rows is a bad sample
_SHORTEST_PULL = 0.2  # of the longest; a shorter stretch between leaps is a lead-in or an overshoot
_OUTLINE_POINTS = 1024  # of each block
_END_SHARE = 0.05  # of the outline, whose median stands for an end

ROWS_REVERSED = FindingType(
    "rows_reversed",
    cause="trap_sign",
    severity="warning",
    seen="In files given as `--forward` the position falls as time goes on, so their rows were reversed.",
    fix="If it counts down while pulling, give `--trap-sign -1` (`trap_sign`); if those are the reverse pulls, "
    "exchange `--forward` and `--reverse`.",
    meaning="In a file given as forward, the position falls with time. Check whether the two globs are swapped, or "
    "`--trap-sign` is needed.",
)
BOTH_DIRECTIONS = FindingType(
    "both_directions",
    cause="trap_motion",
    severity="warning",
    seen="The position in {file} goes both ways, so its rows were kept in order and its pulls are told apart by their "
    "motion.",
    fix="Name such files without `--forward` or `--reverse`.",
    meaning="A file that was given one direction holds both. Name it without `--forward` or `--reverse`.",
)


@dataclass(frozen=True)
class Travel:
    """Leaps apart, the position rises (`sign` 1) or falls (-1), or does neither (0).

    `cuts` are the rows at which a further pull begins. A position that `turns` goes most of the way back as well.
    """

    sign: int = 0
    cuts: list[int] = field(default_factory=list)
    turns: bool = False


class _Leap(NamedTuple):
    row: int
    size: float
    travelled: float  # by ordinary steps, since the file began


def find_travel(positions: Callable[[], Iterable[np.ndarray]]) -> Travel:
    """`positions` gives the file's blocks, and is called twice."""
    span, large_step = _span_and_large_step(positions())
    if not span:
        return Travel()
    outline, leaps = _outline_and_leaps(positions(), max(_LEAP_SHARE * span, _LEAP_STEPS * large_step))
    end = max(1, int(_END_SHARE * len(outline)))
    sign = int(np.sign(np.median(outline[-end:]) - np.median(outline[:end])))
    rise = (outline - np.minimum.accumulate(outline)).max()
    fall = (np.maximum.accumulate(outline) - outline).max()
    if min(rise, fall) > max(span / 2, _LEAP_STEPS * large_step / 4):
        return Travel(sign, turns=True)
    leaps_back = [leap for leap in _without_glitches(leaps) if leap.size * sign < 0]
    return Travel(sign, _cuts(leaps_back, outline[-1]))


def _span_and_large_step(blocks: Iterable[np.ndarray]) -> tuple[float, float]:
    """The position's span and a large ordinary step, by percentiles, so that a few wild samples change neither."""
    lows, highs, steps = [], [], []
    for values in blocks:
        known = values[np.isfinite(values)]
        if len(known) > 1:
            low, high = np.percentile(known, [1, 99])
            lows.append(low)
            highs.append(high)
            steps.append(np.percentile(np.abs(np.diff(known)), 90))
    return (float(max(highs) - min(lows)), float(np.median(steps))) if steps else (0.0, 0.0)


def _outline_and_leaps(blocks: Iterable[np.ndarray], least_leap: float) -> tuple[np.ndarray, list[_Leap]]:
    """The outline is the distance travelled by ordinary steps, thinned."""
    outline, leaps = [np.zeros(1)], []
    first_row, last = 0, None
    for values in blocks:
        rows = np.flatnonzero(np.isfinite(values))
        if rows.size:
            known = values[rows].astype(float)
            steps = np.diff(known, prepend=known[0] if last is None else last)
            is_leap = np.abs(steps) > least_leap
            travelled = outline[-1][-1] + np.cumsum(np.where(is_leap, 0.0, steps))
            leaps += [_Leap(first_row + int(rows[at]), steps[at], travelled[at]) for at in np.flatnonzero(is_leap)]
            outline += [travelled[:: 1 + len(travelled) // _OUTLINE_POINTS].copy(), travelled[-1:].copy()]
            last = known[-1]
        first_row += len(values)
    return np.concatenate(outline), leaps


def _without_glitches(leaps: list[_Leap]) -> list[_Leap]:
    kept: list[_Leap] = []
    for leap in leaps:
        if kept and leap.row - kept[-1].row <= _GLITCH_ROWS:
            earlier = kept.pop()
            both = earlier._replace(size=earlier.size + leap.size)
            if abs(both.size) > min(abs(earlier.size), abs(leap.size)) / 2:
                kept.append(both)
        else:
            kept.append(leap)
    return kept


def _cuts(leaps: list[_Leap], travelled_in_all: float) -> list[int]:
    """The rows of the leaps that have a whole pull on each side, and go at least half of one back."""
    marks = [0.0, *(leap.travelled for leap in leaps), travelled_in_all]
    lengths = [abs(after - before) for before, after in pairwise(marks)]
    shortest = _SHORTEST_PULL * max(lengths)
    last_pull = max(index for index, length in enumerate(lengths) if length >= shortest)
    return [
        leap.row
        for leap, before, after in zip(leaps[:last_pull], lengths, lengths[1:], strict=False)
        if before >= shortest and abs(leap.size) >= min(before, max(after, shortest)) / 2
    ]


class _SpooledRows:
    """One file's blocks, held so that any of its rows can be given in either order."""

    def __init__(self, blocks: Iterable[Arrays], spool: SpooledTemporaryFile[bytes]) -> None:
        self._spool = spool
        self._places: list[tuple[range, int]] = []  # each block's rows, and its offset in the spool
        self._loaded: tuple[int, Arrays] = (-1, {})
        self.channels: list[str] = []
        self.count = 0
        for block in blocks:
            self.channels = self.channels or list(block)
            self._places.append((range(self.count, self.count + row_count(block)), spool.tell()))
            self.count += row_count(block)
            pickle.dump({channel: block[channel] for channel in self.channels}, spool, pickle.HIGHEST_PROTOCOL)

    def blocks(self, rows: range, backwards: bool = False) -> Iterator[Arrays]:
        step = -1 if backwards else 1
        for held, offset in self._places[::step]:
            if held.start < rows.stop and rows.start < held.stop:
                wanted = slice(max(0, rows.start - held.start), rows.stop - held.start)
                yield {channel: values[wanted][::step] for channel, values in self._load(offset).items()}

    def _load(self, offset: int) -> Arrays:
        if self._loaded[0] != offset:
            self._spool.seek(offset)
            self._loaded = (offset, pickle.load(self._spool))
        return self._loaded[1]


class _Ends:
    """The first and last known values of a pull's channels."""

    def __init__(self, blocks: Iterable[Arrays]) -> None:
        self._heads: dict[str, list[float]] = {}
        self._tails: dict[str, list[float]] = {}
        for block in blocks:
            for channel, values in block.items():
                known = values[np.isfinite(values)]
                head = self._heads.get(channel, []) + known[:_END_SAMPLES].tolist()
                tail = self._tails.get(channel, []) + known[-_END_SAMPLES:].tolist()
                self._heads[channel] = head[:_END_SAMPLES]
                self._tails[channel] = tail[-_END_SAMPLES:]

    def trend(self, channel: str) -> float:
        """The sign of a channel's change from the first rows to the last; 0 if it has none."""
        head, tail = self._heads.get(channel), self._tails.get(channel)
        if not head or not tail:
            return 0.0
        change = np.median(tail) - np.median(head)
        if change == 0:  # in a short pull, both ends are the same samples
            change = tail[-1] - head[0]
        return float(np.sign(change))

    def mirrored(self, channel: str, values: np.ndarray) -> np.ndarray:
        """These values with the channel's first and last exchanged."""
        return self._heads[channel][0] - (values - self._tails[channel][-1])


class PullOrder:
    """Gives a `--forward` or `--reverse` file's pulls, each a segment, with their rows in the order of time.

    A trap that was made from time (`trap_from_time`) moves the same way in every file. In a reverse pull that
    relaxes as the rows go on, it is therefore counted back from the last row.
    """

    def __init__(self, file: RunFile, settings: Settings, notes: Notes, *, trap_from_time: bool) -> None:
        self._file, self._settings, self._notes = file, settings, notes
        self._trap_from_time = trap_from_time
        self.backwards = False
        """Whether rows had to be reversed."""

    def tables(self, blocks: Iterable[Arrays]) -> Iterator[Arrays]:
        with SpooledTemporaryFile(_IN_MEMORY) as spool:
            rows = _SpooledRows(blocks, spool)
            if not rows.count:
                return
            position = "trap" if "trap" in rows.channels else "extension"
            travel = find_travel(lambda: (block[position] for block in rows.blocks(range(rows.count))))
            self._note_travel(travel)
            for segment, (begin, end) in enumerate(pairwise([0, *travel.cuts, rows.count])):
                for table in self._one_pull(rows, range(begin, end), travel):
                    yield table | {"segment": np.full(row_count(table), segment)}

    def _one_pull(self, rows: _SpooledRows, pull: range, travel: Travel) -> Iterator[Arrays]:
        ends, direction = _Ends(rows.blocks(pull)), self._file.direction
        stretching = travel.sign * self._settings.trap_sign
        tension = ends.trend("force") * self._settings.force_sign or ends.trend("extension") * self._settings.trap_sign
        mirror_trap = self._trap_from_time and direction < 0 and stretching * tension < 0
        if mirror_trap:
            stretching = -stretching
        backwards = stretching * direction < 0 and not travel.turns
        mirror_time = ends.trend("time") == (1 if backwards else -1)
        self.backwards |= backwards
        if backwards and mirror_time and direction > 0:
            self._notes.warn(ROWS_REVERSED)
        for block in rows.blocks(pull, backwards):
            if mirror_trap:
                block["trap"] = ends.mirrored("trap", block["trap"])
            if mirror_time:
                block["time"] = ends.mirrored("time", block["time"])
            yield block

    def _note_travel(self, travel: Travel) -> None:
        name = self._file.path.name
        if travel.cuts:
            self._notes.add(f"{name} holds {len(travel.cuts) + 1} pulls end to end, and each was made a segment.")
        if travel.turns:
            self._notes.warn(BOTH_DIRECTIONS, file=name)
