"""The `scale` check: whether these units, signs and columns are physically possible for a tether in a trap."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....estimators.medians import median
from ....protocol.common_findings import (
    FIX_CALIBRATION,
    FORCE_SIGN,
    IMPOSSIBLE_SCALE,
    STIFFNESS_MISMATCH,
    SWAPPED_COLUMNS,
    TRAP_SIGN,
)
from ....protocol.findings import Finding
from ....protocol.wording import Text, say
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..stream import MOVING_CHANNELS
from ..stream.ramp import Ramp
from ..stream.shape import Shape

_RECENT_PULLS = 60
_TOO_STEEP = 1.1  # times the stiffness
_WRONG_UNIT = 50.0  # a factor that no calibration is off by
_SHORTEST_PULL, _LONG_PULL, _LONGEST_PULL = 0.02, 5e3, 5e4  # nm
_STEEP = 5.0  # pN/nm: only a cantilever is stiffer, and its noise shows that
_TOO_QUIET = 0.05  # of the least noise that a spring as stiff as the slope would have
_SOFTEST = 1e-3  # pN/nm: no taut tether is softer
_TAUT = 3.0  # pN
_WEAKEST, _QUIETEST, _STRONGEST = 0.5, 0.02, 1e4  # pN
_MOSTLY_FALLING = 0.7  # of the steps between a pull's parts
_CLEAR_FALL = 0.15  # of the mean force: more than a rip gives
_SLOPE_SIGMAS = 5.0  # standard errors by which a slope must be impossible, since that spoils the whole run
_STEADY, _RESTLESS = 0.6, 0.15  # a channel's net change over the distance that it travels
_FEWEST_HOOKE_SAMPLES = 100
_LEAST_HOOKE_R_SQUARED = 0.25  # below this, noise hides the slope of force against trap - extension
_HOOKE_TOLERANCE = 0.1  # of the stiffness

_CORRECT_SCALE = FIX_CALIBRATION("Correct the units, signs or columns; the stored samples are analysed again.")
_RISES = "The force rises by {slope:.3g} {unit}, which a trap of {stiffness:.3g} {unit} cannot do."
_STEEPER_THAN_TRAP = STIFFNESS_MISMATCH.variant(
    severity="error", seen=_RISES, fix="Correct the stiffness, and check its unit."
)
_FAR_STEEPER_THAN_TRAP = IMPOSSIBLE_SCALE.variant(seen=_RISES, fix="{likely_unit}")
_PULL_TOO_SHORT = IMPOSSIBLE_SCALE.variant(
    seen="No tether takes up its force over so little travel.", fix="{likely_unit}"
)
_PULL_TOO_LONG = IMPOSSIBLE_SCALE.variant(
    seen="A pull is {length:,.0f} nm long, far more than a tether stretches at these forces.",
    fix="The unit of length is probably 1,000 times too large, such as um for positions that are in nm; "
    "give the right one.",
)
_FORCE_TOO_HIGH = IMPOSSIBLE_SCALE.variant(
    seen="The force reaches {force:.3g} pN, which would break any molecule.", fix="Check its unit; it may be in fN."
)
_FORCE_TOO_LOW = IMPOSSIBLE_SCALE.variant(
    seen="The force reaches only {force:.2g} pN, with less noise than any bead in water has.",
    fix="Check its unit; it may be in nN, N or volts.",
)
_FORCE_FLIPPED = FORCE_SIGN.variant(
    seen="The force is negative and falls as the trap moves away, so its sign looks flipped.",
    fix="Tension must be positive: set `force_sign` to {force_sign}.",
)
_TRAP_FLIPPED = TRAP_SIGN.variant(
    seen="The tension falls as the trap position rises, so the position seems to count down while pulling.",
    fix="Set `trap_sign` to {trap_sign}.",
)
_BOTH_FLIPPED = TRAP_SIGN.variant(
    seen="The force is negative all along, and greatest in size where the position is lowest.",
    fix="Either the position counts down while pulling, so set `trap_sign` to {trap_sign} and `force_sign` to "
    "{force_sign}, or the force has a large offset.",
)
_SWAPPED = SWAPPED_COLUMNS.variant(
    seen="The force runs as steadily as a clock while the {channel} jitters as a force does, so the two columns "
    "look swapped.",
    fix="Check which column is which.",
)
_AGAINST_HOOKE = STIFFNESS_MISMATCH.variant(
    severity="error",
    seen="Force against trap - extension has a slope of {slope:.3g} {unit}, "
    "but the stiffness is stated as {stiffness:.3g} {unit}.",
    fix="Correct the stiffness or `force_scale`.",
)
_OPPOSITE_TO_HOOKE = _AGAINST_HOOKE.variant(fix="The force's sign looks flipped: set `force_sign` to {force_sign}.")


@dataclass(frozen=True)
class _Typical:
    """Medians over the pulls that bear most force, in pN and nm."""

    length: float
    force: float
    top_force: float
    slope: float
    slope_error: float
    falling: float  # the share of steps between parts in which the force falls
    noise: float


def check_scale(ramps: list[Ramp], several_states: bool, setup: Setup) -> Answer:
    """`several_states` says that rips were told from the branches between them."""
    usable = [ramp for ramp in ramps if ramp.pull and ramp.has_sound_force]
    if not usable:
        return not_checked("scale", "There is no whole pull yet.")
    typical = _typical(usable[-_RECENT_PULLS:], setup)
    finding = _too_steep(typical, setup) or _flipped_force(typical, setup)
    if finding is None and not setup.from_simulation:
        finding = _wrong_unit(typical, setup)
        if finding is None and not setup.settings.trust_calibration:
            finding = _flipped_trap(typical, several_states, setup)
    if finding is not None:
        return _impossible(finding)
    return passed("scale", "The lengths, forces and signs are possible for a tether in this trap.")


def check_columns(movement_sums: np.ndarray) -> Answer | None:
    """A failure if two columns are swapped. Noise makes a force restless, while trap and clock go steadily on."""
    movements = zip(MOVING_CHANNELS, movement_sums, strict=True)
    steadiness = {name: net / travelled for name, (net, travelled) in movements if travelled > 0}
    restless = [name for name in ("time", "trap") if steadiness.get(name, 1.0) < _RESTLESS]
    if steadiness.get("force", 0.0) < _STEADY or not restless:
        return None
    return _impossible(_SWAPPED(channel=restless[0]))


def check_hooke(hooke_sums: np.ndarray, setup: Setup) -> Answer | None:
    """A failure if all three channels are sent, and the force does not follow stiffness * (trap - extension)."""
    count = hooke_sums[0]
    if count < _FEWEST_HOOKE_SAMPLES or setup.stiffness is None:
        return None
    _, stretch, force, stretch_squared, product, force_squared = hooke_sums / count
    stretch_variance = stretch_squared - stretch**2
    force_variance = force_squared - force**2
    covariance = product - stretch * force
    correlated = covariance**2 > _LEAST_HOOKE_R_SQUARED * stretch_variance * force_variance
    if not (stretch_variance > 0 and force_variance > 0 and correlated):
        return None
    # Noise in either channel biases the slope, but the truth lies between the two regressions.
    low, high = sorted([covariance / stretch_variance, force_variance / covariance])
    if low * (1 - _HOOKE_TOLERANCE) <= setup.stiffness <= high * (1 + _HOOKE_TOLERANCE):
        return None
    slopes = _slope_and_stiffness((low + high) / 2 * setup.kt, setup.stiffness * setup.kt, setup)
    if covariance > 0:
        return _impossible(_AGAINST_HOOKE(**slopes))
    sign = -setup.settings.force_sign
    return _impossible(_OPPOSITE_TO_HOOKE(settings={"force_sign": sign}, force_sign=sign, **slopes))


def _impossible(finding: Finding) -> Answer:
    return failed("scale", finding, advice=_CORRECT_SCALE)


def _slope_and_stiffness(slope: float, stiffness: float, setup: Setup) -> dict[str, Any]:
    return {"slope": slope, "stiffness": stiffness, "unit": f"{setup.units.force}/{setup.units.length}"}


def _typical(ramps: list[Ramp], setup: Setup) -> _Typical:
    shapes = [ramp.shape or _rough_shape(ramp) for ramp in ramps]
    forces = np.array([shape.force for shape in shapes])
    peaks = np.abs(forces).max(axis=1)
    taut = np.flatnonzero(peaks >= np.quantile(peaks, 0.9) / 2)
    shapes, forces = [shapes[row] for row in taut], forces[taut]
    slopes = np.array([shape.slope for shape in shapes]) * setup.kt
    length = median([ramps[row].length for row in taut])
    own_error = np.divide(median([shape.error for shape in shapes]) * setup.kt * 8, length)  # of a median of 15 steps
    return _Typical(
        length=length,
        force=median(forces.mean(axis=1)) * setup.kt,
        top_force=float(np.quantile(forces[:, -1], 0.9)) * setup.kt,
        slope=median(slopes),
        slope_error=float(max(slopes.std(), own_error) / np.sqrt(len(slopes))),
        falling=float(np.mean(forces[:, 1:] < forces[:, :-1])),
        noise=median([shape.noise for shape in shapes]) * setup.kt,
    )


def _rough_shape(ramp: Ramp) -> Shape:
    """The shape of a pull of few samples, whose scatter stands in for its noise."""
    assert ramp.pull is not None
    edges = np.linspace(*ramp.ends, 17)
    force = np.diff(ramp.pull.work_at(edges)) / np.diff(edges).clip(min=1e-300)
    scatter = float(np.diff(force).std())
    return Shape((edges[1:] + edges[:-1]) / 2, force, scatter, np.inf, (force[0], force[-1]), -np.inf)


def _too_steep(typical: _Typical, setup: Setup) -> Finding | None:
    """A tether in series with the trap is softer than the trap alone."""
    if setup.stiffness is None:
        return None
    stiffness = setup.stiffness * setup.kt
    possible = abs(typical.slope) < _TOO_STEEP * stiffness + _SLOPE_SIGMAS * typical.slope_error
    if possible or typical.falling > 1 - _MOSTLY_FALLING:
        return None
    slopes = _slope_and_stiffness(typical.slope, stiffness, setup)
    if typical.slope < _WRONG_UNIT * stiffness:
        return _STEEPER_THAN_TRAP(**slopes)
    return _FAR_STEEPER_THAN_TRAP(likely_unit=_likely_unit(typical), **slopes)


def _likely_unit(typical: _Typical) -> Text:
    if typical.length > 5:
        return say("The force or the stiffness is probably in another unit, such as fN or N/m; give the right one.")
    template = "A pull is only {length:.2g} nm long, so the positions are probably in {length_unit}; give that unit."
    return say(template, length=typical.length, length_unit="m" if typical.length < 1e-4 else "um (micrometres)")


def _wrong_unit(typical: _Typical, setup: Setup) -> Finding | None:
    too_quiet = typical.slope > _STEEP and typical.noise < _TOO_QUIET * np.sqrt(setup.kt * typical.slope)
    if typical.length < _SHORTEST_PULL or (too_quiet and typical.length < 5 and setup.stiffness is None):
        return _PULL_TOO_SHORT(likely_unit=_likely_unit(typical))
    rises = typical.slope * typical.length > typical.force / 10
    too_soft = typical.length > _LONG_PULL and typical.force > _TAUT and rises and typical.slope < _SOFTEST
    if typical.length > _LONGEST_PULL or too_soft:
        return _PULL_TOO_LONG(length=typical.length)
    peak = max(abs(typical.force), abs(typical.top_force))
    if peak > _STRONGEST:
        return _FORCE_TOO_HIGH(force=peak)
    return _FORCE_TOO_LOW(force=peak) if peak < _WEAKEST and typical.noise < _QUIETEST else None


def _falls(typical: _Typical) -> bool:
    return typical.falling >= _MOSTLY_FALLING and typical.slope < -_SLOPE_SIGMAS * typical.slope_error


def _flipped_force(typical: _Typical, setup: Setup) -> Finding | None:
    """A tether's tension is positive, and rises as the trap moves away, apart from its rips."""
    sign = -setup.settings.force_sign
    return (
        _FORCE_FLIPPED(settings={"force_sign": sign}, force_sign=sign)
        if _falls(typical) and typical.force < 0
        else None
    )


def _flipped_trap(typical: _Typical, several_states: bool, setup: Setup) -> Finding | None:
    trap_sign, force_sign = -setup.settings.trap_sign, -setup.settings.force_sign
    if _falls(typical) and (several_states or -typical.slope * typical.length > _CLEAR_FALL * typical.force):
        return _TRAP_FLIPPED(settings={"trap_sign": trap_sign}, trap_sign=trap_sign)
    if typical.slope > _SLOPE_SIGMAS * typical.slope_error and typical.top_force < 0 and typical.force < -_TAUT / 2:
        settings = {"trap_sign": trap_sign, "force_sign": force_sign}
        return _BOTH_FLIPPED(settings=settings, trap_sign=trap_sign, force_sign=force_sign)
    return None
