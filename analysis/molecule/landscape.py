"""From the tether's profile to the molecule's own, and the two states of either."""

from dataclasses import dataclass, field, replace
from hashlib import sha1

import numpy as np

from ...estimators.molecule.two_state import TwoStates, two_states
from ...protocol.chains import HarmonicLinker, MeasuredLinker, WormLikeChain
from ...protocol.estimate import Interval, Profile, Verdict, number
from ...protocol.findings import Finding, FindingType
from ...protocol.landscape import Landscape, LinkerChange
from ..curve import Z95, Curve
from ..method import Outcome
from ..setup import Setup
from ..sharing import Cache
from .linkers import elastic_model, vague_molecule_findings, without_handles, without_linker
from .points import SoundPoints
from .tolerance import Refits, Removal, linker_change, tolerance_finding, widened_landscape

_FINGERPRINT_RESAMPLES = 8  # enough to show that the resamples have changed

LINKER_IGNORED = FindingType(
    "linker_ignored",
    cause="linkers",
    severity="warning",
    asks_for=["stiffness", "linker"],
    seen="Linkers and handles are not removed: that needs a profile along the extension, and not a periodic one.",
    fix="Give the stiffness, or take the linker and the handles out of the settings.",
    meaning="Removing linkers needs sensible values, a profile along a plain extension, and for `wlc` the force. Give "
    "the stiffness, and check the values.",
)
_FORCE_UNKNOWN = LINKER_IGNORED.variant(
    seen="A worm-like chain cannot be removed while the force is unknown.", fix="Send it, or give a measured linker."
)
_REMOVAL_FAILED = LINKER_IGNORED.variant(
    seen="The {profile} profile could not be worked out.", fix="Check the linkers' values and units."
)


@dataclass
class Description:
    """What a protocol's profile says about the molecule: the profiles without linkers, and two states."""

    profiles: dict[str, Profile] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    landscape: Landscape | None = None
    linker_change: LinkerChange | None = None


def describe_molecule(outcome: Outcome, setup: Setup, cache: Cache[Description]) -> Description:
    name = outcome.landscape_from or outcome.recommended.profile or ""
    curve = outcome.curves.get(name)
    if curve is None or curve.coordinate != "extension" or setup.period:
        ignored = (setup.settings.linker or setup.settings.handles) and outcome.recommended.profile
        return Description(findings=[LINKER_IGNORED()] if ignored else [])
    if not outcome.force_known and (setup.settings.handles or isinstance(setup.settings.linker, WormLikeChain)):
        return Description(findings=[_FORCE_UNKNOWN()])
    verdict = outcome.profiles[name].verdict
    described = cache.get((name, verdict, _fingerprint(curve)), lambda: _describe(name, curve, verdict, setup))
    if described.landscape and not outcome.force_known:
        return replace(described, landscape=described.landscape.model_copy(update={"coexistence_force": Interval()}))
    return described


def _fingerprint(curve: Curve) -> tuple[object, ...]:
    digest = sha1(usedforsecurity=False)
    for values in (curve.x, curve.energy, curve.resamples[:_FINGERPRINT_RESAMPLES], curve.multiplier, curve.systematic):
        digest.update(np.asarray(values).tobytes())
    return digest.digest(), len(curve.resamples), curve.core, curve.at_best


def _describe(name: str, tether: Curve, verdict: Verdict, setup: Setup) -> Description:
    """The landscape is that of the molecule's own profile where there is one, and otherwise the tether's."""
    added = Description()

    def derive(
        key: str, linker: HarmonicLinker | MeasuredLinker | WormLikeChain | None, remove: Removal
    ) -> tuple[Curve | None, Refits | None]:
        """Add the profile with this linker removed, or the finding that says why there is none."""
        if linker is None:
            return None, None
        model = elastic_model(linker, setup)
        try:
            derived = remove(tether, model, setup)
        except ValueError:  # which NumPy's LinAlgError is too
            derived = _REMOVAL_FAILED(profile=key)
        if not isinstance(derived, Curve):
            added.findings += [derived] if derived else []
            return None, None
        refits = Refits.of(derived, tether, model, linker.tolerance, remove, setup) if linker.tolerance else None
        added.profiles[key] = (refits.widened() if refits else derived).profile(setup.target)
        if verdict != "converged":
            added.profiles[key].verdict = verdict
        return derived, refits

    # Settings that are far from the data, such as a linker in the wrong unit, overflow or make a matrix singular.
    with np.errstate(all="ignore"):
        derive("handles_subtracted", setup.settings.handles, without_handles)
        molecule, refits = derive("molecule", setup.settings.linker, without_linker)
        if molecule is None:
            added.landscape = _landscape(name, tether, verdict, setup)
            return added
        if verdict == "converged":
            added.findings += vague_molecule_findings(molecule, setup)
            verdict = molecule.profile(setup.target).verdict
        added.landscape = _landscape("molecule", molecule, verdict, setup)
        if refits:
            _allow_for_tolerance(added, refits, setup)
    return added


def _allow_for_tolerance(added: Description, refits: Refits, setup: Setup) -> None:
    stated = added.landscape
    others = [
        _landscape("molecule", curve, "provisional", setup) if curve and stated else None
        for curve in (refits.softer, refits.stiffer)
    ]
    added.linker_change = linker_change(refits, stated, others)
    added.findings.append(tolerance_finding(added.linker_change, stated is not None, setup))
    if stated:
        added.landscape = widened = widened_landscape(stated, others)
        if widened.verdict == "converged" and not (all(others) and _is_precise(widened.barrier_height, setup)):
            widened.verdict = "provisional"


def _is_precise(height: Interval, setup: Setup) -> bool:
    if height.value is None or height.low is None or height.high is None:
        return False
    return max(height.high - height.value, height.value - height.low) <= setup.target


def _landscape(name: str, curve: Curve, verdict: Verdict, setup: Setup) -> Landscape | None:
    points = SoundPoints.of(curve)
    if points is None:
        return None
    middle = points.x.mean()
    try:
        states = two_states(points.x - middle, points.rows(), points.noise)
        if states and _may_be_unloaded(states, setup):
            states = two_states(points.x - middle, points.rows(), points.noise, tilted=False) or states
    except np.linalg.LinAlgError:
        return None
    if states is None:
        return None
    height = _interval(states.height)
    precise = _is_precise(height, setup)
    return Landscape(
        profile=name,
        verdict="provisional" if verdict == "converged" and not (precise and states.wells_are_whole) else verdict,
        tilted=states.tilted,
        coexistence_force=_interval(states.force * setup.kt),
        folded=_interval(states.folded + middle),
        unfolded=_interval(states.unfolded + middle),
        barrier_position=_interval(states.barrier + middle),
        barrier_height=height,
        barrier_distance=_interval(states.barrier - states.folded),
    )


def _may_be_unloaded(states: TwoStates, setup: Setup) -> bool:
    """A simulation need have no tether, and no tether can give the push that a negative coexistence force is."""
    return setup.reads_force and (setup.from_simulation or (_interval(states.force).high or 0.0) < 0)


def _interval(values: np.ndarray) -> Interval:
    """The first value is the estimate, and the rest are its resamples."""
    half = Z95 * values[1:].std() or np.nan  # identical resamples give no interval
    return Interval(value=number(values[0]), low=number(values[0] - half), high=number(values[0] + half))
