"""Which of one molecule's pulls the estimates use, and why each of the others is left out."""

from dataclasses import dataclass, field

import numpy as np

from ....estimators.states.model import States, find_states
from ....estimators.states.table import ForceTable
from ....protocol.common_findings import STUCK_SENSOR
from ....protocol.findings import Finding
from ....protocol.wording import as_text
from ...setup import Setup
from ..stream import Pulls
from ..stream.ramp import Ramp, kinds_of
from .end_states import UNKNOWN, EndStates, find_end_states
from .exclusions import EXCLUSIONS, own_fault, with_user_exclusions
from .tethers import Molecule

_STRETCHES = 16  # the checks see each pull as its mean force over this many equal parts of the range
_STEPS_PER_STRETCH = 12
_POINTS = _STEPS_PER_STRETCH * _STRETCHES + 1
_CONSTANT_FORCE = 1e-3  # the most that it varies within a pull, as a share of its variation over all pulls
_FEWEST_COLUMNS = 24  # for states to be looked for
_FEWEST_TO_COMPARE = 6  # pulls: with fewer, no end state is the usual one
_LIMIT_SLACK = 0.02  # of the rise in force over a pull
_WORK_GAP = 4.0  # kT beyond the work of the next pull: no pull is so much slower by chance

_CONSTANT_IN_PULLS = STUCK_SENSOR.variant(
    seen="The force is constant within each pull, as no real detector's is.", fix="Only the work values mean much."
)
_ALL_STUCK = EXCLUSIONS["stuck_sensor"].finding.variant(severity="error", seen="In every pull {reason}.")


@dataclass
class Selection:
    """Pulls are named by their index in the run. `codes` holds the reason for each of the molecule's, or None.

    The `kept` pulls cross the range between the usual states. The `non_crossing` ones set out as those do, but end in
    another state or turn back at a force limit. They count as attempts, and their work counts as far as it goes.
    `uncertain` pulls did not cross and lie so far from the rest that they count only if also in `non_crossing`.
    """

    range: tuple[float, float] | None
    codes: dict[int, str | None]
    findings: list[Finding] = field(default_factory=list)
    non_crossing: list[int] = field(default_factory=list)
    uncertain: list[int] = field(default_factory=list)
    restored: list[int] = field(default_factory=list)
    traced: list[int] = field(default_factory=list)  # the pulls in the rows of `states` and `ends`
    states: States | None = None
    ends: EndStates | None = None

    @property
    def kept(self) -> list[int]:
        return [index for index, code in self.codes.items() if code is None]

    @property
    def ordinary(self) -> list[int]:
        """The traced pulls in which the molecule behaves as usual, whether or not it crosses."""
        # One that is stuck open at the end of a pull also begins the next one so.
        odd = {"second_tether", "other_state", *(["not_refolded", "not_unfolded"] if self.uncertain else [])}
        usual = set(self.non_crossing) - set(self.uncertain)
        return [index for index in self.traced if self.codes[index] not in odd or index in usual]

    def rows_of(self, pulls: list[int]) -> np.ndarray:
        """The rows of `states` and `ends` that these pulls have."""
        return np.flatnonzero(np.isin(self.traced, pulls))


def stretch_forces(work: np.ndarray, length: float) -> np.ndarray:
    """The mean force (kT/nm) in each stretch of a range of `length` (nm), as (pulls, stretches)."""
    return np.diff(work[:, ::_STEPS_PER_STRETCH]) * (_STRETCHES / length)


def work_across(ramps: list[Ramp], trap_range: tuple[float, float]) -> np.ndarray:
    """Each ramp's work (kT) since it entered the range, at even steps across it; infinite past where it turned back."""
    trap = np.linspace(*trap_range, _POINTS)
    work = np.empty((len(ramps), _POINTS))
    for row, ramp in zip(work, ramps, strict=True):
        assert ramp.pull is not None
        row[:] = ramp.pull.work_at(trap)
        row -= row[0 if ramp.sign > 0 else -1]
        if not ramp.covers(*trap_range):
            row[ramp.pull.beyond_turn(trap)] = np.inf
    return work


def select_pulls(pulls: Pulls, molecule: Molecule, setup: Setup) -> Selection:
    """The settings have the last word. With no trap position there is no range for a pull to fall short of."""
    ramps, trap_range = pulls.ramps, molecule.range
    codes = {
        i: own_fault(ramps[i], trap_range) if pulls.trap_known or ramps[i].faults else None for i in molecule.pulls
    }
    selection = Selection(trap_range, codes)
    if trap_range is not None:
        _keep_if_all_stuck(ramps, selection, trap_range)
    selection.codes = with_user_exclusions(selection.codes, setup)
    if trap_range is None:
        return selection
    _sort_by_end_states(ramps, selection, trap_range, setup)
    for index in sorted(selection.codes.keys() & set(setup.settings.restore)):
        if selection.codes[index] and ramps[index].covers(*trap_range):
            selection.codes[index] = None
            selection.restored.append(index)
    selection.non_crossing = [index for index in selection.non_crossing if index not in selection.restored]
    selection.uncertain = [index for index in selection.uncertain if index not in selection.restored]
    return selection


