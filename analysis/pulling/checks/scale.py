"""The `scale` check: whether these units and signs are physically possible for a tether in a trap."""

from dataclasses import dataclass

import numpy as np

from ....estimators.medians import median
from ....protocol.findings import Advice, Finding
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..ramp import Ramp
from ..shape import Shape

_RECENT = 60  # pulls
_TOO_STEEP = 1.1  # times the stiffness
_WRONG_UNIT = 50.0  # a factor that no calibration is off by
_SHORTEST_PULL, _LONG_PULL, _LONGEST_PULL = 0.02, 5e3, 5e4  # nm
_STEEP = 5.0  # pN/nm: only a cantilever is stiffer, and its noise shows that
_TOO_QUIET = 0.05  # of the least noise that a spring as stiff as the slope would have
_SOFTEST = 1e-3  # pN/nm: no taut tether is softer
_TAUT = 3.0  # pN
_WEAKEST, _QUIETEST, _STRONGEST = 0.5, 0.02, 1e4  # pN
_MOSTLY = 0.7  # of the steps between a pull's parts
_CLEAR_FALL = 0.15  # of the mean force: more than a rip gives
_CERTAIN = 5.0  # standard errors

SCALE_ADVICE = Advice(
    code="fix_calibration", message="Correct the units, signs or columns; the stored samples are analysed again."
)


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
    usable = [ramp for ramp in ramps if ramp.pull and set(ramp.faults) <= {"too_long", "stuck_sensor"}]
    if not usable:
        return not_checked("scale", "There is no whole pull yet.")
    typical = _typical(usable[-_RECENT:], setup)
    finding = _too_steep(typical, setup) or _flipped_force(typical, setup)
    if finding is None and not setup.from_simulation:
        finding = _wrong_unit(typical, setup)
        if finding is None and not setup.settings.trust_calibration:
            finding = _flipped_trap(typical, several_states, setup)
    if finding is not None:
        return failed("scale", finding, advice=SCALE_ADVICE)
    return passed("scale", "The lengths, forces and signs are possible for a tether in this trap.")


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
    """For a pull of few samples, whose scatter stands in for its noise."""
    assert ramp.pull is not None
    edges = np.linspace(*ramp.ends, 17)
    force = np.diff(ramp.pull.work_at(edges)) / np.diff(edges).clip(min=1e-300)
    scatter = float(np.diff(force).std())
    return Shape((edges[1:] + edges[:-1]) / 2, force, scatter, np.inf, (force[0], force[-1]), -np.inf)


def _error(code: str, message: str, **settings: float) -> Finding:
    return Finding(code=code, severity="error", message=message, settings=settings or None)


def _too_steep(typical: _Typical, setup: Setup) -> Finding | None:
    """A tether in series with the trap is softer than the trap alone."""
    if setup.stiffness is None:
        return None
    stiffness, unit = setup.stiffness * setup.kt, f"{setup.units.force}/{setup.units.length}"
    if abs(typical.slope) < _TOO_STEEP * stiffness + _CERTAIN * typical.slope_error or typical.falling > 1 - _MOSTLY:
        return None
    seen = f"The force rises by {typical.slope:.3g} {unit}, which a trap of {stiffness:.3g} {unit} cannot do"
    if typical.slope < _WRONG_UNIT * stiffness:
        return _error("stiffness_mismatch", f"{seen}. Correct the stiffness, and check its unit.")
    return _error("impossible_scale", f"{seen}. {_likely_unit(typical)}")


def _likely_unit(typical: _Typical) -> str:
    if typical.length > 5:
        return "The force or the stiffness is probably in another unit, such as fN or N/m; give the right one."
    unit = "m" if typical.length < 1e-4 else "um (micrometres)"
    return f"A pull is only {typical.length:.2g} nm long, so the positions are probably in {unit}; give that unit."


def _wrong_unit(typical: _Typical, setup: Setup) -> Finding | None:
    too_quiet = typical.slope > _STEEP and typical.noise < _TOO_QUIET * np.sqrt(setup.kt * typical.slope)
    if typical.length < _SHORTEST_PULL or (too_quiet and typical.length < 5 and setup.stiffness is None):
        return _error(
            "impossible_scale", f"No tether takes up its force over so little travel. {_likely_unit(typical)}"
        )
    rises = typical.slope * typical.length > typical.force / 10
    too_soft = typical.length > _LONG_PULL and typical.force > _TAUT and rises and typical.slope < _SOFTEST
    if typical.length > _LONGEST_PULL or too_soft:
        message = (
            f"A pull is {typical.length:,.0f} nm long, far more than a tether stretches at these forces. The unit of "
            "length is probably 1,000 times too large, such as um for positions that are in nm; give the right one."
        )
        return _error("impossible_scale", message)
    peak = max(abs(typical.force), abs(typical.top_force))
    if peak > _STRONGEST:
        message = f"The force reaches {peak:.3g} pN, which would break any molecule. Check its unit; it may be in fN."
        return _error("impossible_scale", message)
    if peak < _WEAKEST and typical.noise < _QUIETEST:
        message = (
            f"The force reaches only {peak:.2g} pN, with less noise than any bead in water has. "
            "Check its unit; it may be in nN, N or volts."
        )
        return _error("impossible_scale", message)
    return None


def _falls(typical: _Typical) -> bool:
    return typical.falling >= _MOSTLY and typical.slope < -_CERTAIN * typical.slope_error


def _flipped_force(typical: _Typical, setup: Setup) -> Finding | None:
    """A tether's tension is positive, and rises as the trap moves away, apart from its rips."""
    if not (_falls(typical) and typical.force < 0):
        return None
    sign = -setup.settings.force_sign
    message = (
        "The force is negative and falls as the trap moves away, so its sign looks flipped. "
        f"Tension must be positive: set force_sign to {sign}."
    )
    return _error("force_sign", message, force_sign=sign)


def _flipped_trap(typical: _Typical, several_states: bool, setup: Setup) -> Finding | None:
    trap_sign, force_sign = -setup.settings.trap_sign, -setup.settings.force_sign
    if _falls(typical) and (several_states or -typical.slope * typical.length > _CLEAR_FALL * typical.force):
        message = (
            "The tension falls as the trap position rises, so the position seems to count down while pulling. "
            f"Set trap_sign to {trap_sign}."
        )
        return _error("trap_sign", message, trap_sign=trap_sign)
    if typical.slope > _CERTAIN * typical.slope_error and typical.top_force < 0 and typical.force < -_TAUT / 2:
        message = (
            "The force is negative all along, and greatest in size where the position is lowest. Either the position "
            f"counts down while pulling, so set trap_sign to {trap_sign} and force_sign to {force_sign}, "
            "or the force has a large offset."
        )
        return _error("trap_sign", message, trap_sign=trap_sign, force_sign=force_sign)
    return None
