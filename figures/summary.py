"""All that is shown of a result, in words and rounded numbers. The terminal and the pages only lay it out."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from ..protocol.checks import CHECK_TITLES, Check
from ..protocol.common_findings import STOP
from ..protocol.estimate import Profile, Verdict
from ..protocol.findings import Advice, Finding
from ..protocol.folding import known_folding, naming
from ..protocol.result import Result
from .display import Display, display_of
from .instrument import instrument_figure, instrument_rows
from .numbers import (
    WITHHELD,
    Quantity,
    Section,
    count,
    decimals_for,
    named_quantity,
    quantity,
    rounded,
    section,
    signed,
)
from .profile import profile_figures
from .progress import convergence
from .style import Figure, floats
from .view import View, method_label, reworded, with_unit

_MOST_INSTEAD = 3  # numbers that are offered in the place of a leading one
_CHECK_STATES = {"passed": ("✓", "Passed"), "failed": ("✕", "Failed"), "not_checked": ("?", "Not checked")}


class CheckLine(BaseModel):
    """A check as it is shown. `sign` and `words` both say its `state`, so that no reader depends on a colour."""

    state: str
    sign: str
    words: str
    title: str
    message: str


class Summary(BaseModel):
    """`headline` is the result's leading number, `amount` says how much data there is, and `method` which profile.

    Where no number leads, `instead` says why, and what can be quoted.
    """

    verdict: Verdict
    meaning: str
    headline: Quantity | None
    instead: str
    amount: str
    method: str
    checks: list[CheckLine]
    findings: list[Finding]
    advice: list[str]
    sections: list[Section]


def summarize(
    result: Result, view: View, *, reasons: Mapping[str, str] | None = None, most_left_out: int | None = 5
) -> Summary:
    """`reasons` are those that people gave for their exclusions, by index."""
    result = reworded(result, view)
    display, best = display_of(result, view), result.recommended
    headline = _headline(display)
    sections = [
        _folding(display),
        *display.sections(),
        *_landscape(display),
        _molecules(display),
        _budget(display),
        _profiles(display),
        section("The instrument", instrument_rows(result), background=True),
        section("Data", [*display.data(), count("Samples analysed", result.samples)], background=True),
        section("Left out", _left_out(display, reasons or {}, most_left_out), background=True),
    ]
    samples = f"{result.samples:,} samples" + (f" at {result.temperature:g} K" if result.temperature else "")
    return Summary(
        verdict=result.verdict,
        meaning=f"{_verdict_meaning(display, headline)} {_calibration_caveat(result)}".strip(),
        headline=headline,
        instead=_instead(result, headline, sections),
        amount="; ".join(filter(None, [display.amount(), samples])),
        method=f"{method_label(best.profile)} is the recommended profile. {best.reason or ''}" if best.profile else "",
        checks=[_check_line(check) for check in result.checks],
        findings=result.findings,
        advice=[_advice(step, headline) for step in result.advice],
        sections=[each for each in sections if each.rows],
    )


def result_figures(result: Result, view: View) -> list[Figure]:
    """Every figure that has something to show, in the order of reading."""
    profiles = profile_figures(result, view)
    own = display_of(result, view).figures()
    figures = [*profiles[:1], *own, instrument_figure(result), convergence(result, view), *profiles[1:]]
    return [figure for figure in figures if figure]


def by_code(findings: list[Finding]) -> list[list[Finding]]:
    """Findings of one code and severity together, so that a warning that is repeated can be said once."""
    groups: dict[tuple[str, str], list[Finding]] = {}
    for finding in findings:
        groups.setdefault((finding.code, finding.severity), []).append(finding)
    return list(groups.values())


def _advice(step: Advice, headline: Quantity | None) -> str:
    """The advice to stop quotes the statistical error, which must not pass for the whole."""
    has_total = step.code == STOP.code and headline and headline.total
    return step.message + (" The total interval is wider, and more data will hardly shrink it." if has_total else "")


def _check_line(check: Check) -> CheckLine:
    sign, words = _CHECK_STATES[check.state]
    return CheckLine(state=check.state, sign=sign, words=words, title=CHECK_TITLES[check.name], message=check.message)


def _calibration_caveat(result: Result) -> str:
    unchecked = any(check.name == "calibration" and check.state == "not_checked" for check in result.checks)
    if unchecked and result.verdict in ("provisional", "converged"):
        return "This assumes that the force is calibrated."
    return ""


def _verdict_meaning(display: Display[Any], headline: Quantity | None) -> str:
    result, unit = display.result, display.unit
    if own := display.verdict_meaning():
        return own
    if result.verdict == "waiting":
        return "Too little data for an estimate."
    if result.verdict == "unreliable":
        return "Numbers that the data do not support are withheld."
    target = display.scale * (result.target_precision or 0)
    if result.verdict == "converged":
        profile = result.profiles.get(result.recommended.profile or "")
        lagging = f" The profile is {profile.verdict}." if profile and profile.verdict != "converged" else ""
        return f"Within the target of ± {target:.2g} {unit}.{lagging}"
    if any(check.state == "failed" and check.name != "fluctuations" for check in result.checks):
        return "Not settled, because a check has failed."
    half_width = headline.half_width if headline and headline.unit == unit else None
    if half_width and half_width <= target:
        return f"Not settled yet, although this number is within the target of ± {target:.2g} {unit}."
    if half_width and f"{half_width:.2g}" == f"{target:.2g}":  # it is rounded so that it seems to meet the target
        digits = next((digits for digits in range(3, 9) if f"{half_width:.{digits}g}" != f"{target:.{digits}g}"), 9)
        return f"Not settled yet: ± {half_width:.{digits}g} is just over the target of ± {target:.{digits}g} {unit}."
    return f"Not settled yet. The target is ± {target:.2g} {unit}."


def _headline(display: Display[Any]) -> Quantity | None:
    """The leading number. A result that has only a profile gives that profile's precision in its place."""
    result = display.result
    if (leading := result.leading) is None:
        name = View().leading_profile(result)
        if name is None or {result.verdict, result.profiles[name].verdict} & {"waiting", "unreliable"}:
            return None
        return _profile_precision(display, result.profiles[name])
    notes = [_leading_note(display, leading.name), "95% interval" if leading.low is not None else "No interval yet"]
    which = f", molecule {result.molecule}" if len(result.molecules) > 1 and result.molecule is not None else ""
    note = f"{'. '.join(filter(None, notes))}, {leading.verdict}{which}"
    error = result.calibration_error
    if error and error.source == "assumed" and any(term.name == "calibration" for term in leading.budget):
        note += f". Calibration error assumed: {error.value:.0%}"
    scale, unit = _in_view(display, leading.unit)
    return quantity(leading.label, leading, unit, scale, note)


