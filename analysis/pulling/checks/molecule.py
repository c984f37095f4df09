"""The `one_molecule` and `end_states` checks: whether the pulls take one tether between the same two states."""

import numpy as np

from ....protocol.common_findings import NEW_MOLECULE, SEVERAL_MOLECULES
from ....protocol.findings import AdviceType, Finding, FindingType
from ....protocol.wording import say
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..estimates.free_energy import WorkEstimates
from ..estimates.rips import RipsByPull
from ..sorting.exclusions import SECOND_TETHER
from ..sorting.selection import Selection
from ..sorting.tethers import Molecule
from ..stream.ramp import Ramp
from ..stream.shape import Shape

_FEWEST_EFFECTIVE_NON_CROSSING = 8.0  # pulls, where they carry the free energy at an end of the range
_LONG_STAY = 0.15  # of the range
_RARE_STAYS = 0.02  # of the pulls
_FEWEST_TO_COMPARE = 6  # pulls: fewer cannot show that they are alike
_TAIL = 2  # of a shape's parts, at its high end
_NO_TENSION = 0.1  # of a pull's rise in force
_RISE_SIGMAS = 10.0  # standard errors by which the force must have risen, for its fall to show a detachment

UNKNOWN_MOLECULE = FindingType(
    "unknown_molecule",
    cause="setting",
    severity="warning",
    asks_for=["molecule"],
    seen="The settings ask for molecule {molecule}, but the run has {molecules:# molecule}, counted from 0.",
    fix="Choose one of those, or remove the setting.",
    meaning="`molecule` names one that the run does not hold. Choose another; they are counted from 0.",
)
MOLECULE_CHANGED = FindingType(
    "molecule_changed",
    cause="several_molecules",
    severity="warning",
    seen="The work has changed by {change:.2g kT} during the run, while the force's baseline has held still.",
    fix="The molecule refolds differently or is ageing, or the stage has crept; the intervals allow for it.",
    meaning="The work changes while the baseline holds still. Exclude the later pulls, or take a new molecule.",
)
MIXED_END_STATES = FindingType(
    "mixed_end_states",
    cause="states",
    severity="warning",
    meaning="Too many pulls begin or end in the wrong state. Move both ends well clear of the rips, and wait there.",
)
PULLS_DETACH = FindingType(
    "pulls_detach",
    cause="tether",
    severity="error",
    seen="In {detached} of {pulls:# forward pull} the force falls to its baseline and stays there, so the molecule "
    "has come off.",
    fix="The work of such pulls gives no free energy, but their rips stand.",
    meaning="The molecule comes off in most pulls, so there is no free energy. Quote the rips, or turn back sooner.",
)
RIPS_OUTSIDE_RANGE = FindingType(
    "rips_outside_range",
    cause="range",
    severity="warning",
    asks_for=["range"],
    seen="The molecule rips at about {position:.4g} {unit}, outside the range {range[0]:.5g} to {range[1]:.5g} {unit}.",
    fix="It stays in one state within the range, so there is no folding free energy or coexistence force.",
    meaning="The `range` leaves the rips out, so there is no folding free energy. Set one that takes them in.",
)
TURN_SOONER = AdviceType(
    "turn_sooner", "For a free energy, turn back before the molecule comes off, and let it refold.", needs_data=True
)
CHOOSE_MOLECULE = AdviceType("choose_molecule", "Set `molecule` to the one that is a single tether.")
WIDEN_RANGE = AdviceType(
    "widen_range", "Move the ends of the range, and of the pulls, well clear of the rips.", needs_data=True
)

_SEVERAL = SEVERAL_MOLECULES.variant(
    seen="The run holds {molecules} molecules, each analysed by itself.",
    fix="This result describes number {molecule}, counted from 0; set `molecule` to see another.",
)
_STIFFER = SECOND_TETHER.variant(
    asks_for=["molecule"],
    seen="This molecule is stiffer than another in the run, and no break came between them.",
    fix="It may be two tethers side by side. "
    "Set `molecule` to the other one, or to this one if you know that it is single.",
)
_SELDOM_REACHED = MIXED_END_STATES.variant(
    seen="At an end of the range the molecule would rather be in a state that few pulls reach.",
    fix="The free energy there rests on those few.",
)
_SELDOM_CROSSED = MIXED_END_STATES.variant(
    seen="The molecule also stays in another state, but too few pulls cross over to weigh the two.",
    fix="The estimates hold for the commoner state alone.",
)
_STUCK_IN_STATE = MIXED_END_STATES.variant(
    seen="The molecule is stuck in the wrong state in {pulls:# pull}.",
    fix="Whether those count as attempts changes the answer by {bias:.2g kT}.",
)
_BEGINS_IN_RIP = MIXED_END_STATES.variant(
    seen="The pulls begin inside the rip, where both states are likely.",
    fix="With one direction only, that may shift the answer by {bias:.2g kT}.",
)


def molecule_findings(molecules: int, chosen: int | None, setup: Setup) -> list[Finding]:
    """Which of the run's molecules the result describes."""
    if setup.settings.molecule is not None and chosen is None:
        return [UNKNOWN_MOLECULE(molecule=setup.settings.molecule, molecules=molecules)]
    return [_SEVERAL(molecule=chosen, molecules=molecules)] if molecules > 1 else []


