"""Finds the molecules in result documents, and chooses which of their numbers may be pooled."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import get_args

from ...protocol.checks import Kind, earned, obstacles
from ...protocol.errors import Refusal
from ...protocol.estimate import Estimate, Verdict
from ...protocol.folding import Folding
from ...protocol.pooled import LeftOut
from ...protocol.result import Result

FOLDING = tuple(
    name for name, entry in Folding.model_fields.items() if Estimate in (entry.annotation, *get_args(entry.annotation))
)
BARRIER = ("barrier_height", "barrier_distance")
LOGARITHMIC = ("rate",)
LINKERS_NOT_REMOVED = "Its linkers were not removed, as those of others were. Analyse it again with a linker."
_LARGEST, _NARROWEST = 1e100, 1e-12  # a number, and an interval as a share of it, that can be computed with


@dataclass(eq=False)
class Measurement:
    """One molecule in one document. `described` says whether the document's landscape and profiles are its own."""

    name: str
    source: str
    result: Result
    described: bool
    folding: Folding | None
    estimates: dict[str, Estimate] = field(default_factory=dict)

    @property
    def without_linkers(self) -> bool:
        landscape = self.result.landscape
        return landscape.profile == "molecule" if landscape else "molecule" in self.result.profiles


def select(results: Mapping[str, Result]) -> tuple[list[Measurement], list[LeftOut]]:
    kept: list[Measurement] = []
    left_out: list[LeftOut] = []
    for source, result in results.items():
        if reason := _why_left_out(result):
            left_out.append(LeftOut(name=source, reason=reason))
            continue
        for measurement in _measurements(source, result):
            reasons = _drop_unsound(measurement)
            left_out += reasons
            if measurement.estimates or (measurement.described and has_sound_profile(measurement)):
                kept.append(measurement)
            elif not reasons:
                reason = "It has no folding numbers, barrier or profile that can be pooled."
                left_out.append(LeftOut(name=measurement.name, reason=reason))
    left_out += _drop_repeats(kept)
    left_out += _drop_blurred_barriers(kept)
    return kept, left_out


def _why_left_out(result: Result) -> str | None:
    if result.verdict == "unreliable":
        errors = [finding.message for finding in result.findings if finding.severity == "error"]
        return " ".join(["It is unreliable.", *errors[:1]])
    if result.units.length != "nm":
        return "Its coordinate is an angle."
    return None


def _measurements(source: str, result: Result) -> Iterator[Measurement]:
    def name(index: int | None) -> str:
        return f"{source}, molecule {index}" if len(result.molecules) > 1 and index is not None else source

    described = result.molecule
    if described is None and result.molecules and result.folding:
        described = next((row.index for row in result.molecules if row.folding == result.folding), None)
    others = [row for row in result.molecules if row.index != described and len(result.molecules) > 1]
    own_row = next((row for row in result.molecules if row not in others), None)
    found = {row.index: Measurement(name(row.index), source, result, False, row.folding) for row in others}
    own_folding = result.folding or (own_row and own_row.folding)
    found[-1 if described is None else described] = Measurement(name(described), source, result, True, own_folding)
    for _, measurement in sorted(found.items()):
        measurement.estimates = _known_estimates(measurement)
        yield measurement


def _known_estimates(measurement: Measurement) -> dict[str, Estimate]:
    estimates = {name: getattr(measurement.folding, name, None) for name in FOLDING}
    if measurement.described and (landscape := measurement.result.landscape):
        estimates |= {name: Estimate(**dict(getattr(landscape, name)), verdict=landscape.verdict) for name in BARRIER}
    return {name: estimate for name, estimate in estimates.items() if estimate and estimate.value is not None}


def _drop_unsound(measurement: Measurement) -> list[LeftOut]:
    """The numbers that stay have only the verdict that the document's checks allow."""
    result, dropped = measurement.result, dict[str, list[str]]()
    if measurement.described and result.landscape and result.landscape.withheld:
        dropped[f"The barrier is withheld. {result.landscape.withheld}"] = list(BARRIER)
    for name, estimate in list(measurement.estimates.items()):
        kind: Kind = "shape" if name in BARRIER else "energy"
        if reason := _why_distrusted(estimate.verdict, kind, result) or _why_unweighted(estimate, name in LOGARITHMIC):
            dropped.setdefault(reason, []).append(name)
            del measurement.estimates[name]
        else:
            verdict = earned(estimate.verdict, kind, result.checks)
            measurement.estimates[name] = estimate.model_copy(update={"verdict": verdict})
    return [LeftOut(name=measurement.name, quantities=names, reason=reason) for reason, names in dropped.items()]


