"""The rips of one pull, from that pull alone."""

from dataclasses import replace

import numpy as np

from .dwell import Dwell, Point
from .handles import Straightness, with_disagreement
from .noise import Noise, jitter
from .rip import Z95, Rip
from .series import Series
from .transitions import Transition, find_transitions

_FEWEST_CELLS = 40
_EDGE_CELLS, _EDGE_MEMORIES = 6, 4  # at each end of the pull, where a filter starts up and no branch can be fitted
_EDGE_IF_FAINT, _PLAIN_CHANGE = 0.05, 7.0  # a share of the pull, and the score below which a change is faint
_REACH = 1 / 8  # of the pull: how far from a rip its branches are fitted
# The drop between the fitted branches, in standard errors. It may be smaller where the change itself scored high.
_SURE_DROP_SIGMAS = 4.5  # enough by itself
_LEAST_DROP_SIGMAS = 2.0  # needed however high that score
_DROP_PLUS_CHANGE_SIGMAS = 8.7  # between those two, the drop and the change's score must add up to this
_PLAIN_DROP = 3.5  # standard deviations of the noise: a smaller drop is never plain
_RISING_SIGMAS = 2.5  # standard errors by which a branch must rise, as a tether's does
_LEAST_GAP = 0.4  # of the drop over the slope, which is the least that a true gap can be
_SLOPES_DIFFER = 0.12  # as a share, from one branch to the next
_STEP_WITH_FORCE = 0.08  # d ln(step) / d ln(force) is within about twice this for any chain that is taut
_MISFIT = 0.01  # of a step: what polynomials leave of the branches' curves
_DETACHED = 0.15  # of the drop: the force regains less than this
_FAR_LONGER = 4.0  # than every other step

Sides = list[tuple[Point, Point]]
"""At each transition, the branch that is left and the one that is entered."""


def find_rips(series: Series, shortest_visit: float = 0.0, straightness: Straightness = np.ones_like) -> list[Rip]:
    """The rips in order of time, but not the loss of the tether. `shortest_visit` is on the pull's clock."""
    cells = len(series.force)
    if cells < _FEWEST_CELLS:
        return []
    force, position = series.force.astype(float), series.origin + series.position.astype(float)
    noise = Noise.of(force)
    transitions = find_transitions(force, noise, shortest_visit / series.tick if series.tick else 0.0)
    transitions = [one for one in transitions if _is_clear_of_ends(one, cells, noise)]
    if not transitions:
        return []
    whole, reach = Dwell(position, force, noise, series.sign, 0, cells), max(int(_REACH * cells), 8)
    transitions, dwells, sides = _confirmed(transitions, whole, reach)
    rips = [_measured(number, one, dwells, sides, reach, straightness) for number, one in enumerate(transitions)]
    if not any(rips):
        return []
    outermost = [number for number, rip in enumerate(rips) if rip][-1 if series.sign > 0 else 0]
    if _is_detachment(rips[outermost], rips, dwells[outermost + (series.sign > 0)]):
        rips[outermost] = None
    return with_disagreement(rips, dwells, straightness)


def _is_clear_of_ends(transition: Transition, cells: int, noise: Noise) -> bool:
    edge = max(_EDGE_CELLS, _EDGE_MEMORIES * noise.memory, _EDGE_IF_FAINT * cells * (transition.score < _PLAIN_CHANGE))
    return edge <= transition.begin and transition.end <= cells - edge


def _confirmed(transitions: list[Transition], whole: Dwell, reach: int) -> tuple[list[Transition], list[Dwell], Sides]:
    """The transitions across which the branches really differ, the dwells around them, and both branches at each."""
    while True:
        begins, ends = [0, *(one.end for one in transitions)], [*(one.begin for one in transitions), len(whole)]
        dwells = [replace(whole, begin=begin, end=end) for begin, end in zip(begins, ends, strict=True)]
        sides = _sides(transitions, dwells, reach)
        scores = np.array([(new.force - old.force) / np.hypot(old.force_error, new.force_error) for old, new in sides])
        signs = np.array([one.sign for one in transitions])
        scores = np.where(signs, signs * scores, np.abs(scores))
        scores -= [_needed(one, *pair, whole.noise) for one, pair in zip(transitions, sides, strict=True)]
        if (scores >= 0).all():
            return transitions, dwells, sides
        # A false transition cuts short its neighbours' branches, so they are judged again without it.
        padded = np.pad(scores, 1, constant_values=np.inf)
        weakest = ~(scores >= 0) & ~(scores > padded[:-2]) & ~(scores > padded[2:])
        transitions = [one for one, weak in zip(transitions, weakest, strict=True) if not weak]


