"""The diagnosis, in every protocol, of why the bead's noise is, or is not, what its trap allows.

A protocol measures `Evidence`, and `diagnose` names the cause. A wrong calibration changes the height of the noise's
spectrum and nothing else. So the spectrum's shape, and how it changes with the force, are judged first, and the
variance speaks for the calibration only where they are a lone bead's.
"""

from dataclasses import dataclass
from typing import Literal

from ...estimators.thermal import ThermalNoise, kept_by_averaging, kept_by_filter
from ..setup import Setup

# Shares of the predicted variance.
VARIANCE_TOLERANCE = 0.05  # an error in the variance is the same error in every energy
_LEAST_MISCALIBRATED = 0.35  # nobody miscalibrates a trap by more than this leaves
_LEAST_IF_ONE_EXPONENTIAL = 0.1  # the least left by a wrong scale, where the correlation rules averaging out
_MOST_MISCALIBRATED = 2.5  # beyond this, common motion is likelier than a wrong scale
_COMMON_MOTION = 0.7, 1.5  # the excess over kT k; two equal traps add 1 to one bead's force
# Standard errors.
_VARIANCE_SIGMAS = 3.0  # for the variance to be off
_SLOPE_SIGMAS = 3.5  # for a balance's slope to rule a scale out
_ROUNDING_SIGMAS = 4.0  # for the correlation not to be one exponential
_TREND_SIGMAS = 4.0  # for the variance not to follow the force as predicted

_DECISIVE, _SUGGESTIVE = 8.0, 4.0  # differences in chi-squared: some fifty times as likely, and seven times
_WELL_CORRELATED = 0.25  # between neighbouring samples, from which averaging would show in the correlation
_AVERAGING_MARGIN = 1.2  # times the measured variance that averaging must have left, to be ruled out
_SHAPE_SHOWS = 8.0  # the correlation squared over its error, from which block averaging would show as rounding
_LEAST_FRICTION = 2.5e-6  # pN s/nm, that of a 0.3 um bead in water
_LIKE_ONE_BEAD = 0.12  # of the variance; simulated block averages of one bead lie within 11% of the formula
_HARMLESS_BIAS = 0.75  # of the target precision

Cause = Literal[
    "none",
    "smoothing",  # averaging or a filter
    "detector",
    "wander",  # of the baseline
    "added",  # by the detector or by wander
    "common_motion",  # of the beads in a dual trap
    "masked",  # smoothing, whose loss of variance is made up by common motion or the detector
    "softening",  # of the trap, far from its centre
    "scale",  # the calibration
    "too_quiet",  # the calibration or smoothing
    "too_loud",  # the calibration or added noise
    "unclear",  # smoothing or added noise would matter, but chance could account for what is seen
]
SCALE_IN_DOUBT = ("scale", "too_quiet", "too_loud")


@dataclass(frozen=True)
class BalanceSlope:
    """The slope of a relation of detailed balance, which measures the force's scale without the bead's noise.

    `slope` is 1 / s where the force reads s times too high, and `error` its standard error. Where it `may_read_low`
    for other reasons, a low slope needs the noise to agree. `source` names the relation, to begin a sentence.
    """

    source: str
    slope: float
    error: float
    may_read_low: bool = False

    def excludes(self, scale: float) -> bool:
        return abs(self.slope - 1 / scale) > _SLOPE_SIGMAS * self.error

    def favours(self, scale: float, other: float, by: float = _DECISIVE) -> bool:
        """Whether `scale` fits, and fits better than `other` by so much in chi-squared."""
        misfits = [((self.slope - 1 / value) / self.error) ** 2 for value in (scale, other)]
        return misfits[1] - misfits[0] > by and not self.excludes(scale)


@dataclass(frozen=True)
class Excess:
    """Variance that the bead's own motion does not account for, by a measure that needs no calibration.

    `amount` is negative where variance is missing, and chance accounts for up to `limit`, in the same unit.
    `bias` is how far that would move the profile, in kT, where it is known.
    """

    amount: float
    limit: float
    bias: float | None = None