def _in_view(display: Display[Any], unit: str) -> tuple[float, str]:
    """The scale and the unit in which a number of the document is shown."""
    return (display.scale, display.unit) if unit == "kT" else (1.0, unit)


def _instead(result: Result, headline: Quantity | None, sections: list[Section]) -> str:
    if result.leading or result.verdict == "waiting":
        return ""
    if failed := [CHECK_TITLES[check.name].lower() for check in result.checks if check.state == "failed"]:
        why = f"the data fail the check of {', and of '.join(failed)}"
    elif any(finding.severity == "error" for finding in result.findings):
        why = "the error below spoils them"
    else:
        why = "the data show no two states with a barrier between them"
    rows = [row for each in sections if not each.background for row in each.rows]
    sound = {row.label: row.verdict for row in rows if row.verdict in ("converged", "provisional")}
    offers = [*(["the profile"] if headline else []), *(f'"{label}" ({verdict})' for label, verdict in sound.items())]
    offer = f"Quote {', '.join(offers[:_MOST_INSTEAD])} instead" if offers else "Nothing here can be quoted"
    return f"No number leads, because {why}. {offer}."


def _budget(display: Display[Any]) -> Section:
    """Each term of the leading number's total interval, and what it rests on."""
    leading, rows = display.result.leading, []
    if leading and len(leading.budget) > 1:
        scale, unit = _in_view(display, leading.unit)
        for term in leading.budget:
            size = scale * term.half_width
            value = f"± {rounded(size, decimals_for(size))}"
            rows.append(Quantity(label=f"{term.name.capitalize()} error", value=value, unit=unit, note=term.basis))
    return section("Budget of the total interval", rows, background=True)


def _leading_note(display: Display[Any], name: str) -> str:
    if name == "folding.delta_g0":
        return "Of the molecule alone"
    if name == "landscape.barrier_height" and (landscape := display.result.landscape):
        if not landscape.tilted:
            return "Above the first well, with no tilt"
        force = landscape.coexistence_force.value
        return f"Tilted by the coexistence force{'' if force is None else ' of ' + with_unit(force, display.force)}"
    return display.leading_note()


def _profile_precision(display: Display[Any], profile: Profile) -> Quantity | None:
    """Half the band's width, where it is widest within the profile's core."""
    x = floats(profile.x)
    low, high = profile.core or (min(profile.x), max(profile.x))
    half_widths = (floats(profile.high) - floats(profile.low))[(x >= low) & (x <= high)] / 2
    if not (half_widths > 0).any():
        return None
    note = f"The 95% band at its widest, from {with_unit(low)} to {with_unit(high, display.length)}"
    widest = display.scale * float(np.nanmax(half_widths))
    value = f"± {rounded(widest, 2 if widest < 1 else 1)}"
    return Quantity(label="Profile known to", value=value, unit=display.unit, note=note, half_width=widest)


