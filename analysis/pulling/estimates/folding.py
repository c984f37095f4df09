"""The molecule's own numbers from its pulls: the coexistence force, the step, the folding free energy and the rates."""

from dataclasses import dataclass, field, replace

import numpy as np

from ....estimators.states.blurred import blurred_balance, blurred_branches
from ....estimators.states.coexistence import Coexistence, TwoBranches, find_coexistence
from ....estimators.states.model import States
from ....protocol.findings import Finding
from ....protocol.folding import Folding
from ....protocol.protocols.pulling import Rates
from ...curve import Z95
from ...molecule.folding import Kinetics, describe_folding
from ...resampled import Resampled
from ...setup import Setup
from ..sorting.selection import Selection
from ..stream.ramp import Ramp, kinds_of
from .free_energy import WorkEstimates
from .kinetics import describe_kinetics
from .works import FEWEST_EFFECTIVE_PULLS, WIDEST_USEFUL

_NEAR_EQUILIBRIUM = 1.0  # kT of hysteresis, within which the mean force of fast hops is the equilibrium one
_SHARP_ENOUGH = 0.25  # how far the transition's sharpness may be from that of two states
_SHAPE_ERROR = 0.005  # of the step: resamples keep the data's choice of spline, and so do not show its error
_FARTHEST_EXTRAPOLATION = 0.5  # of the step: how far a branch may be carried beyond where it was seen
_UNKNOWN = Resampled(np.nan, np.empty(0))


@dataclass(frozen=True)
class FoldingFromPulls:
    """Unless the molecule was `clearly_seen` in both states, its coexistence force cannot converge."""

    folding: Folding | None = None
    rates: Rates | None = None
    findings: list[Finding] = field(default_factory=list)
    clearly_seen: bool = True


def estimate_folding(
    ramps: list[Ramp], selection: Selection, estimates: WorkEstimates, timed: bool, setup: Setup
) -> FoldingFromPulls:
    """The verdicts judge precision alone. `timed` says whether the pulls' clock is in seconds."""
    states, ends = selection.states, selection.ends
    if states is None or ends is None:
        return FoldingFromPulls()
    row_of = {index: row for row, index in enumerate(selection.traced)}
    if not row_of.keys() >= set(estimates.weighted):  # a restored pull may have no trace
        return FoldingFromPulls()
    weighted = states.take(np.array([row_of[index] for index in estimates.weighted]))

    pair, kinetics, rates, findings = (ends.low, ends.high), Kinetics(), None, []
    if ends.low < ends.high:
        assert selection.range is not None
        coexistence = find_coexistence(_resolved_branches(weighted, pair, selection.range, estimates))
        sure = coexistence is not None and _is_within_branches(coexistence, states, pair)
        if timed:
            pulls = selection.ordinary
            kinds = kinds_of([pull for index in pulls if (pull := ramps[index].pull)])
            ordinary = states.take(selection.rows_of(pulls))
            kinetics, rates, findings = describe_kinetics(ordinary, pair, kinds, setup)
    else:
        blurred = blurred_branches(weighted.table, estimates.weights.draws) if len(states.branches) == 1 else None
        coexistence = blurred and find_coexistence(blurred)
        sure = coexistence is not None and _is_two_states_in_equilibrium(weighted, estimates)
    force, step = _force_and_step(coexistence, estimates, sure, selection)
    if np.isnan(force.value) and rates is None:
        return FoldingFromPulls(findings=findings)
    folding, more = describe_folding(force, step, setup, kinetics)
    return FoldingFromPulls(folding, rates, findings + more, sure)


def _resolved_branches(
    states: States, pair: tuple[int, int], trap_range: tuple[float, float], estimates: WorkEstimates
) -> TwoBranches:
    """Each resample draws the same pulls for the branches as for the work, so their errors go together."""
    weights = estimates.weights
    draws = np.vstack([np.ones(len(states.table)), weights.draws])
    mean_offset = draws @ states.offset / draws.sum(axis=1)
    curves = []
    for state in pair:
        branch, pull_sums = states.branches[state], states.weighted_residual * (states.state == state)
        moved = (draws - 1) @ (pull_sums @ branch.response.T) @ branch.basis.T
        curves.append(branch.force + moved + mean_offset[:, None])
    return TwoBranches(states.table.trap, curves[0], curves[1], trap_range, _energy_between_states(estimates, draws))


def _energy_between_states(estimates: WorkEstimates, draws: np.ndarray) -> np.ndarray:
    """The free energy (kT) between the states by the extended fluctuation relation, for each row of `draws`."""
    works, non_crossing = estimates.paired, estimates.weights.non_crossing
    if works.fewest:
        energy = np.append(works.bennett.read(), works.resampled_bennett)
    else:
        least = works.total.min()
        average = draws[:, : len(works)] @ np.exp(least - works.total) / len(works)
        energy = works.commoner_sign * (least - np.log(average + 1e-300))
    for sign in np.unique(non_crossing):
        energy = energy + sign * np.log1p(draws[:, len(works) :] @ (non_crossing == sign) / len(works.of(sign)))
    return energy


def _is_two_states_in_equilibrium(states: States, estimates: WorkEstimates) -> bool:
    """Hidden intermediates blunt the transition, and pass for a shorter step."""
    if not estimates.paired.fewest or estimates.paired.hysteresis > _NEAR_EQUILIBRIUM:
        return False
    sharpness = blurred_balance(states.table)
    return sharpness is not None and abs(sharpness.slope - 1) + sharpness.error < _SHARP_ENOUGH


def _is_within_branches(coexistence: Coexistence, states: States, pair: tuple[int, int]) -> bool:
    for position, state in zip(coexistence.positions, pair, strict=True):
        seen = states.table.trap[states.branches[state].seen]
        if max(seen[0] - position, position - seen[-1]) > _FARTHEST_EXTRAPOLATION * coexistence.step[0]:
            return False
    return True


def _force_and_step(
    coexistence: Coexistence | None, estimates: WorkEstimates, sure: bool, selection: Selection
) -> tuple[Resampled, Resampled]:
    """The bootstrap is widened as much as for the leading free-energy difference, and by what it cannot see.

    Both numbers come from that difference, so they are unknown where it is.
    """
    if coexistence is None or not estimates.leading.half_width < WIDEST_USEFUL or estimates.paired.far_apart:
        return _UNKNOWN, _UNKNOWN
    assert selection.range is not None
    multiplier = max(Z95, estimates.leading.multiplier) if np.isfinite(estimates.leading.multiplier) else np.nan
    enough = estimates.leading.effective_pulls >= FEWEST_EFFECTIVE_PULLS
    at_best = "converged" if sure and enough else "provisional"
    force = Resampled(coexistence.force[0], coexistence.force[1:], multiplier, at_best)

    # Drift moves the force by its own size, and an error in the work moves it by that over the step.
    corrections = estimates.corrections
    in_work = corrections.systematic(estimates.leading_key) - corrections.drift
    systematic = corrections.drift / np.ptp(selection.range) + in_work / coexistence.step[0]
    step = Resampled(coexistence.step[0], coexistence.step[1:], multiplier, at_best)
    if not step.half_width < step.value < np.ptp(selection.range):
        return _UNKNOWN, _UNKNOWN
    return _widened(force, systematic), _widened(step, _SHAPE_ERROR * step.value)


def _widened(number: Resampled, systematic: float) -> Resampled:
    return replace(number, multiplier=number.multiplier * np.hypot(1, systematic / number.half_width))