@dataclass(frozen=True)
class Evidence:
    """All that a protocol has measured of the noise. Any part may be missing."""

    noise: ThermalNoise | None = None  # beside what the stiffness predicts
    balance: BalanceSlope | None = None
    excess: Excess | None = None  # used where no variance is predicted
    # A variance that is inferred from how windows shift has been found wrong already, and comes with a rough
    # correlation and no slow part. The last two fields then stand in for those.
    inferred: bool = False
    drifts: bool = False
    declared_share: float = 0.0  # of the variance, that `detector_noise` accounts for


def diagnose(evidence: Evidence, setup: Setup) -> Cause:
    """The likeliest cause of what a protocol has measured."""
    noise, balance = evidence.noise, evidence.balance
    if noise is None:
        return _why_excess(evidence.excess, setup) if evidence.excess else "none"
    cause = _by_shape(noise, balance, setup) or _by_variance(noise, balance, setup)
    return _why_inferred(cause, noise, evidence, setup) if evidence.inferred else cause


def _by_shape(noise: ThermalNoise, balance: BalanceSlope | None, setup: Setup) -> Cause | None:
    """The cause where the noise is not a lone bead's in a harmonic trap, whatever the calibration."""
    ratio, allowed, trend = noise.fast, allowed_excess(noise), noise.trend
    if balance and balance.excludes(1.0) and balance.favours(ratio, 1.0):
        return "scale"
    if (ratio - 1) * noise.predicted > _COMMON_MOTION[1]:  # more than a second trap can add
        return None
    if setup.settings.one_bead:
        return "common_motion"
    if is_smoothed(noise, setup):
        return "smoothing" if noise.total < 1 / (1 + allowed) else "masked"
    if trend is None:
        return None
    # Under any calibration, a bead's own variance falls at least this fast as the tether stiffens.
    surplus, error = trend.surplus(min(ratio, 1.0))
    if ratio > _LEAST_MISCALIBRATED and trend.predicted < 0 and surplus > _TREND_SIGMAS * error:
        return "masked"
    lost, error = trend.softening
    if ratio < 1 + allowed and lost > max(_TREND_SIGMAS * error, 1 - ratio - allowed - error):
        return "softening"
    return None


def is_smoothed(noise: ThermalNoise, setup: Setup) -> bool:
    """Whether averaging or a filter is declared or shows in the correlation, and may have taken variance away."""
    rounded = noise.rounding > _ROUNDING_SIGMAS and kept_by_averaging(noise.correlation[0]) < 1 - VARIANCE_TOLERANCE
    return rounded or setup.settings.filtered


def _by_variance(noise: ThermalNoise, balance: BalanceSlope | None, setup: Setup) -> Cause:
    allowed = allowed_excess(noise)
    if noise.total < 1 / (1 + allowed):
        return _why_quiet(noise, balance)
    if noise.fast > 1 + allowed:
        return _why_loud(noise, balance)
    if noise.total > 1 + allowed and noise.fast > 1 / (1 + allowed):
        return "wander"
    return "unclear" if _like_one_bead_averaged(noise, setup) else "none"


def _like_one_bead_averaged(noise: ThermalNoise, setup: Setup) -> bool:
    """Whether one bead's block averages would give this variance and plateau, with too faint a correlation to tell."""
    neighbours, error = noise.correlation[0], noise.correlation_error
    faint = neighbours > _ROUNDING_SIGMAS * error and neighbours**2 < _SHAPE_SHOWS * error
    friction = noise.plateau * (setup.stiffness or 0.0) * setup.kt
    return faint and friction > _LEAST_FRICTION and abs(noise.if_one_bead_averaged / noise.fast - 1) < _LIKE_ONE_BEAD


