"""Sets damaged releases aside, and keeps the account of them."""

from collections import Counter

import numpy as np

from ...protocol.clamp import ExcludedRelease
from ...protocol.limits import MAX_RELEASES
from ..setup import Setup
from ..sharing import Records
from .cutter import GAP, INVALID, Releases

REASONS = {
    "excluded_by_user": "its index is in settings.exclude",
    "data_gap": "some of its samples may be missing",
    "invalid_samples": "it holds a sample that is not a number, or is impossibly large",
    "too_short": "it has no sample after the instant of release",
    "stuck_sensor": "the extension stayed at exactly one value",
    "clamp_moved": "the trap channel changed during the release",
    "not_at_clamp": "its first sample is far from the clamp",
}
_CODES = ["", *REASONS]
_LISTED = 200
_SHORTEST_STUCK = 32  # equal samples in a row
_SURELY_STUCK = 90  # a run this long is left out of the estimate of how often samples repeat by chance


class Screen:
    """No check looks at where a release went, since choosing releases by that would bias the profile."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._scale: float | None = None  # a typical distance from the clamp, nm
        self.seen = 0
        self.outside = 0
        self.excluded: Counter[str] = Counter()
        self.listed: Records[ExcludedRelease] = Records()

    @property
    def over_limit(self) -> int:
        return max(0, self.seen - MAX_RELEASES)

    def admit(self, releases: Releases) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sound releases: their clamp positions, their samples end to end, and their lengths."""
        starts, lengths, settings = releases.starts(), releases.lengths, self._setup.settings
        clamp, wander = _clamp_positions(releases, starts)
        fault = np.zeros(len(releases), dtype=np.uint8)

        def mark(code: str, where: np.ndarray) -> None:
            if where.any():
                fault[where & (fault == 0)] = _CODES.index(code)

        def named(indices: list[int]) -> np.ndarray:
            return np.isin(self.seen + np.arange(len(fault)), indices) if indices else np.zeros(len(fault), bool)

        mark("excluded_by_user", named(settings.exclude))
        mark("data_gap", releases.damage & GAP > 0)
        mark("invalid_samples", releases.damage & INVALID > 0)
        mark("too_short", lengths < 2)
        checked = ~named(settings.restore)
        mark("stuck_sensor", _stuck(releases, starts) & checked)
        if self._scale is None:
            self._scale = _typical_distance(releases, clamp, fault == 0)
        if self._scale is not None:
            mark("clamp_moved", (wander > 0.3 * self._scale) & checked)
            if (astray := (start := np.abs(releases.extension[starts] - clamp)) > 2 * self._scale).any():
                mark("not_at_clamp", astray & (start > 8 * np.median(start)) & checked)
        else:
            mark("stuck_sensor", fault == 0)
        used = fault == 0
        used[max(0, MAX_RELEASES - self.seen) :] = False
        if self._setup.range:
            low, high = self._setup.range
            slack = 1e-6 * max(abs(low), abs(high))  # a clamp on the edge, sent as a float32, is inside
            inside = (clamp >= low - slack) & (clamp <= high + slack)
            self.outside += int((used & ~inside).sum())
            used &= inside
        self._record(fault, releases.segment)
        if used.all():
            return clamp, releases.extension, lengths
        return clamp[used], releases.extension[np.repeat(used, lengths)], lengths[used]

    def _record(self, fault: np.ndarray, segment: np.ndarray) -> None:
        if fault.any():
            counts = np.bincount(fault).tolist()
            self.excluded.update({code: count for code, count in zip(_CODES, counts, strict=False) if code and count})
            for place in np.flatnonzero(fault)[: _LISTED - len(self.listed)].tolist():
                code, index = _CODES[fault[place]], self.seen + place
                self.listed.append(
                    ExcludedRelease(index=index, segment=int(segment[place]), code=code, reason=REASONS[code])
                )
        self.seen += len(fault)


def _clamp_positions(releases: Releases, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of `trap` in each release."""
    trap, lengths = releases.trap, releases.lengths
    first = trap[starts]
    if np.count_nonzero(trap[1:] != trap[:-1]) == np.count_nonzero(first[1:] != first[:-1]):
        return first, np.zeros(len(first))
    aside = trap - np.repeat(first, lengths)
    mean = np.add.reduceat(aside, starts) / lengths
    return first + mean, np.sqrt((np.add.reduceat(aside * aside, starts) / lengths - mean**2).clip(min=0))


def _typical_distance(releases: Releases, clamp: np.ndarray, sound: np.ndarray) -> float | None:
    """None where no sound release has left its clamp."""
    distance = np.abs(releases.extension - np.repeat(clamp, releases.lengths))
    distance[releases.starts()] = 0
    distance = distance[np.repeat(sound, releases.lengths) & (distance > 0)]
    return float(np.quantile(distance, 0.75)) if distance.size else None


def _stuck(releases: Releases, starts: np.ndarray) -> np.ndarray:
    """The releases touched by a run of equal samples too long for chance, given how often this sensor repeats."""
    extension, stuck = releases.extension, np.zeros(len(starts), dtype=bool)
    same = extension[1:] == extension[:-1]
    if np.count_nonzero(same) < _SHORTEST_STUCK - 1:
        return stuck
    edges = np.flatnonzero(np.diff(same, prepend=False, append=False))
    begin, end = edges[::2], edges[1::2]
    repeats = end - begin
    long = repeats >= _SURELY_STUCK
    chance = (repeats[~long].sum() + 1) / (len(same) - repeats[long].sum() + 20)
    frozen = repeats >= max(_SHORTEST_STUCK - 1, 40 / -np.log(chance))
    if frozen.any():
        depth = np.zeros(len(starts) + 1, dtype=np.int64)
        np.add.at(depth, np.searchsorted(starts, begin[frozen], side="right") - 1, 1)
        np.add.at(depth, np.searchsorted(starts, end[frozen], side="right"), -1)
        stuck = depth.cumsum()[:-1] > 0
    return stuck
