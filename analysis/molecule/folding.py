"""From a coexistence force and a step, whether pulls or holds gave them, to the result's `folding`."""

from dataclasses import dataclass, replace

import numpy as np

from ...estimators.molecule.chain import ReleasedChain
from ...protocol.estimate import Estimate
from ...protocol.findings import Finding, FindingType
from ...protocol.folding import Assumption, ChainUsed, Folding, Sensitivity
from ..resampled import Resampled
from ..setup import Setup

# Half-widths that count as converged, as a share of the value for each kT of `target_precision`.
_STEP_PRECISION = 0.2
_DISTANCE_PRECISION = 0.4
_STEP_MISMATCH = 0.1  # of the chain's step, beyond the interval: more than chain models differ by

CHAIN_NEEDED = FindingType(
    "chain_needed",
    cause="missing_input",
    severity="info",
    asks_for=["chain"],
    seen="The folding free energy at zero force needs the chain that unfolding releases.",
    fix="Set the chain: ssDNA or ssRNA with its bases, a protein with its residues and `folded_length`, or any chain "
    "by its lengths.",
    meaning="There is a coexistence force, but no folding free energy yet. Set the `chain`.",
)
CHAIN_MISMATCH = FindingType(
    "chain_mismatch",
    cause="chain",
    severity="warning",
    asks_for=["chain"],
    seen="The molecule's step is {step:.3g} nm, but the chain in the settings would make {expected_step:.3g} nm at the "
    "coexistence force.",
    fix="That step needs a contour length of {needed_length:.3g} nm, not {contour_length:.3g}. The folding free energy "
    "rests on the chain: check its length and units, the calibration, and whether the whole molecule unfolds.",
    meaning="The step differs from the chain's by over 10%. Check the chain's length, the calibration, and whether the "
    "whole molecule unfolds.",
)
COEXISTENCE_WITHOUT_TENSION = FindingType(
    "coexistence_without_tension",
    cause="force_sign",
    severity="warning",
    asks_for=["force_sign", "force_offset"],
    seen="The coexistence force comes out at {force:.3g} pN, which is no tension, so there is no folding free energy.",
    fix="Check `force_sign` and `force_offset`.",
    meaning="The coexistence force is zero or negative. Check `force_sign` and `force_offset`.",
)


@dataclass(frozen=True)
class Kinetics:
    """The logarithm of the rate (1/s) at coexistence and constant force, and the distances (nm) to the barrier."""

    log_rate: Resampled | None = None
    x_unfold: Resampled | None = None
    x_fold: Resampled | None = None


def released_chain(setup: Setup) -> ReleasedChain | None:
    """The `chain` setting in nm, if there is one."""
    chain = setup.settings.chain
    return chain and ReleasedChain(*chain.lengths(setup.length_factor))


def describe_folding(
    force: Resampled, step: Resampled, setup: Setup, kinetics: Kinetics | None = None
) -> tuple[Folding, list[Finding]]:
    """`force` is the coexistence force in kT/nm, and `step` is in nm. The verdicts judge precision alone."""
    kinetics = kinetics or Kinetics()
    folding = Folding(
        # An error in the force, times the step, is an error in energy.
        coexistence_force=force.estimate(setup.target / abs(step.value or np.nan), lambda value: value * setup.kt),
        step=_length(step, _STEP_PRECISION * setup.target),
        rate=kinetics.log_rate.estimate(setup.target, np.exp) if kinetics.log_rate else Estimate(),
        x_unfold=_length(kinetics.x_unfold, _DISTANCE_PRECISION * setup.target),
        x_fold=_length(kinetics.x_fold, _DISTANCE_PRECISION * setup.target),
    )
    if not np.isfinite(force.value):
        return folding, []
    chain = released_chain(setup)
    if chain is None:
        return folding, [CHAIN_NEEDED()]
    if force.value <= 0:
        return folding, [COEXISTENCE_WITHOUT_TENSION(force=force.value * setup.kt)]

    findings = _step_findings(chain, force.value, step)
    energy = force.through(chain.stretching_energy)
    if findings and energy.at_best == "converged":
        energy = replace(energy, at_best="provisional")
    folding.delta_g0 = energy.estimate(setup.target)
    folding.sensitivities = _sensitivities(chain, force.value, setup.kt)
    folding.chain = ChainUsed(
        contour_length=chain.contour_length,
        persistence_length=chain.persistence_length,
        folded_length=chain.folded_length,
        source=setup.settings.chain and setup.settings.chain.source,
        expected_step=float(chain.step(force.value)),
    )
    return folding, findings


def _length(length: Resampled | None, share: float) -> Estimate:
    return length.estimate(share * abs(length.value)) if length else Estimate()


def _sensitivities(chain: ReleasedChain, force: float, kt: float) -> list[Sensitivity]:
    def longer(name: str, factor: float) -> ReleasedChain:
        return replace(chain, **{name: getattr(chain, name) * factor})

    cases: list[tuple[Assumption, str, ReleasedChain, float]] = [
        ("force_scale", "forces 1% higher", chain, force * 1.01),
        ("force_offset", "forces 0.1 pN higher", chain, force + 0.1 / kt),
        ("contour_length", "contour length 1% longer", longer("contour_length", 1.01), force),
        ("persistence_length", "persistence length 10% longer", longer("persistence_length", 1.1), force),
        ("folded_length", "folded length 10% longer", longer("folded_length", 1.1), force),
    ]
    energy = chain.stretching_energy(force)
    return [
        Sensitivity(name=name, change=change, shift=float(other.stretching_energy(other_force) - energy))
        for name, change, other, other_force in cases
    ]


def _step_findings(chain: ReleasedChain, force: float, step: Resampled) -> list[Finding]:
    expected = float(chain.step(force))
    if not abs(step.value - expected) > _STEP_MISMATCH * abs(expected) + np.nan_to_num(step.half_width):
        return []
    needed = float(chain.contour_released(step.value, force))
    return [
        CHAIN_MISMATCH(
            step=step.value, expected_step=expected, needed_length=needed, contour_length=chain.contour_length
        )
    ]