def _keep_if_all_stuck(ramps: list[Ramp], selection: Selection, trap_range: tuple[float, float]) -> None:
    """With no sound pull to prefer, use the stuck ones and say so."""
    stuck = [i for i in selection.codes if ramps[i].faults == ("stuck_sensor",) and ramps[i].covers(*trap_range)]
    if selection.kept or not stuck:
        return
    selection.codes |= dict.fromkeys(stuck)
    forces = stretch_forces(work_across([ramps[index] for index in stuck], trap_range), np.ptp(trap_range))
    # One constant force a pull, and not the same in all, is a table of work values rather than a frozen detector.
    if np.ptp(forces, axis=1).max() < _CONSTANT_FORCE * np.ptp(forces):
        selection.findings.append(_CONSTANT_IN_PULLS())
    else:
        selection.findings.append(_ALL_STUCK(reason=as_text(EXCLUSIONS["stuck_sensor"].reason)))


def _sort_by_end_states(ramps: list[Ramp], selection: Selection, trap_range: tuple[float, float], setup: Setup) -> None:
    """Find the states, and set apart the pulls that do not run between the usual two."""
    whole = [index for index in selection.kept if not ramps[index].faults and ramps[index].cells_in(*trap_range) > 3]
    short = [index for index, code in selection.codes.items() if code == "incomplete_pull"]
    limited = _turned_at_force_limit(ramps, whole, short, trap_range)
    if not whole:
        return
    traced = sorted(whole + limited)
    members = [ramps[index] for index in traced]
    table = ForceTable.of([ramp.trace for ramp in members if ramp.trace], [r.sign for r in members], *trap_range)
    if len(table.trap) < _FEWEST_COLUMNS or np.median(table.sampled.sum(axis=1)) < _FEWEST_COLUMNS:
        return
    states = find_states(table)
    ends = find_end_states(states, np.isin(traced, whole), kinds_of([ramp.pull for ramp in members if ramp.pull]))
    selection.traced, selection.states, selection.ends = traced, states, ends

    if len(whole) < _FEWEST_TO_COMPARE:
        return
    for row, index in enumerate(traced):
        if index in limited:
            selection.codes[index] = "force_limit"
        elif not (ends.starts_right[row] and ends.ends_right[row]):
            selection.codes[index] = _odd_end(ends, row)
        if selection.codes[index] not in (None, "second_tether") and ends.starts_right[row]:
            selection.non_crossing.append(index)
    for index in limited:
        if selection.codes.get(index + 1) == "incomplete_pull":  # the way back
            selection.codes[index + 1] = "force_limit"
    _doubt_far_non_crossing(ramps, selection, trap_range)


def _turned_at_force_limit(
    ramps: list[Ramp], whole: list[int], short: list[int], trap_range: tuple[float, float]
) -> list[int]:
    """The `short` pulls that entered the range, and turned back at the force at which the whole ones turn."""
    if not short:
        return []
    limited = []
    for sign, end in ((1, 1), (-1, 0)):
        shapes = [shape for index in whole if ramps[index].sign == sign and (shape := ramps[index].shape)]
        if len(shapes) < 3:
            continue
        turning = np.array([shape.end_forces[end] for shape in shapes])
        slack = max(3 * turning.std(), _LIMIT_SLACK * np.median([np.ptp(shape.force) for shape in shapes]))
        limited += [
            index
            for index in short
            if (ramp := ramps[index]).sign == sign
            and ramp.shape
            and not ramp.clipped_by
            and ramp.enters(*trap_range)
            and ramp.cells_in(*trap_range) > 3
            and sign * (ramp.shape.end_forces[end] - np.median(turning)) > -slack
        ]
    return limited


def _odd_end(ends: EndStates, row: int) -> str:
    if ends.too_taut[row]:
        return "second_tether"
    at_low, at_high = ends.at_low[row], ends.at_high[row]
    if at_low == ends.low:
        return "other_state" if at_high == UNKNOWN or at_high > ends.high else "not_unfolded"
    return "not_refolded" if at_low in (ends.high, UNKNOWN) and at_high == ends.high else "other_state"


def _doubt_far_non_crossing(ramps: list[Ramp], selection: Selection, trap_range: tuple[float, float]) -> None:
    """A pull that was merely slow does a little more work than the slowest that crossed.

    One that does far more was stuck for another reason, and is no attempt, unless it was seen to go elsewhere.
    """
    if not selection.non_crossing:
        return
    assert selection.ends is not None
    ends = selection.ends
    for sign in (1, -1):
        crossing = [ramps[index].work_over(*trap_range) for index in selection.kept if ramps[index].sign == sign]
        non_crossing = [
            i for i in selection.non_crossing if ramps[i].sign == sign and selection.codes[i] != "force_limit"
        ]
        reached, gap = max(crossing, default=-np.inf), max(_WORK_GAP, 3 * np.std(crossing or [0.0]))
        for work, index in sorted((ramps[index].work_over(*trap_range), index) for index in non_crossing):
            if work < reached + gap:
                reached = max(reached, work)
                continue
            selection.uncertain.append(index)
            ending = (ends.at_high if sign > 0 else ends.at_low)[selection.traced.index(index)]
            if ending in (ends.low, ends.high, UNKNOWN):
                selection.non_crossing.remove(index)
