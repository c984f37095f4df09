"""The pooled document: the molecules, their means, and what stands in the way of trusting those."""

from collections.abc import Iterator, Mapping, Sequence

from ...protocol.findings import Finding, FindingType, gravest_first
from ...protocol.pooled import Pooled, PooledEstimate, PooledMolecule
from ...protocol.protocols import Settings
from ...protocol.result import Result
from ...protocol.wording import Text
from ..budget import total_of
from ..method import BARRIER_HEIGHT, COEXISTENCE_FORCE, FOLDING_FREE_ENERGY
from .numbers import molecule_estimate, pooled_estimate, shared_errors
from .profiles import overlay_of
from .selection import BARRIER, FOLDING, Measurement, by_molecule, select

_LEADING = {each.path.rpartition(".")[2]: each for each in (FOLDING_FREE_ENERGY, COEXISTENCE_FORCE, BARRIER_HEIGHT)}
_SAME_TEMPERATURE = 1.0  # K
_MOST_NAMED = 10  # in one message

TEMPERATURES_DIFFER = FindingType(
    "temperatures_differ",
    cause="unlike_runs",
    severity="warning",
    seen="The temperatures differ: {temperatures}.",
    fix="Folding depends on temperature, so pool each apart.",
    meaning="The temperatures span over 1 K, so every mean stays provisional. Pool each temperature by itself.",
)
CHAINS_DIFFER = FindingType(
    "chains_differ",
    cause="unlike_runs",
    severity="warning",
    seen="The chains differ in their contour, persistence or folded length: {chains}.",
    fix="The folding free energy depends on the chain, so analyse all with the same one, or pool each kind of "
    "molecule apart.",
    meaning="The runs have different chains, so the folding free energy stays provisional. Use one chain, or pool "
    "each kind apart.",
)
NOTHING_TO_POOL = FindingType(
    "nothing_to_pool",
    cause="too_few_data",
    severity="warning",
    seen="No result has a folding number or a barrier that can be pooled.",
    meaning="No result has a number that can be pooled. Read why each was left out.",
)
SINGLE_MOLECULE = FindingType(
    "single_molecule",
    cause="too_few_data",
    severity="warning",
    seen="One molecule does not show how molecules differ, so the interval is only its own.",
    fix="Measure more.",
    meaning="Only one molecule gives the leading number. Measure more molecules.",
)
PROVISIONAL_INPUTS = FindingType(
    "provisional_inputs",
    cause="too_few_data",
    severity="info",
    seen="The mean cannot converge while it rests on provisional results: {results}.",
    meaning="The mean cannot converge, because the runs named have not. Follow their advice, or leave them out.",
)
CALIBRATION_ASSUMED = FindingType(
    "calibration_assumed",
    cause="calibration",
    severity="info",
    seen="This assumes that the force is calibrated, which could not be checked in {results}.",
    meaning="The calibration could not be checked in the runs named. Say so when you report the result.",
)
SHARED_ERRORS = FindingType(
    "shared_errors",
    cause="calibration",
    severity="info",
    seen="An error that all molecules share, as in the calibration or the chain, is only in the total interval.",
    meaning="An error that all molecules share is only in the total interval. Report that too.",
)


