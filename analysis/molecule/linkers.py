"""Taking linkers and handles out of the tether's profile."""

from dataclasses import dataclass, replace

import numpy as np

from ...estimators.molecule.deconvolution import Deconvolved, deconvolve, subtract_stretch
from ...estimators.molecule.linkers import Chain, Elastic, Spring
from ...estimators.molecule.smoothing import convex_floor, local_fit
from ...protocol.chains import HarmonicLinker, MeasuredLinker, WormLikeChain
from ...protocol.findings import Finding, FindingType
from ...protocol.wording import say
from ..curve import Curve
from ..setup import RESAMPLES, Setup
from .points import SoundPoints

_FEWEST_SPREADS = 3.0  # the molecule's extensions must span this many of the linkers' spreads
_SPREADS_FOR_SUBTRACTION = 60.0  # with a span of more spreads than this, taking off the mean stretch is enough
_POINTLIKE = 5.0  # a well this many times narrower than the spread cannot be told from a point
_WORST_MISFIT = 3.0  # reduced chi-squared
_WIDEST_BAND = 2.0  # kT: beyond its core, the profile ends where its band is wider
_HIDDEN_NOISE = 2e-3  # kT of error at each point that resampling does not show
_FEWEST_SMOOTHING_WIDTHS = 15  # in the profile's span
_LONGEST_LINKER = 1e9  # times the profile's span; a longer one leaves only rounding when it is subtracted
_STEADY_POSITION = 0.25  # of the linkers' spread: the standard error of a well-placed molecule
_LEAST_RISE = 1e-6  # of a bin
_FEWEST_RISING, _RISING_ONE_IN = 5, 5  # points, and one in so many of all points

HANDLES_TOO_SOFT = FindingType(
    "handles_too_soft",
    cause="linkers",
    severity="warning",
    asks_for=["handles"],
    seen="The handles in the settings stretch as much as the whole tether does, or more, so nothing is left of the "
    "molecule.",
    fix="Check their contour length, persistence length and units.",
    meaning="The handles that you gave would account for all of the tether's stretch. Check their lengths and units.",
)
LINKER_TOO_SOFT = FindingType(
    "linker_too_soft",
    cause="linkers",
    severity="warning",
    asks_for=["linker"],
    seen="The linkers spread the extension by {spread:.3g} {unit}, {why}, so its own profile cannot be recovered.",
    fix="Use shorter or stiffer linkers, or check the linker in the settings.",
    meaning="The linkers blur the molecule until its profile is missing or vague. Check `linker`, or use shorter or "
    "stiffer linkers.",
)
_VAGUE_MOLECULE = LINKER_TOO_SOFT.variant(
    seen="The tether's profile is precise, but these linkers leave the molecule's uncertain by up to "
    "{half_width:.1f kT}.",
    fix="Collect much more data, or use shorter or stiffer linkers.",
)


def elastic_model(linker: HarmonicLinker | MeasuredLinker | WormLikeChain, setup: Setup) -> Elastic:
    """The linker of the settings, in nm and kT."""
    length, force = setup.length_factor, setup.force_factor
    if isinstance(linker, HarmonicLinker):
        return Spring(linker.stiffness * force / length, linker.rest_length * length)
    if isinstance(linker, MeasuredLinker):
        # A spring with that variance, and that mean at that force.
        variance = (linker.spread * length) ** 2
        return Spring(1 / variance, linker.mean * length - linker.force * force * variance)
    modulus = linker.stretch_modulus and linker.stretch_modulus * force
    return Chain(linker.contour_length * length, linker.persistence_length * length, modulus)


@dataclass(frozen=True)
class _Tether:
    """The tether's profile, smoothed over about the linkers' spread, and where the molecule is at each point."""

    curve: Curve
    points: SoundPoints
    linker: Elastic
    smoother: np.ndarray  # matrices that give the value, the slope and the curvature
    force: np.ndarray  # kT/nm
    spread: np.ndarray  # nm: the linkers' standard deviation at that force

    @classmethod
    def of(cls, curve: Curve, linker: Elastic) -> "_Tether | None":
        if (points := SoundPoints.of(curve)) is None:
            return None
        x, energy = points.x, points.energy
        floor, _ = convex_floor(x, energy)
        rough_force = np.diff(floor) / np.diff(x)
        rough_spread = float(np.median(linker.spread(rough_force)))
        smoother = local_fit(x, points.noise, min(rough_spread / 2, (x[-1] - x[0]) / _FEWEST_SMOOTHING_WIDTHS))
        force = smoother[1] @ energy
        if not np.abs(linker.extension(force)).max() < _LONGEST_LINKER * (x[-1] - x[0]):
            raise ValueError("the linker is too long to subtract")
        return cls(curve, points, linker, smoother, force, linker.spread(force))

    @property
    def molecule_x(self) -> np.ndarray:
        return self.points.x - self.linker.extension(self.force)

    def core(self) -> tuple[float, float]:
        """The tether's core, along the molecule's extension."""
        low, high = self.curve.core or (-np.inf, np.inf)
        inside = self.molecule_x[(self.points.x >= low) & (self.points.x <= high) & self._is_steady()]
        inside = inside if inside.size > 1 else self.molecule_x
        return float(inside.min()), float(inside.max())

    def _is_steady(self) -> np.ndarray:
        """Where the force is known well enough to place the molecule within half the linkers' spread."""
        error = (self.points.errors @ self.smoother[1].T).std(axis=0) * self.spread
        return error < max(_STEADY_POSITION, 2 * float(np.median(error)))


