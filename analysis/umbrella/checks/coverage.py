"""Where the windows leave the coordinate uncovered, or thinly covered."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....protocol.common_findings import DISCONNECTED, PERIOD_MISSING, POOR_OVERLAP
from ....protocol.findings import Finding
from ....protocol.wording import say
from ..used_windows import UsedWindows
from ..wording import span_text

_THIN_OVERLAP = 10.0  # independent samples in common
_WINDOWS_A_SIDE = 3  # whose overlap across a gap is counted, on a circle
_WINDOW_REACH = 2.0  # standard deviations from a mean to the edge of a gap
_MOST_IN_MARGINS = 0.8  # of the distance between two means, so that a gap has some width
_WIDE_GAP = 4  # times the sum of the two standard deviations
_OVERLAPPING_STEP = 2.5  # standard deviations
_JUMP = 2  # times as far as the trap moved
_NEARLY_ALL_SAMPLES = 0.98
_FULL_CIRCLE = {"deg": 360.0, "rad": 6.283185}
_NEARLY_ROUND = 0.95

_BARELY_OVERLAPPING = POOR_OVERLAP.variant(seen="Windows barely overlap from {span}.", fix="Add a window there.")
_NOT_OVERLAPPING = DISCONNECTED.variant(
    seen="No windows overlap from {span}{elsewhere}.",
    fix="{consequence}. Add windows there, or exclude those beyond it.",
)
_NOT_PERIODIC = PERIOD_MISSING.variant(
    seen="The angle goes all the way round, but is not treated as periodic.", fix="Set `period` to {period:.7g}."
)


@dataclass(frozen=True)
class Gap:
    """A gap from `low` to `high` (nm) along the extension. `trap` is where a new window would help most.

    `needs_stiffer` says that the windows on its two sides have almost the same centre: the molecule jumps it.
    """

    low: float
    high: float
    empty: bool
    trap: float
    needs_stiffer: bool


def find_gaps(used: UsedWindows) -> list[Gap]:
    """The gaps between neighbouring windows: the empty ones first, and then the thinnest."""
    table, order = used.table, used.order()
    independent = np.sqrt(used.effective_share)
    found: list[tuple[float, Gap]] = []
    for place, (below, above) in enumerate(used.neighbours()):
        apart = _upwards(used.means[above] - used.means[below], table.period)
        if apart < used.sd[below] + used.sd[above]:
            continue
        lower, upper = _either_side(order, place, periodic=bool(table.period))
        shared = float((table.overlap[np.ix_(lower, upper)] * np.outer(independent[lower], independent[upper])).sum())
        empty = bool(table.pieces[below] != table.pieces[above])
        opening_in_circle = table.period and shared == 0  # which leaves it in one piece
        if empty or (shared < _THIN_OVERLAP and not opening_in_circle):
            found.append((shared, _gap_between(used, below, above, apart, empty)))
    found.sort(key=lambda item: (not item[1].empty, item[0]))
    return [gap for _, gap in found]


def _upwards(distance: float, period: float | None) -> float:
    return float(distance % period if period else distance)


def _either_side(order: np.ndarray, place: int, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """The windows up to `place` in the order, and those after it."""
    after = place + 1
    if periodic and len(order) >= 2 * _WINDOWS_A_SIDE:
        lower = order.take(range(after - _WINDOWS_A_SIDE, after), mode="wrap")
        upper = order.take(range(after, after + _WINDOWS_A_SIDE), mode="wrap")
        return lower, upper
    if after < len(order):
        return order[:after], order[after:]
    return order[-1:], order[:1]


def _gap_between(used: UsedWindows, below: int, above: int, apart: float, empty: bool) -> Gap:
    sd = used.sd[[below, above]]
    margins = sd * min(_WINDOW_REACH, _MOST_IN_MARGINS * apart / sd.sum())
    trap_move = _upwards(used.centres[above] - used.centres[below], used.table.period)
    # Halfway, or across a wide gap as far as still overlaps the window below.
    share = 0.5 if apart < _WIDE_GAP * sd.sum() else _OVERLAPPING_STEP * sd[0] / apart
    mean_below = float(used.means[below])
    return Gap(
        low=mean_below + margins[0],
        high=mean_below + apart - margins[1],
        empty=empty,
        trap=float(used.centres[below] + share * trap_move),
        needs_stiffer=bool(trap_move < used.thermal_width[below] and apart > _JUMP * trap_move),
    )


def gap_finding(used: UsedWindows, gaps: list[Gap], bridged: bool, finished: bool) -> Finding:
    """The finding for the worst of `gaps`. `bridged` says that the fluctuation profile crosses them all."""
    worst = gaps[0]
    where, span = (worst.low, worst.high), span_text(worst.low, worst.high, used.setup)
    if not worst.empty:
        return _BARELY_OVERLAPPING(where=where, span=span)
    others = sum(gap.empty for gap in gaps) - 1
    elsewhere = say(", and in {other_gaps:# more place}", other_gaps=others) if others else say("")
    consequence = say(
        "Only the fluctuation profile crosses, by assuming that the landscape is smooth"
        if bridged
        else "The pieces are not joined, and only the one with the most samples is shown"
    )
    # While the run goes on the gap may yet be filled, and a moment's stop far away spoils nothing.
    split = used.samples[used.table.joined].sum() < _NEARLY_ALL_SAMPLES * used.samples.sum()
    severity = "error" if finished and split and not bridged else "warning"
    return _NOT_OVERLAPPING(severity=severity, where=where, span=span, elsewhere=elsewhere, consequence=consequence)


def period_findings(used: UsedWindows) -> Iterator[Finding]:
    circle = _FULL_CIRCLE.get(used.setup.units.length)
    if circle and not used.setup.period and np.ptp(used.table.x) > _NEARLY_ROUND * circle:
        yield _NOT_PERIODIC(settings={"period": circle}, period=circle)