def _why_distrusted(verdict: Verdict, kind: Kind, result: Result) -> str | None:
    for check in obstacles(kind, result.checks):
        if check.state == "failed":
            return f"The check {check.name} failed. {check.message}"
    return {"unreliable": "It is unreliable.", "waiting": "It has too little data."}.get(verdict)


def _why_unweighted(estimate: Estimate, logarithmic: bool) -> str | None:
    value, low, high = estimate.value, estimate.low, estimate.high
    if value is None or low is None or high is None:
        return "It has no interval, and so no weight."
    least = 0.0 if logarithmic else -_LARGEST
    if not (least < low <= value <= high < _LARGEST and high - low > _NARROWEST * max(abs(value), _NARROWEST)):
        return "Its interval is not a possible one."
    return None


def profile_name(measurement: Measurement) -> str:
    """The key of the profile that stands for the molecule."""
    if measurement.without_linkers:
        return "molecule"
    result = measurement.result
    return result.landscape.profile if result.landscape else result.recommended.profile or ""


def has_sound_profile(measurement: Measurement) -> bool:
    profile = measurement.result.profiles.get(profile_name(measurement))
    if not measurement.described or profile is None or profile.coordinate != "extension":
        return False
    return _why_distrusted(profile.verdict, "shape", measurement.result) is None


def _drop_repeats(measurements: list[Measurement]) -> list[LeftOut]:
    """Two recordings never agree to the last digit, so two that do are one. The fuller of them stays."""
    firsts: list[Measurement] = []
    left_out = []
    for measurement in sorted(measurements, key=lambda each: (-len(each.estimates), not each.described)):
        if first := next((other for other in firsts if _same_numbers(measurement, other)), None):
            reason = f"It has exactly the numbers of {first.name}, so the two count once."
            left_out.append(LeftOut(name=measurement.name, reason=reason))
            measurements.remove(measurement)
        else:
            firsts.append(measurement)
    return left_out


def _same_numbers(one: Measurement, other: Measurement) -> bool:
    if shared := one.estimates.keys() & other.estimates.keys():
        return all(one.estimates[name].value == other.estimates[name].value for name in shared)
    if has_sound_profile(one) and has_sound_profile(other):
        return one.result.profiles[profile_name(one)].energy == other.result.profiles[profile_name(other)].energy
    return False


def _drop_blurred_barriers(measurements: list[Measurement]) -> list[LeftOut]:
    """A tether's barrier is lower than its molecule's, so the two kinds are never mixed."""
    with_barrier = [each for each in measurements if each.estimates.keys() & set(BARRIER)]
    if not any(each.without_linkers for each in with_barrier):
        return []
    left_out = []
    for measurement in with_barrier:
        if not measurement.without_linkers:
            names = [name for name in BARRIER if measurement.estimates.pop(name, None)]
            left_out.append(LeftOut(name=measurement.name, quantities=names, reason=LINKERS_NOT_REMOVED))
    return left_out


def by_molecule(
    measurements: list[Measurement], same: Sequence[Sequence[str]], sources: Sequence[str]
) -> list[list[Measurement]]:
    """Each list in `same` names documents that describe one molecule."""
    group_of: dict[str, int] = {}
    for number, group in enumerate(same):
        for source in group:
            if source not in sources:
                raise Refusal("invalid_request", f"{source} is marked as a repeat, but is not among the results")
            if group_of.setdefault(source, number) != number:
                raise Refusal("invalid_request", f"{source} is in two groups of repeats; join them into one")
    molecules: dict[object, list[Measurement]] = {}
    for measurement in measurements:
        marked = measurement.described and measurement.source in group_of
        molecules.setdefault(group_of[measurement.source] if marked else measurement, []).append(measurement)
    return list(molecules.values())
