"""The holds and their states, as the result document lists them."""

from ...protocol.estimate import Interval, known
from ...protocol.protocols.hopping import Excerpt, HoldRow, HoppingDetail, SignalHistogram
from ..curve import Z95
from ..setup import Setup
from .folding import Point
from .hold import Hold, Shown
from .selection import Seen, Selection
from .states import HoldStates


def describe_holds(seen: Seen, selection: Selection, states: list[HoldStates], setup: Setup) -> HoppingDetail:
    by_index = {each.hold.index: each for each in states}
    rows = [_row(hold, selection, by_index.get(hold.index), setup) for hold in seen.holds]
    detail = HoppingDetail(holds=rows)
    if not seen.holds:
        return detail
    hold = (selection.used or seen.holds)[-1]
    unit = setup.kt if hold.signal == "force" else 1.0
    detail.signal, detail.states = hold.signal, rows[hold.index].states
    detail.hold = hold.index if selection.used else None
    detail.histogram = SignalHistogram(x=(hold.bins * unit).tolist(), counts=hold.counts.sum(axis=0).tolist())
    if shown := seen.shown.get(hold.index):
        detail.excerpt = _excerpt(shown, hold, unit, with_levels=bool(selection.used))
    return detail


def _row(hold: Hold, selection: Selection, states: HoldStates | None, setup: Setup) -> HoldRow:
    problem = selection.problems[hold.index]
    row = HoldRow(
        index=hold.index,
        segment=hold.segment,
        molecule=selection.molecules[hold.index],
        samples=hold.samples,
        seconds=hold.interval and hold.interval * hold.samples,
        excluded=problem is not None,
        code=problem and problem.code,
        reason=problem and problem.reason,
        restorable=problem is None or problem.restorable,
        signal=hold.signal,
        constant_force=hold.constant_force,
        states=states.described(setup) if states else [],
    )
    if point := states and Point.of(states):
        half = Z95 * point.log_ratio_error
        row.force = point.force * setup.kt
        row.log_ratio = Interval(value=point.log_ratio, low=point.log_ratio - half, high=point.log_ratio + half)
    return row


def _excerpt(shown: Shown, hold: Hold, unit: float, with_levels: bool) -> Excerpt:
    return Excerpt(
        time=(shown.sample * (hold.interval or 1.0)).tolist(),
        value=known((shown.value * unit).round(4)),
        level=known((shown.level * unit).round(4)) if with_levels else [],
        clocked=hold.interval is not None,
    )