def _needed(transition: Transition, left: Point, entered: Point, noise: Noise) -> float:
    """The standard errors by which the branches must differ."""
    if abs(left.force - entered.force) < _PLAIN_DROP * noise.sd[transition.begin]:
        return _SURE_DROP_SIGMAS
    return float(np.clip(_DROP_PLUS_CHANGE_SIGMAS - transition.score, _LEAST_DROP_SIGMAS, _SURE_DROP_SIGMAS))


def _sides(transitions: list[Transition], dwells: list[Dwell], reach: int) -> Sides:
    """A dwell that is too brief to have a pace of its own takes that of the last long one."""
    sides: Sides = []
    lender = None
    for one, before, after in zip(transitions, dwells, dwells[1:], strict=False):
        shortest = 2 * (one.end - one.begin)
        if lender is None or not (before.is_brief or len(before) < shortest):
            left = lender = before.point(one.middle, reach)
        else:
            left = before.point_like(lender, one.middle)
        borrows = after.is_brief or len(after) < shortest
        entered = after.point_like(lender, one.middle) if borrows else after.point(one.middle, reach)
        sides.append((left, entered))
    return sides


def _measured(
    number: int, transition: Transition, dwells: list[Dwell], sides: Sides, reach: int, straightness: Straightness
) -> Rip | None:
    """The rip at a transition, if the branches rise as a tether's do and their gap suits the change in force."""
    (left, landed), (before, after) = sides[number], dwells[number : number + 2]
    drop = left.force - landed.force
    # The gap is read at the rip's force, or as near to it as the new branch comes while the old one is still known.
    new = landed if after.is_brief else after.point(after.well_inside(after.cell_at(left.force)), reach)
    old = left
    if not (after.reaches(left.force) or before.is_brief) and before.reaches(new.force):
        old = before.point(before.cell_at(new.force), reach)
    slope, slope_error = _borrowed_slope(new if old is left else old, number, sides)
    if not (slope > _RISING_SIGMAS * slope_error and min(left.force, old.force) > 0):
        return None
    beyond = (old.force - new.force) / slope
    gap = np.sign(drop) * (new.position + beyond - old.position)
    steepest = max(slope, *(point.slope - _RISING_SIGMAS * point.slope_error for point in (left, landed)))
    if not gap > max(abs(left.travel), _LEAST_GAP * abs(drop) / steepest):
        return None
    step = float(gap * straightness(np.array(left.force)) / straightness(np.array(old.force)))
    give = 1 / slope + jitter(after.position, after.force, after.noise.memory)  # nm for each unit of noise in force
    errors = [old.force_error * give, new.force_error * give, beyond * slope_error / slope, _MISFIT * step]
    half = Z95 * float(np.linalg.norm([*errors, _STEP_WITH_FORCE * step * np.log(left.force / old.force)]))
    if not step > half:
        return None
    timing = left.rise * (transition.end - transition.begin + 1) / 4  # the force moved on during the transition
    return Rip(
        position=float(left.position),
        force=float(left.force),
        force_error=Z95 * float(np.hypot(left.force_error, timing)),
        drop=float(drop),
        step=step,
        step_interval=(step - half, step + half),
    )


def _borrowed_slope(own: Point, number: int, sides: Sides) -> tuple[float, float]:
    """A branch's slope and its error. A brief dwell has no good one of its own, so those before nearby rips help."""
    lenders = [(abs(other - number) + 1, left) for other, (left, _) in enumerate(sides)]
    lenders = [(apart, point) for apart, point in lenders if point.slope > _RISING_SIGMAS * point.slope_error]
    slopes = np.array([own.slope, *(point.slope for _, point in lenders)])
    doubts = [np.hypot(p.slope_error, _SLOPES_DIFFER * apart * max(p.slope, own.slope)) for apart, p in lenders]
    weights = np.array([own.slope_error, *doubts]) ** -2.0
    if not weights.sum() > 0:
        return 0.0, np.inf
    return float(weights @ slopes / weights.sum()), float(weights.sum() ** -0.5)


def _is_detachment(rip: Rip | None, rips: list[Rip | None], beyond: Dwell) -> bool:
    """Whether the force never comes back in the dwell `beyond` the outermost rip, or only as a baseline drifts."""
    if rip is None or rip.unfolds != (beyond.sign > 0):
        return False
    others = [other.step for other in rips if other and other is not rip]
    if len(others) > 1 and rip.step > _FAR_LONGER * max(others):
        return True
    force = beyond.force[beyond.begin : beyond.end][:: beyond.sign]
    part = max(len(force) // 8, 1)
    regained = np.median(force[-part:]) - np.median(force[:part])
    lower = min(rip.force, rip.force - rip.drop)
    return bool(regained < _DETACHED * abs(rip.drop) and (lower < abs(rip.drop) or len(force) > len(beyond.force) / 8))
