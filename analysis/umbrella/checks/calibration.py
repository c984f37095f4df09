"""Whether the stated stiffness agrees with the force channel, and with the way that the windows overlap."""

from dataclasses import dataclass

import numpy as np

from ....protocol.common_findings import FIX_CALIBRATION, FIX_SCALE, IMPOSSIBLE_SCALE, STIFFNESS_MISMATCH
from ....protocol.findings import Advice, Finding
from ....protocol.units import MOLAR_ENERGIES, energy_in_kt
from ....protocol.wording import as_text
from ...checks.answer import Answer, failed
from ..screening import ScreeningLog
from ..used_windows import UsedWindows
from .straight_lines import StraightLines, straight_lines

# Departures of a ratio from 1.
_FORCE_WARNING = 0.05
_OVERLAP_WARNING = 0.03
_FAR_OFF = 0.1  # from which the finding is an error
_LIKE_A_UNIT = 0.05  # from the ratio of two units of energy
_WRONG_UNIT = 30  # a factor
_OVERLAP_SIGMAS = 5  # standard errors, for the overlaps to contradict the stiffness
_CLEARLY_RELATED = 0.25  # the squared correlation of the measured and the implied force

_NEWTON_STEPS = 12
_NEWTON_TOLERANCE = 0.003
_LARGEST_NEWTON_STEP = 1.5  # a factor; the method overshoots from afar
_GOOD_FIT = 3  # reduced chi-squared

_OPPOSITE_SIGN = STIFFNESS_MISMATCH.variant(
    seen="The force has the opposite sign to stiffness times (trap - extension).",
    fix="Reverse `force_sign`.",
    asks_for=["force_sign"],
)
_FORCE_DIFFERS = STIFFNESS_MISMATCH.variant(
    seen="The force channel is {ratio:.3g} times stiffness times (trap - extension), and the profile rests on the "
    "stiffness.",
    fix="Correct the stiffness, or `force_scale` if the force is at fault.",
)
_OVERLAP_DIFFERS = STIFFNESS_MISMATCH.variant(
    seen="The windows overlap as if the stiffness were {ratio:.2f} times the stated one.",
    fix="Check the stiffness, the temperature and the length scale. If the force was worked out from the stiffness, "
    "correct `force_scale` by the same factor. {other_causes}",
)
_OTHER_ENERGY_UNIT = IMPOSSIBLE_SCALE.variant(
    seen="The windows overlap as if the stiffness were {ratio:.2f} times the stated one, as it is if its energy is in "
    "{likely_unit} and was read as {read_unit}.",
    fix="Give `--energy-unit {likely_unit}`.",
)


def energy_unit_answer(used: UsedWindows, fit: "StiffnessFit | None") -> Answer | None:
    """The `scale` check fails where a simulation's bias is off by the ratio of two units of energy."""
    start = used.setup.start
    if fit is None or not used.setup.from_simulation or not start.units.force:
        return None
    read_unit = start.units.force.rpartition("/")[0]
    for unit in ("kT", *MOLAR_ENERGIES):
        factor = energy_in_kt(unit, start.temperature) / energy_in_kt(read_unit, start.temperature)
        if fit.mismatch and abs(factor - 1) > _FAR_OFF and abs(fit.ratio / factor - 1) < _LIKE_A_UNIT:
            finding = _OTHER_ENERGY_UNIT(ratio=fit.ratio, likely_unit=unit, read_unit=read_unit)
            return failed("scale", finding, advice=FIX_SCALE("State the unit of the windows' stiffness."))
    return None


def recalibrate() -> Advice:
    return FIX_CALIBRATION("Check the trap's calibration. More data will not help until then.")


def force_channel_answer(log: ScreeningLog) -> Answer | None:
    """The check that fails, if a measured force is not stiffness times (trap - extension).

    Noise in either channel pulls one of the two regressions towards zero, so the truth lies between them.
    """
    if not (log.implied_squared and log.measured_implied) or log.inferred_stiffness:
        return None
    least = log.measured_implied / log.implied_squared
    most = log.measured_squared / log.measured_implied
    if least < 0 and least / most > _CLEARLY_RELATED:
        advice = FIX_SCALE("Reverse `force_sign`. More data will not help until then.")
        return failed("scale", _OPPOSITE_SIGN(), advice=advice)
    if not (least > 1 + _FORCE_WARNING or 0 < most < 1 - _FORCE_WARNING):
        return None
    far_off = least > 1 + _FAR_OFF or most < 1 - _FAR_OFF
    finding = _FORCE_DIFFERS(ratio=least if least > 1 else most, severity="error" if far_off else "warning")
    wrong_unit = least > _WRONG_UNIT or 0 < most < 1 / _WRONG_UNIT
    return failed("scale" if wrong_unit else "calibration", finding, advice=recalibrate())


@dataclass(frozen=True)
class StiffnessFit:
    """The stiffness that the overlaps imply over the stated one, with its standard error.

    `mismatch` says that the ratio is not 1, and that with it the windows would agree.
    """

    ratio: float
    error: float
    mismatch: bool


def fit_stiffness(used: UsedWindows, lines: StraightLines) -> StiffnessFit | None:
    common_factor = lines.common_factor()
    if common_factor is None:
        return None
    ratio, error = common_factor
    allowance = np.average(lines.allowance, weights=lines.weights * lines.expected**2)
    if abs(ratio - 1) < max(_OVERLAP_WARNING, _OVERLAP_SIGMAS * error) + allowance or len(lines.pairs) < 2:
        return StiffnessFit(ratio, error, mismatch=False)
    scale = 1.0
    for _ in range(_NEWTON_STEPS):  # each fit is one step of Newton's method
        if abs(ratio / scale - 1) < _NEWTON_TOLERANCE:
            break
        scale = float(np.clip(ratio, scale / _LARGEST_NEWTON_STEP, scale * _LARGEST_NEWTON_STEP))
        lines = straight_lines(used, scale)
        factor, factor_error = lines.common_factor() or (1.0, np.nan)
        ratio, error = scale * factor, scale * factor_error
    explains_all = ratio > 0 and not lines.failed.any() and np.mean((lines.excess / lines.error) ** 2) < _GOOD_FIT
    return StiffnessFit(ratio, error, mismatch=bool(explains_all))


def stiffness_finding(ratio: float, other_causes: str) -> Finding:
    severity = "error" if abs(ratio - 1) > _FAR_OFF else "warning"
    return _OVERLAP_DIFFERS(ratio=ratio, other_causes=as_text(other_causes), severity=severity)