def without_handles(curve: Curve, handles: Elastic, setup: Setup) -> Curve | Finding | None:
    """The profile less the handles' mean stretch. None while the tether's is too thin to start from."""
    if (tether := _Tether.of(curve, handles)) is None:
        return None
    return _subtracted(tether) or HANDLES_TOO_SOFT()


def _subtracted(tether: _Tether) -> Curve | None:
    points = tether.points
    x, energy = subtract_stretch(points.x, points.energy, tether.force, tether.linker)
    # Where the molecule is much stiffer than the handles, noise moves its extension back and forth.
    rise = np.diff(np.maximum.accumulate(x), prepend=-np.inf)
    rising = np.flatnonzero(rise > _LEAST_RISE * points.bin_width)
    if len(rising) < max(_FEWEST_RISING, len(x) // _RISING_ONE_IN):
        return None
    # The next term of the approximation, -ln(1 - spread^2 G'') / 2, is left out and bounds its error.
    curvature = tether.smoother[2] @ points.energy
    next_term = -np.log((1 - tether.spread**2 * curvature).clip(min=0.01))[rising] / 2
    resamples = (energy + points.errors)[:, rising]
    curve = Curve("extension", x[rising], energy[rising], resamples, core=tether.core(), at_best=tether.curve.at_best)
    zero = curve.zero() or 0
    return replace(curve, reference=zero, systematic=np.abs(next_term - next_term[zero]))


def without_linker(curve: Curve, linker: Elastic, setup: Setup) -> Curve | Finding | None:
    """The molecule's own profile, by deconvolution. None while the tether's is too thin to start from."""
    if (tether := _Tether.of(curve, linker)) is None:
        return None
    points, spread = tether.points, float(np.median(tether.spread))
    low, high = tether.core()
    span = high - low

    def too_soft(why: str) -> Finding:
        return LINKER_TOO_SOFT(spread=spread, unit=setup.units.length, why=say(why))

    if not span > _FEWEST_SPREADS * spread:
        return too_soft("over a third of the span that the molecule covers")
    if span > _SPREADS_FOR_SUBTRACTION * spread or spread < np.median(np.diff(points.x)) / 2:
        return _subtracted(tether)
    energy, covariance = _unbinned(tether)
    deconvolved = deconvolve(points.x, energy, covariance, tether.force, linker)
    if not deconvolved.misfit < _WORST_MISFIT or _is_pointlike(deconvolved, tether):
        return too_soft("which hides the width of the molecule's wells")
    return _deconvolved_curve(deconvolved, tether, setup)


def _deconvolved_curve(deconvolved: Deconvolved, tether: _Tether, setup: Setup) -> Curve:
    """The curve, with resamples drawn from its errors, and cut off where its band grows wide beyond the core."""
    draws = setup.rng().standard_normal((RESAMPLES, len(deconvolved.modes)))
    orthonormal, _ = np.linalg.qr(draws - draws.mean(axis=0))
    draws = orthonormal * np.sqrt(RESAMPLES - 1)  # exactly uncorrelated, with a variance of exactly 1
    x, energy = deconvolved.x, deconvolved.energy
    whole = Curve("extension", x, energy, energy + draws @ deconvolved.modes, core=tether.core())
    zero = whole.zero() or 0
    vague = np.flatnonzero(~(whole.half_width(zero) < _WIDEST_BAND) & ~whole.in_core())
    begin = vague[vague < zero].max(initial=-1) + 1
    end = vague[vague > zero].min(initial=len(x))
    return replace(
        whole,
        x=x[begin:end],
        energy=energy[begin:end],
        resamples=whole.resamples[:, begin:end],
        reference=int(zero - begin),
        at_best=tether.curve.at_best,
    )


def vague_molecule_findings(molecule: Curve, setup: Setup) -> list[Finding]:
    """For a tether whose own profile has converged: whether the linkers still leave the molecule's in error."""
    widest = np.nanmax(molecule.half_width(molecule.zero() or 0)[molecule.in_core()], initial=0.0)
    return [] if widest <= max(_WIDEST_BAND, 2 * setup.target) else [_VAGUE_MOLECULE(half_width=widest)]


def _unbinned(tether: _Tether) -> tuple[np.ndarray, np.ndarray]:
    """The tether's profile with the bins' blur taken off, and its covariance.

    Bins blur the histogram that was sampled. A soft trap leaves the wells in it, and a stiff one levels them, so
    half of the soft trap's blur is removed, and as much again counts as uncertain.
    """
    points = tether.points
    smooth = tether.smoother[0] @ points.energy
    above = smooth - convex_floor(points.x, smooth)[0]
    slope, curvature = tether.smoother[1:] @ above
    # A bin of width b adds b^2 (G'' - G'^2) / 24 to the profile.
    blur = points.bin_width**2 / 48 * (curvature - slope**2)
    errors = points.errors - np.average(points.errors, axis=1, weights=points.noise**-2)[:, None]
    # So few resamples find some directions quiet by chance, so none may be quieter than the points' own noise.
    noise = np.hypot(points.noise, _HIDDEN_NOISE)
    variances, axes = np.linalg.eigh((errors / noise).T @ (errors / noise) / len(errors))
    covariance = axes * variances.clip(min=1) @ axes.T * np.outer(noise, noise)
    return points.energy - blur, covariance + np.outer(blur, blur)


def _is_pointlike(deconvolved: Deconvolved, tether: _Tether) -> bool:
    """Whether the molecule's typical well is far narrower than the linkers' spread."""
    x = deconvolved.x
    curvature = np.interp(tether.molecule_x, x, np.gradient(np.gradient(deconvolved.energy, x), x))
    return bool(np.median(curvature * tether.spread**2) > _POINTLIKE**2)