def allowed_excess(noise: ThermalNoise) -> float:
    """The share by which the variance may differ from the predicted before a cause is sought."""
    return max(VARIANCE_TOLERANCE, _VARIANCE_SIGMAS * noise.error)


def _why_excess(excess: Excess, setup: Setup) -> Cause:
    if excess.bias is not None and not excess.bias > _HARMLESS_BIAS * setup.target:
        return "none"
    if not abs(excess.amount) > excess.limit:
        return "none" if excess.bias is None else "unclear"
    return "smoothing" if excess.amount < 0 else "added"


def _why_quiet(noise: ThermalNoise, balance: BalanceSlope | None) -> Cause:
    ratio, neighbours = noise.total, noise.correlation[0]
    if balance and balance.favours(ratio, 1.0):
        return "scale"
    if neighbours > _WELL_CORRELATED and abs(kept_by_filter(neighbours) / ratio - 1) < VARIANCE_TOLERANCE:
        # A wrong scale can match a one-pole filter by chance.
        return "too_quiet" if balance and balance.favours(ratio, 1.0, by=_SUGGESTIVE) else "smoothing"
    # Samples this well correlated would show the rounding, if they had been averaged enough to lose so much.
    one_exponential = neighbours > _WELL_CORRELATED and noise.rounding > -_ROUNDING_SIGMAS
    if one_exponential and _LEAST_IF_ONE_EXPONENTIAL < ratio < kept_by_averaging(neighbours) / _AVERAGING_MARGIN:
        return "scale"
    # A force that alone reads a little low takes away much of the variance too.
    if balance and balance.favours(noise.force_scale, 1.0, by=_SUGGESTIVE):
        return "too_quiet"
    confirmed = balance and balance.favours(1.0, ratio)
    return "smoothing" if ratio < _LEAST_MISCALIBRATED or confirmed else "too_quiet"


def _why_loud(noise: ThermalNoise, balance: BalanceSlope | None) -> Cause:
    ratio, mixed = noise.fast, noise.rounding < -_ROUNDING_SIGMAS
    if balance and balance.favours(ratio, 1.0):
        return "scale"
    if mixed and noise.total - ratio > ratio - 1:  # a wandering baseline has a fast part too
        return "wander"
    if mixed and abs(ratio * (1 - noise.white_share) - 1) < allowed_excess(noise):
        return "detector"
    # The force alone reading high would swell the ratio far more than force and stiffness together do.
    scale_is_right = bool(balance and balance.favours(1.0, noise.force_scale))
    if _fits_common_motion(noise) and (mixed or scale_is_right):
        return "common_motion"
    if scale_is_right:
        return "detector"
    return "scale" if abs(noise.white_share) < VARIANCE_TOLERANCE else "too_loud"


def _fits_common_motion(noise: ThermalNoise) -> bool:
    return _COMMON_MOTION[0] < (noise.fast - 1) * noise.predicted < _COMMON_MOTION[1]


def _why_inferred(cause: Cause, noise: ThermalNoise, evidence: Evidence, setup: Setup) -> Cause:
    """Revises `cause`, since a rough correlation can neither blame the scale nor tell the detector from wander."""
    ratio, settings = noise.total, setup.settings
    if ratio < _LEAST_MISCALIBRATED:  # such averaging blurs the hops too, and with them the balance
        return "smoothing"
    if evidence.balance and evidence.balance.favours(ratio, 1.0):
        return "scale"
    if cause not in ("none", "unclear", *SCALE_IN_DOUBT):
        return "added" if cause == "detector" else cause
    if ratio < 1:
        return "smoothing" if settings.trust_calibration or settings.filtered else "too_quiet"
    if _fits_common_motion(noise) and ratio > _MOST_MISCALIBRATED:
        return "common_motion"
    if evidence.drifts:
        return "wander"
    return "added" if settings.trust_calibration or evidence.declared_share > (1 - 1 / ratio) / 2 else "too_loud"