def check_one_molecule(molecule: Molecule, pulls: int, change: float | None, setup: Setup) -> Answer:
    """`change` (kT) is how far the work has moved during the run, beyond what the instrument explains."""
    if molecule.stiffer and setup.settings.molecule is None:
        return failed(
            "one_molecule", _STIFFER(), advice=CHOOSE_MOLECULE("Say in the settings which molecule to describe.")
        )
    if pulls < _FEWEST_TO_COMPARE:
        return not_checked("one_molecule", f"That needs {_FEWEST_TO_COMPARE} usable pulls to compare.")
    if not change:
        template = "One tether, with no break or sudden change, holds in the {pulls:# pull} in use."
        return passed("one_molecule", say(template, pulls=pulls))
    finding = MOLECULE_CHANGED(change=change)
    if change / 2 < setup.target:
        return passed("one_molecule", "The pulls in use share one tether, though their work changes a little.", finding)
    step = "Exclude the pulls after the change, or take a new molecule; more pulls on this one will not help."
    return failed("one_molecule", finding, advice=NEW_MOLECULE(step))


def check_for_detachment(ramps: list[Ramp], setup: Setup) -> Answer | None:
    """A failure of `end_states` if most forward pulls end with no tether, wherever each one's baseline lies."""
    shapes = [ramp.shape for ramp in ramps if ramp.shape and ramp.sign > 0]
    detached = sum(map(_ends_detached, shapes))
    if setup.from_simulation or 2 * detached <= len(shapes):
        return None
    return failed("end_states", PULLS_DETACH(detached=detached, pulls=len(shapes)), advice=TURN_SOONER())


def _ends_detached(shape: Shape) -> bool:
    """Whether the force rose, and then ended flat at its lowest. A tether's would be rising again after a rip."""
    rise, tail = np.ptp(shape.force), shape.force[-_TAIL:]
    at_baseline = tail.max() - shape.force.min() < _NO_TENSION * rise
    flat = abs(tail[-1] - tail[0]) < np.median(np.abs(np.diff(shape.force))) / 2 + 3 * shape.error
    return bool(rise > _RISE_SIGMAS * shape.error and at_baseline and flat)


def range_findings(selection: Selection, rips: RipsByPull, setup: Setup) -> list[Finding]:
    """A finding if the molecule keeps one state within the range, but most pulls rip outside it."""
    if selection.ends is None or selection.range is None or selection.ends.low != selection.ends.high:
        return []
    low, high = selection.range
    outside = [[rip.position for rip in own if not low <= rip.position <= high] for own in rips.values()]
    firsts = [positions[0] for positions in outside if positions]
    if 2 * len(firsts) <= len(selection.traced):
        return []
    return [RIPS_OUTSIDE_RANGE(position=np.median(firsts), range=selection.range, unit=setup.units.length)]


def check_end_states(selection: Selection, estimates: WorkEstimates, setup: Setup) -> Answer:
    """The work relations assume that each pull begins and ends in a known state."""
    if selection.states is None or selection.ends is None:
        return not_checked("end_states", "The pulls have too few samples to show the molecule's states.")
    non_crossing = estimates.corrections.non_crossing
    if non_crossing.carried_by < _FEWEST_EFFECTIVE_NON_CROSSING:
        return failed("end_states", _SELDOM_REACHED(), advice=WIDEN_RANGE())
    if selection.ends.low == selection.ends.high and _often_elsewhere(selection):
        return failed("end_states", _SELDOM_CROSSED(), advice=WIDEN_RANGE())
    if (doubt := max(non_crossing.below, non_crossing.above)) > setup.target:
        advice = NEW_MOLECULE("Wait longer at the ends of each cycle, or take a new molecule.")
        return failed("end_states", _STUCK_IN_STATE(pulls=len(selection.uncertain), bias=doubt), advice=advice)
    if (missed := _missed_at_start(selection, estimates)) > setup.target / 2:
        return failed("end_states", _BEGINS_IN_RIP(bias=missed), advice=WIDEN_RANGE())
    if len(selection.kept) < _FEWEST_TO_COMPARE:
        return not_checked("end_states", f"That needs {_FEWEST_TO_COMPARE} usable pulls to compare.")
    if apart := len(selection.traced) - len(selection.rows_of(selection.kept)):
        template = "All but {pulls:# pull} run between the same two states, and the estimates allow for the rest."
        return passed("end_states", say(template, pulls=apart))
    if len(selection.states.branches) == 1:
        return passed("end_states", "No rip stands out, and every pull begins and ends on the same force curve.")
    return passed("end_states", "Every pull runs between the same states at the two ends of the range.")


def _often_elsewhere(selection: Selection) -> bool:
    """Whether pulls stay for long in a state other than the one in which the usual pull begins and ends."""
    assert selection.states is not None and selection.ends is not None
    states, usual = selection.states, selection.ends.low
    elsewhere = (states.state != usual) & states.table.sampled
    long_stays = (elsewhere.sum(axis=1) > _LONG_STAY * states.table.sampled.sum(axis=1)) & ~selection.ends.too_taut
    return bool(long_stays.sum() > max(1, _RARE_STAYS * len(long_stays)))


def _missed_at_start(selection: Selection, estimates: WorkEstimates) -> float:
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
