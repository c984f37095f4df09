"""Chooses the holds that are used, and says why the others are not."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...estimators.hops.tally import level_drift
from ..setup import Setup
from .hold import Hold, SignalExcerpt
from .joining import continues, joined

SHORTEST_HOLD = 1000  # samples
MOST_HOLDS = 1000
_FEWEST_HOPS = 2.5
_WORST_DRIFT = 0.15  # of the smallest step, left once the baseline is taken off
_WORST_WANDER = 0.16  # of the step; states cut from mere wander show 0.2 to 0.4
_LEAST_SEPARATION = 0.5  # of the spread within a state
_SHORTEST_LIFETIME = 1.5  # fitted samples


class HoldsSoFar(NamedTuple):
    """A run so far. Of its `samples`, `outside_holds` belong to none."""

    holds: list[Hold]
    shown: dict[int, SignalExcerpt]
    samples: int
    outside_holds: int
    finished: bool


class Problem(NamedTuple):
    """Why a hold is left out. It is `restorable` where the user may overrule that."""

    code: str
    reason: str
    restorable: bool = False


@dataclass(frozen=True)
class Selection:
    """`molecules` and `problems` go with the holds. The holds `used` are all of the tether `molecule`.

    Holds at one position are used as one, under the last one's index. `joined_to` gives that index for the others.
    """

    molecules: list[int]
    problems: list[Problem | None]
    molecule: int | None
    used: list[Hold]
    joined_to: dict[int, int]

    def left_out_as(self, code: str) -> list[int]:
        return [index for index, problem in enumerate(self.problems) if problem and problem.code == code]


def select(holds: list[Hold], setup: Setup) -> Selection:
    molecules, problems = _molecules(holds), [problem_of(hold, setup) for hold in holds]
    whole, joined_to = list(holds), {}
    for members, hold in _at_one_position(holds, molecules, problems):
        if len(members) > 1 and _doubt_about_states(hold) is None:
            whole[hold.index] = hold
            joined_to |= dict.fromkeys(members[:-1], hold.index)
            for index in members:
                problems[index] = None
    molecule = setup.settings.molecule
    if molecule is None:
        molecule = max((own for own, problem in zip(molecules, problems, strict=True) if not problem), default=None)
    for index, (own, problem) in enumerate(zip(molecules, problems, strict=True)):
        if own == molecule:
            continue
        if problem is None:
            problems[index] = Problem("other_molecule", "It is of another tether; set molecule to describe it.")
        elif problem.code != "excluded" and (setup.settings.molecule is not None or own < (molecule or 0)):
            # Restoring it would still leave it out, as another tether's.
            problems[index] = problem._replace(restorable=False)
    used = [hold for hold in whole if not problems[hold.index] and hold.index not in joined_to]
    return Selection(molecules, problems, molecule, used, joined_to)


def _at_one_position(
    holds: list[Hold], molecules: list[int], problems: list[Problem | None]
) -> list[tuple[list[int], Hold]]:
    """Each series of holds that continue one another: their indices, and all of them as one."""
    series: list[tuple[list[int], Hold]] = []
    for hold, molecule, problem in zip(holds, molecules, problems, strict=True):
        if problem and problem.code != "no_hopping":
            continue
        if series and molecules[series[-1][1].index] == molecule and continues(series[-1][1], hold):
            members, earlier = series.pop()
            series.append(([*members, hold.index], joined(earlier, hold)))
        else:
            series.append(([hold.index], hold))
    return series


def _molecules(holds: list[Hold]) -> list[int]:
    """Each hold's molecule. A tether that follows the loss of one is a new molecule."""
    numbers: list[int] = []
    number, tethered, lost = 0, False, False
    for hold in holds:
        if not hold.slack:
            number, tethered = number + lost, True
        lost = tethered and (hold.slack or hold.broke)
        numbers.append(number)
    return numbers


def problem_of(hold: Hold, setup: Setup) -> Problem | None:
    if hold.index in setup.settings.exclude:
        return Problem("excluded", "It is excluded in the settings.", restorable=True)
    if hold.slack:
        return Problem("no_tether", "The force is near zero, so there is no tether.")
    if hold.tally is None:
        if hold.stuck > hold.samples / 2:
            return Problem("stuck_sensor", f"The {hold.signal} does not change.")
        if hold.invalid > hold.samples / 2:
            return Problem("invalid_samples", "Most of its samples are invalid.")
        return Problem("no_hopping", f"The {hold.signal} shows a single state.")
    doubt = None if hold.index in setup.settings.restore else _doubt_about_states(hold)
    return doubt and doubt._replace(restorable=True)


def _doubt_about_states(hold: Hold) -> Problem | None:
    assert hold.tally
    if is_unfollowed(hold):
        return Problem("baseline_drift", "The signal jumps or wanders within its states too fast to be followed.")
    if hold.tally.visits.sum() < _FEWEST_HOPS:
        return Problem("no_hopping", f"The {hold.signal} changes level only once or twice.")
    if _has_spare_state(hold):
        return Problem("too_many_states", f"Fewer than {len(hold.tally.visits)} states can be told apart.")
    return None


def nearest_steps(hold: Hold) -> np.ndarray:
    """The distance from each level to the nearest other one."""
    levels = hold.levels(hold.signal)
    assert levels is not None
    steps = np.abs(np.diff(levels)) + 1e-30
    return np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))


def smallest_step(hold: Hold) -> float:
    return float(nearest_steps(hold).min())


def is_unfollowed(hold: Hold) -> bool:
    """Whether the states still move once the baseline is taken off."""
    assert hold.tally
    drift = level_drift(hold.tally, hold.names.index(hold.signal)) / smallest_step(hold)
    return bool(drift > _WORST_DRIFT or slow_motion(hold).min() > _WORST_WANDER) and not _has_spare_state(hold)


def drift_in_steps(hold: Hold) -> float:
    """The span of the baseline that was followed, over the smallest step."""
    assert hold.tally
    return float(np.ptp(hold.tally.baseline(hold.names.index(hold.signal)))) / smallest_step(hold)


def slow_motion(hold: Hold) -> np.ndarray:
    """By state, the deviation that outlasts the bead's noise, as a share of the step to the nearest state."""
    tally = hold.tally
    assert tally
    beyond_chance = tally.slow_correlation / tally.weight - 3 / np.sqrt(tally.weight)
    return np.sqrt(beyond_chance.clip(min=0) * tally.variance / tally.weight) / nearest_steps(hold)


def _has_spare_state(hold: Hold) -> bool:
    """Whether a state is empty, gone within a sample, or the twin of another."""
    tally, levels = hold.tally, hold.levels(hold.signal)
    assert tally and levels is not None
    if len(levels) == 2:
        return False
    spread = np.sqrt(tally.variance / tally.weight)
    twins = np.diff(levels) < _LEAST_SEPARATION * np.minimum(spread[1:], spread[:-1])
    fleeting = tally.thinned_time[0] < _SHORTEST_LIFETIME * tally.visits * tally.stride / tally.weight
    return bool(twins.any() or fleeting.any() or tally.weight.min() < 5)
