"""One quantity, from a molecule's repeats to the molecule, and from the molecules to their mean."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...estimators.pooling.random_effects import random_effects, repeated_mean
from ...protocol.budget import Term
from ...protocol.estimate import Estimate, Verdict, number
from ...protocol.pooled import PooledEstimate
from ..curve import Z95
from ..method import Quotable
from .selection import LOGARITHMIC, Measurement

_ENERGIES = ("delta_g0", "barrier_height")
_FORCE_TARGET, _OTHER_TARGET = 0.02, 0.1  # 95% half-widths that count as converged, as shares of the value
_LEAST_OWN_SHARE = 0.05  # of an interval's half-width, where the linkers seem to explain all of it


@dataclass(frozen=True)
class _MoleculeValue:
    """One molecule's number, or its logarithm.

    `variance` is its own. `shared` is the 95% half-width of an error that all molecules may have in common.
    """

    value: float
    variance: float
    shared: float
    converged: bool

    @property
    def half_width(self) -> float:
        return float(np.hypot(Z95 * self.variance**0.5, self.shared))


def _of_molecule(name: str, repeats: Sequence[Measurement]) -> _MoleculeValue:
    measured = [_of_measurement(name, measurement) for measurement in repeats]
    values, variances, shared = _columns(measured)
    converged = all(each.converged for each in measured)
    return _MoleculeValue(*repeated_mean(values, variances), float(shared.mean()), converged)


def molecule_estimate(name: str, repeats: Sequence[Measurement]) -> Estimate:
    if len(repeats) == 1:
        return repeats[0].estimates[name]
    molecule = _of_molecule(name, repeats)
    value, low, high = _interval(name, molecule.value, molecule.half_width)
    return Estimate(value=value, low=low, high=high, verdict=_verdict(molecule.converged))


def pooled_estimate(name: str, molecules: Sequence[Sequence[Measurement]], target: float) -> PooledEstimate:
    """`target` is in kT. One molecule says nothing of how molecules differ, so it never converges."""
    logarithmic = name in LOGARITHMIC
    if len(molecules) == 1:
        own = dict(molecule_estimate(name, molecules[0])) | {"verdict": "provisional"}
        return PooledEstimate.model_validate(own | {"count": 1, "logarithmic": logarithmic})
    measured = [_of_molecule(name, repeats) for repeats in molecules]
    values, variances, shared = _columns(measured)
    pooled = random_effects(values, variances)
    half_width = float(np.hypot(pooled.half_width, shared.mean()))
    precise = half_width <= _widest_converged(name, pooled.mean, target)
    value, low, high = _interval(name, pooled.mean, half_width)
    return PooledEstimate(
        value=value,
        low=low,
        high=high,
        verdict=_verdict(precise and all(each.converged for each in measured)),
        between=pooled.between,
        count=len(molecules),
        logarithmic=logarithmic,
    )


def shared_errors(name: str, quotable: Quotable, molecules: Sequence[Sequence[Measurement]]) -> list[Term]:
    """Each systematic error's mean over the molecules. All may err alike, so it does not shrink with their number."""
    molecules = [repeats for repeats in molecules if repeats]
    means: dict[str, Term] = {}
    for repeats in molecules:
        weight = 1 / (len(repeats) * len(molecules))
        for measurement in repeats:
            own = measurement.result.model_copy(update={"folding": measurement.folding})
            for term in quotable.systematic_errors(measurement.estimates[name].value or 0.0, own):
                mean = means.setdefault(term.name, Term(name=term.name, half_width=0.0, basis=term.basis))
                mean.half_width += weight * term.half_width
                mean.skew += weight * term.skew
                if term.basis != mean.basis:
                    mean.basis = "The mean of the molecules' own"
    return list(means.values())


def _of_measurement(name: str, measurement: Measurement) -> _MoleculeValue:
    estimate = measurement.estimates[name]
    numbers = np.array([estimate.value, estimate.low, estimate.high], dtype=float)
    value, low, high = np.log(numbers) if name in LOGARITHMIC else numbers
    own, shared = (high - low) / 2, 0.0
    if name == "barrier_height" and (change := measurement.result.linker_change):
        # Molecules are given the same linker, so its error does not shrink with their number.
        widest = max(high - value, value - low)
        shared = min(widest, max(abs(change.barrier_if_softer or 0.0), abs(change.barrier_if_stiffer or 0.0)))
        own = max(np.sqrt(widest**2 - shared**2), _LEAST_OWN_SHARE * widest)
    return _MoleculeValue(float(value), float(own / Z95) ** 2, float(shared), estimate.verdict == "converged")


def _columns(measured: Sequence[_MoleculeValue]) -> np.ndarray:
    return np.array([(each.value, each.variance, each.shared) for each in measured]).T


def _interval(name: str, value: float, half_width: float) -> list[float | None]:
    numbers = np.array([value, value - half_width, value + half_width])
    with np.errstate(over="ignore"):
        return [number(each) for each in (np.exp(numbers) if name in LOGARITHMIC else numbers)]


def _widest_converged(name: str, value: float, target: float) -> float:
    """The logarithm of a rate is an energy in kT too."""
    if name in _ENERGIES or name in LOGARITHMIC:
        return target
    return abs(value) * (_FORCE_TARGET if name == "coexistence_force" else _OTHER_TARGET)


def _verdict(converged: bool) -> Verdict:
    return "converged" if converged else "provisional"
