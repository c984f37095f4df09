"""The systematic errors of a number, and the total interval that they make with its own."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..estimators.molecule.chain import ReleasedChain
from ..protocol.budget import Budgeted, CalibrationError, Term
from ..protocol.chains import NAMED_CHAINS
from ..protocol.estimate import Interval
from ..protocol.folding import Folding
from ..protocol.result import Result
from .curve import Z95
from .setup import Setup

_STRANDS = {chain.source: chain for chain in NAMED_CHAINS.values() if chain.counted_in == "bases"}
_MOST_SKEW = 0.6
_FRAYING_MARGIN = 1.5  # of the usual bias, since that differs from one sequence to the next


class Response(NamedTuple):
    """How a number depends on the force: its slope against ln(scale), and against an offset in pN.

    `own` are the errors of the model that turns forces into this number.
    """

    scale: float = 0.0
    offset: float = 0.0
    own: tuple[Term, ...] = ()


def calibration_error(setup: Setup, measured: float | None) -> CalibrationError | None:
    """The setting, or else what the run measured, or else the usual error. None where no instrument gave a force."""
    if setup.from_simulation or not setup.reads_force:
        return None
    if (given := setup.settings.calibration_error) is not None:
        return CalibrationError(value=given, source="given")
    return CalibrationError() if measured is None else CalibrationError(value=measured, source="measured")


def systematic_terms(response: Response, result: Result) -> Iterator[Term]:
    if response.scale and (error := result.calibration_error):
        basis = f"A standard error of {100 * error.value:.2g}% in the force's scale, {error.source}"
        # Forces that read 10% low are truly 11% higher, and those that read 10% high are 9% lower.
        skew = math.copysign(min(Z95 * error.value, _MOST_SKEW), response.scale)
        yield Term(name="calibration", half_width=Z95 * error.value * abs(response.scale), skew=skew, basis=basis)
    if response.offset and result.instrument and (zero := result.instrument.mean_force_zero.value):
        basis = f"The force's zero moved by {abs(zero):.2g} pN on average, and may have been set at any time"
        yield Term(name="drift", half_width=abs(response.offset * zero), basis=basis)
    yield from response.own


def total_of(interval: Interval, terms: Iterable[Term]) -> Budgeted:
    """Each side of `interval` with `terms` added in quadrature. A number with no interval has no total."""
    value, low, high = interval.value, interval.low, interval.high
    if value is None or low is None or high is None:
        return Budgeted()
    terms = list(terms)
    return Budgeted(
        total_low=value - math.hypot(value - low, *(term.half_width / (1 + term.skew) for term in terms)),
        total_high=value + math.hypot(high - value, *(term.half_width / (1 - term.skew) for term in terms)),
        budget=[Term(name="statistical", half_width=(high - low) / 2, basis="The number's own interval"), *terms],
    )


def of_force(value: float, result: Result) -> Response:
    return Response(scale=value, offset=1.0)


def of_work(value: float, result: Result) -> Response:
    """For an energy that is the force's integral over the described molecule's range."""
    low, high = next((row.range for row in result.molecules if row.index == result.molecule and row.range), (0, 0))
    return Response(scale=value, offset=(high - low) / (result.units.kt or 1.0))


def of_barrier(value: float, result: Result) -> Response:
    """A barrier is all work in a stiff trap, and less so in a soft one. Its wells are levelled, so no offset counts."""
    return Response(scale=value)


def of_folding_energy(value: float, result: Result) -> Response:
    """The energy is the integral of the chain's step up to the coexistence force, so its slope is that step."""
    folding, kt = result.folding, result.units.kt
    if not (folding and folding.chain and kt and (force := folding.coexistence_force.value)):
        return Response(scale=value)
    chain = ReleasedChain(folding.chain.contour_length, folding.chain.persistence_length, folding.chain.folded_length)
    slope = float(chain.step(force / kt)) / kt
    return Response(slope * force, slope, (*_fraying(folding, chain, force / kt), _chain(folding)))


def _fraying(folding: Folding, chain: ReleasedChain, force: float) -> Iterator[Term]:
    """A folded hairpin with n pairs open makes a shorter step, and seems more stable by about ln(1 + n).

    The shortest step that the data allow sets n. `force` is in kT/nm.
    """
    strand = _STRANDS.get(folding.chain.source or "") if folding.chain else None
    if strand and folding.step.low is not None:
        pair = 2 * strand.monomer_length * float(chain.straightness(force))
        pairs = max(0.0, float(chain.step(force)) - folding.step.low) / pair
        basis = f"The step allows {pairs:.1f} open base pairs in the folded state, which would make the value too high"
        yield Term(name="fraying", half_width=_FRAYING_MARGIN * math.log1p(pairs), basis=basis)


def _chain(folding: Folding) -> Term:
    """The changes of the chain in `sensitivities`, taken as independent 95% limits."""
    shifts = [each for each in folding.sensitivities if each.name.endswith("_length")]
    basis = "As far as " + ", ".join(each.change for each in shifts) + " would move it"
    return Term(name="chain", half_width=math.hypot(*(each.shift for each in shifts)), basis=basis)