def pool(results: Mapping[str, Result], same: Sequence[Sequence[str]] = ()) -> Pooled:
    """Combine the molecules of result documents, given by name, with a random-effects interval.

    Each list in `same` names results that describe one molecule. Those are combined first, and count once.
    `workscape.client.pool` does the same for the results of a notebook, and adds tables and plots.
    """
    measurements, left_out = select(results)
    molecules = by_molecule(measurements, same, list(results))
    targets = [each.result.target_precision for each in measurements if each.result.target_precision]
    target = min(targets, default=Settings().target_precision)
    estimates: dict[str, PooledEstimate] = {}
    for name in (*FOLDING, *BARRIER):
        if giving := [repeats for repeats in (_giving(name, each) for each in molecules) if repeats]:
            estimates[name] = pooled_estimate(name, giving, target)

    findings = []
    for finding, affected in _differences(measurements):
        findings.append(finding)
        for name in estimates.keys() & set(affected):
            estimates[name].verdict = "provisional"
    leading = next((name for name in (*_LEADING, *estimates) if name in estimates), None)
    if leading in _LEADING:
        shared = shared_errors(leading, _LEADING[leading], [_giving(leading, each) for each in molecules])
        estimates[leading] = estimates[leading].model_copy(update=dict(total_of(estimates[leading], shared)))
    findings += _notes(leading, estimates, measurements)
    overlay, unaligned, refusals = overlay_of(molecules)
    return Pooled(
        verdict=estimates[leading].verdict if leading else "waiting",
        leading=leading,
        molecules=[_molecule(index, repeats) for index, repeats in enumerate(molecules)],
        folding={name: estimates.get(name) for name in FOLDING},
        barrier={name: estimates.get(name) for name in BARRIER},
        overlay=overlay,
        left_out=left_out + unaligned,
        findings=gravest_first(findings + refusals),
    )


def _giving(name: str, measurements: Sequence[Measurement]) -> list[Measurement]:
    return [measurement for measurement in measurements if name in measurement.estimates]


def _molecule(index: int, repeats: Sequence[Measurement]) -> PooledMolecule:
    folding, barrier = (
        {name: molecule_estimate(name, giving) for name in names if (giving := _giving(name, repeats))}
        for names in (FOLDING, BARRIER)
    )
    name = " + ".join(measurement.name for measurement in repeats)
    sources = [measurement.source for measurement in repeats]
    return PooledMolecule(index=index, name=name, sources=sources, folding=folding, barrier=barrier)


def _differences(measurements: list[Measurement]) -> Iterator[tuple[Finding, Sequence[str]]]:
    """Each way in which the molecules were not measured alike, with the quantities that it keeps provisional."""
    temperatures = {each.source: each.result.temperature for each in measurements if each.result.temperature}
    if temperatures and max(temperatures.values()) - min(temperatures.values()) > _SAME_TEMPERATURE:
        listed = _grouped({source: f"{kelvin:g} K" for source, kelvin in temperatures.items()})
        yield TEMPERATURES_DIFFER(temperatures=listed), (*FOLDING, *BARRIER)
    chains = {
        each.name: f"{chain.contour_length:.4g}, {chain.persistence_length:.4g} and {chain.folded_length:.4g} nm"
        for each in _giving("delta_g0", measurements)
        if each.folding and (chain := each.folding.chain)
    }
    if len(set(chains.values())) > 1:
        yield CHAINS_DIFFER(chains=_grouped(chains)), ("delta_g0",)


def _notes(
    leading: str | None, estimates: Mapping[str, PooledEstimate], measurements: list[Measurement]
) -> Iterator[Finding]:
    if leading is None:
        yield NOTHING_TO_POOL()
        return
    used = _giving(leading, measurements)
    if estimates[leading].count == 1:
        yield SINGLE_MOLECULE()
    if unsettled := [each.name for each in used if each.estimates[leading].verdict != "converged"]:
        yield PROVISIONAL_INPUTS(results=_named(unsettled))
    unchecked = [
        each.source
        for each in used
        if any(check.name == "calibration" and check.state == "not_checked" for check in each.result.checks)
    ]
    if unchecked:
        yield CALIBRATION_ASSUMED(results=_named(unchecked))
    yield SHARED_ERRORS()


def _grouped(values: Mapping[str, str]) -> str:
    """Names grouped by their value, such as "298 K in a, b; 310 K in c"."""
    groups = {value: [name for name in values if values[name] == value] for value in values.values()}
    return "; ".join(f"{value} in {_named(names)}" for value, names in groups.items())


def _named(names: Sequence[str]) -> Text:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return Text([", ".join(names[:_MOST_NAMED]) + more], {"results": names})
