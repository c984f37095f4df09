"""The `end_states` check: whether each pull begins and ends in a known state, as the work relations assume."""

import numpy as np

from ....protocol.findings import Advice, Finding
from ....protocol.wording import counted
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..estimates import Estimates
from ..selection import Selection

_FEWEST_EFFECTIVE_STRAYS = 8.0
_LONG_STAY = 0.15  # of the range
_RARE = 0.02  # of the pulls
_WIDEN = Advice(code="widen_range", message="Move the ends of the range, and of the pulls, well clear of the rips.")


def check_end_states(selection: Selection, estimates: Estimates, setup: Setup) -> Answer:
    if selection.states is None or selection.ends is None:
        return not_checked("end_states", "The pulls have too few samples to show the molecule's states.")
    strays = estimates.corrections.strays
    if strays.carried_by < _FEWEST_EFFECTIVE_STRAYS:
        return _failed(
            "At an end of the range the molecule would rather be in a state that few pulls reach. "
            "The free energy there rests on those few.",
            _WIDEN,
        )
    if selection.ends.low == selection.ends.high and _often_elsewhere(selection):
        return _failed(
            "The molecule also stays in another state, but too few pulls cross over to weigh the two. "
            "The estimates hold for the commoner state alone.",
            _WIDEN,
        )
    if max(strays.below, strays.above) > setup.target:
        step = "Wait longer at the ends of each cycle, or take a new molecule."
        return _failed(
            f"The molecule is stuck in the wrong state in {counted(len(selection.uncertain), 'pull')}. "
            f"Whether those count as attempts changes the answer by {max(strays.below, strays.above):.2g} kT.",
            Advice(code="new_molecule", message=step),
        )
    if (missed := _missed_at_start(selection, estimates)) > setup.target / 2:
        return _failed(
            "The pulls begin inside the rip, where both states are likely. "
            f"With one direction only, that may shift the answer by {missed:.2g} kT.",
            _WIDEN,
        )
    if apart := len(selection.traced) - len(selection.rows_of(selection.kept)):
        message = (
            f"All but {counted(apart, 'pull')} run between the same two states, and the estimates allow for the rest."
        )
        return passed("end_states", message)
    if len(selection.states.branches) == 1:
        return passed("end_states", "No rip stands out, and every pull begins and ends on the same force curve.")
    return passed("end_states", "Every pull runs between the same states at the two ends of the range.")


def _often_elsewhere(selection: Selection) -> bool:
    """Whether pulls stay for long in a state other than the one in which the usual pull begins and ends."""
    assert selection.states is not None and selection.ends is not None
    states, usual = selection.states, selection.ends.low
    elsewhere = (states.state != usual) & states.table.sampled
    long_stays = (elsewhere.sum(axis=1) > _LONG_STAY * states.table.sampled.sum(axis=1)) & ~selection.ends.too_taut
    return bool(long_stays.sum() > max(1, _RARE * len(long_stays)))


def _failed(message: str, advice: Advice) -> Answer:
    return failed("end_states", Finding(code="mixed_end_states", severity="warning", message=message), advice=advice)


def _missed_at_start(selection: Selection, estimates: Estimates) -> float:
    """The free energy (kT) that the final state adds where one-way pulls begin, from its branch followed back."""
    states, ends = selection.states, selection.ends
    assert states is not None and ends is not None and selection.range is not None
    if estimates.paired.fewest or ends.low == ends.high:
        return 0.0
    sign = estimates.paired.commoner_sign
    final = states.forces[ends.high if sign > 0 else ends.low]
    along_branch = np.interp(np.linspace(*selection.range, 201), states.table.trap, final).mean() * np.ptp(
        selection.range
    )
    return float(np.logaddexp(0, sign * (along_branch - estimates.leading.value)))