def _folding(display: Display[Any]) -> Section:
    if (folding := display.result.folding) is None:
        return section("Folding", [])
    energy = (display.scale, display.unit)
    rows = [named_quantity(name, each, energy, each.verdict) for name, each in known_folding(folding).items()]
    if folding.delta_g0 is None and folding.chain is None and (folding.coexistence_force.value or 0) > 0:
        note = f"Set {display.view.spelling('chain')} to what unfolding releases, such as ssDNA,bases=44."
        rows.append(Quantity(label=naming("delta_g0").label, value="Needs the chain", note=note))
    if chain := folding.chain:
        if folding.delta_g0 is None:
            rows.insert(0, Quantity(label=naming("delta_g0").label, value=WITHHELD, note="unreliable"))
        lengths = {
            "contour": chain.contour_length,
            "persistence": chain.persistence_length,
            "folded": chain.folded_length,
        }
        listed = ", ".join(f"{name} length {length:.4g} nm" for name, length in lengths.items())
        rows.append(Quantity(label="Chain", note=f"{listed} ({chain.source or 'as given in the settings'})"))
    return section("Folding", rows)


def _landscape(display: Display[Any]) -> Iterator[Section]:
    result, scale, unit = display.result, display.scale, display.unit
    if (landscape := result.landscape) is None:
        return
    caveat = Quantity(label="Barrier", value=WITHHELD, note=landscape.withheld) if landscape.withheld else None
    change, linkers = result.linker_change, None
    if not caveat and change and change.barrier_if_softer is not None and change.barrier_if_stiffer is not None:
        moves = f"{signed(scale * change.barrier_if_softer)}, {signed(scale * change.barrier_if_stiffer)}"
        note = f"if they are {100 * change.stiffness_change:.3g}% softer, stiffer; included above"
        linkers = Quantity(label="Change with the linkers", value=moves, unit=unit, note=note)
    rows = [
        quantity("Coexistence force", landscape.coexistence_force, display.force) if landscape.tilted else None,
        caveat,
        quantity("Barrier height", landscape.barrier_height, unit, scale),
        linkers,
        quantity("Distance to barrier", landscape.barrier_distance, display.length),
        quantity("Folded well", landscape.folded, display.length),
        quantity("Unfolded well", landscape.unfolded, display.length),
    ]
    if landscape.verdict == "unreliable":
        rows = [caveat or Quantity(label="Wells and barrier", value=WITHHELD, note="unreliable")]
    subject = "The molecule alone" if landscape.profile == "molecule" else "Two states"
    own_verdict = "" if landscape.verdict == result.verdict else f" ({landscape.verdict})"
    yield section(f"{subject}, {'at coexistence' if landscape.tilted else 'with no tilt'}{own_verdict}", rows)


def _molecules(display: Display[Any]) -> Section:
    result, rows = display.result, []
    for row in result.molecules if len(result.molecules) > 1 else []:
        label = f"Molecule {row.index}" + (" (described here)" if row.index == result.molecule else "")
        over = f", trap {with_unit(row.range[0])} to {with_unit(row.range[1], display.length)}" if row.range else ""
        note = f"{row.pulls.in_words()}{over}; {row.delta_f.verdict}"
        known = quantity(label, row.delta_f, display.unit, display.scale, note)
        rows.append(known or Quantity(label=label, value="–", note=note))
    return section("Molecules in this run, and ΔF of each with its handles and trap", rows)


def _profiles(display: Display[Any]) -> Section:
    rows = []
    for name, profile in display.result.profiles.items():
        known = [x for x, energy in zip(profile.x, profile.energy, strict=True) if energy is not None]
        extent = f"{with_unit(known[0])} to {with_unit(known[-1], display.length)}" if known else "(empty)"
        label = f"{method_label(name)} ({name})"
        rows.append(Quantity(label=label, value=f"{profile.coordinate} {extent}", note=profile.verdict))
    return section("Profiles", rows, background=True)


def _left_out(display: Display[Any], reasons: Mapping[str, str], most: int | None) -> Iterator[Quantity]:
    excluded = [row for row in display.detail.segments() if row.excluded]
    listed, reading = excluded[:most], display.result.reading
    files = [None] * len(listed)
    if reading and reading.file_count > 1:
        files = reading.file_names([getattr(row, "segment", None) for row in listed])
    for row, file in zip(listed, files, strict=True):
        label = f"{display.noun.capitalize()} {row.index}" + (f" ({file})" if file else "")
        yield Quantity(label=label, note=reasons.get(str(row.index)) or row.reason or "")
    if listed and (more := len(excluded) - len(listed)):
        yield Quantity(label=f"And {more:,} more", note="The report and the result document list them.")
