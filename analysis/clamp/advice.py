"""Where to clamp next, how many more releases to make, and when to stop."""

import math
from typing import NamedTuple

import numpy as np

from ...protocol.common_findings import REDUCE_NOISE, STOP
from ...protocol.estimate import Profile
from ...protocol.findings import Advice, AdviceType
from ...protocol.protocols.clamp_release import ClampRow
from ..setup import Setup
from .profiles import ENOUGH_RELEASES, FittedClamps, variance_of_differences

_WEAK_STEP = 0.5  # one step that carries this share of the variance from end to end is worth splitting
_LEAST_STEPS_ACROSS = 20  # on a steep slope, a step is still the whole span of the releases over this
_HALFWAY_WITHIN = 3  # times the reach of the releases
_LARGEST_GROWTH = 1e9  # times the releases so far

NEXT_CLAMP = AdviceType(
    "next_clamp",
    "Clamp at `position`. It closes a gap, extends the profile or splits its weakest step.",
    needs_data=True,
)
MORE_RELEASES = AdviceType(
    "more_releases", "Make about `count` more releases. Each helps most at `position`.", needs_data=True
)
TO_BEGIN = MORE_RELEASES("Clamp and release at two or more nearby positions.")


class NextClamp(NamedTuple):
    """Where a new clamp helps most, and whether the profile needs it rather than only growing by it."""

    advice: Advice
    needed: bool


def advise(
    fitted: FittedClamps, profile: Profile | None, clamp: NextClamp, setup: Setup, checks_need_more: bool
) -> list[Advice]:
    """The advice for a run whose checks have no advice of their own. The most pressing comes first."""
    if profile is not None and profile.verdict == "converged":
        return [_stop(fitted, setup)]
    more = _more_releases(fitted, profile, setup)
    if more is None and checks_need_more:
        template = "Make about {count:,} more releases, so that the samples' scatter can be checked."
        more = MORE_RELEASES(template, count=int(fitted.clamps.releases.sum()))
    if more is None:
        return [clamp.advice]
    return [clamp.advice, more] if clamp.needed else [more, clamp.advice]


def next_towards_range(rows: list[ClampRow], setup: Setup) -> float | None:
    """The next clamp towards an end of `settings.range` that the outermost releases do not reach, if any."""
    if setup.range is None:
        return None
    low, high = setup.range
    spacings = np.diff([row.position for row in rows]) if len(rows) > 1 else [0.0]
    first, last = rows[0], rows[-1]
    if high - last.position > max(_reach_up(last), spacings[-1]):
        return last.position + _reach_up(last)
    if first.position - low > max(_reach_down(first), spacings[0]):
        return first.position - _reach_down(first)
    return None


def next_clamp(fitted: FittedClamps, rows: list[ClampRow], setup: Setup) -> NextClamp:
    unit = setup.units.length

    def clamp_at(position: float, why: str, needed: bool = True) -> NextClamp:
        to_nearest = min((abs(position - row.position) for row in rows), default=0.0) or 1.0
        position = round(position, 1 - math.floor(math.log10(to_nearest)))  # two digits of that distance
        advice = NEXT_CLAMP("Clamp at {position:.6g} {unit} {why}.", position=position, unit=unit, why=why)
        return NextClamp(advice, needed)

    if breaks := fitted.breaks():
        best_tried = max(breaks, key=lambda i: min(rows[i].releases, rows[i + 1].releases))
        low, high = rows[best_tried], rows[best_tried + 1]
        return clamp_at(_between(low, high), f"to link the clamps at {low.position:.6g} and {high.position:.6g} {unit}")
    if (position := next_towards_range(rows, setup)) is not None:
        return clamp_at(position, "to extend the profile over the range")
    further = rows[-1].position + _reach_up(rows[-1])
    if len(rows) == 1:
        return clamp_at(further, "next, which the releases so far still reach")

    step_variances = np.diagonal(variance_of_differences(fitted.covariance), 1)
    weakest = int(step_variances.argmax())
    low, high = rows[weakest], rows[weakest + 1]
    falls_short = min(_reach_up(low), _reach_down(high)) < (high.position - low.position) / 2
    if step_variances[weakest] > _WEAK_STEP * step_variances.sum() and falls_short:
        return clamp_at(_between(low, high), "to split the step that releases cross least often")
    return clamp_at(further, "only if the profile should go farther", needed=False)


def _more_releases(fitted: FittedClamps, profile: Profile | None, setup: Setup) -> Advice | None:
    """The band narrows as the root of the number of releases, down to its systematic part."""
    releases = fitted.clamps.releases
    lacking = int((ENOUGH_RELEASES - releases).clip(min=0).sum())
    half = np.array([]) if profile is None else np.array(profile.high, float) - np.array(profile.energy, float)
    if not np.isfinite(half).any() or np.nanmax(half) <= setup.target:
        template = "Make at least {count:# more release}, so that every clamp has {enough}."
        return MORE_RELEASES(template, count=lacking, enough=ENOUGH_RELEASES) if lacking else None
    widest = int(np.nanargmax(half))
    systematic = abs(fitted.fit.systematic[widest] - fitted.fit.systematic[fitted.reference])
    if systematic >= setup.target:
        template = "More releases will not reach ± {target:g kT}. Clamp more stiffly or reduce the noise."
        return REDUCE_NOISE(template, target=setup.target)
    growth = min((half[widest] ** 2 - systematic**2) / (setup.target**2 - systematic**2), _LARGEST_GROWTH)
    more = max(lacking, len(releases), releases.sum() * (growth - 1))
    count = int(float(f"{more:.2g}"))
    gain_per_release = fitted.variance_shares(fitted.reference)[:, widest] / releases
    best = float(fitted.clamps.position[np.argmax(gain_per_release)])
    return MORE_RELEASES(
        "About {count:,} more releases, shared among the clamps as so far, should reach ± {target:g kT}. Each helps "
        "most at {position:.6g} {unit}.",
        count=count,
        position=best,
        target=setup.target,
        unit=setup.units.length,
    )


def _stop(fitted: FittedClamps, setup: Setup) -> Advice:
    low, high = fitted.clamps.position[[0, -1]]
    template = "The profile from {low:.6g} to {high:.6g} {unit} is within ± {target:g kT}."
    return STOP(template, low=low, high=high, unit=setup.units.length, target=setup.target)


def _reach_up(row: ClampRow) -> float:
    """How far above this clamp its releases go."""
    assert row.reach is not None
    low, high = row.reach
    return max(high - row.position, (high - low) / _LEAST_STEPS_ACROSS)


def _reach_down(row: ClampRow) -> float:
    assert row.reach is not None
    low, high = row.reach
    return max(row.position - low, (high - low) / _LEAST_STEPS_ACROSS)


def _between(low: ClampRow, high: ClampRow) -> float:
    """A place between two clamps: half way, or if that is too far, as far as the shorter releases reach."""
    up, down = _reach_up(low), _reach_down(high)
    half = (high.position - low.position) / 2
    if half < _HALFWAY_WITHIN * min(up, down):
        return low.position + half
    return low.position + up if up <= down else high.position - down
