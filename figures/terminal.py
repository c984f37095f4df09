"""A result document as text for a terminal."""

import math
import sys
import textwrap
from collections.abc import Iterator

from ..protocol.estimate import Interval, Profile
from ..protocol.findings import Finding
from ..protocol.reading import Reading
from ..protocol.result import Result
from ..protocol.wording import counted
from .checks import calibration_caveat, check_lines
from .folding import SHIFTS_TITLE, WHOLE_SYSTEM, chain_in_words, needs_chain
from .hopping import state_rows, states_title
from .messages import as_option, options_for, reworded
from .molecules import known_folding, molecule_label, naming, pull_counts, several_molecules
from .reading import pull_files, reading_lines
from .rips import few_rips, first_rip_forces, rip_sizes
from .view import View

_VERDICT_MEANINGS = {
    "waiting": "too little data for an estimate",
    "provisional": "not yet certain to the target precision",
    "converged": "within the target precision",
    "unreliable": "an assumption is broken, so do not quote these numbers",
}
_PRINTED_POINTS = 11  # of the recommended profile
_MOST_EXCLUDED_LISTED = 5
_LINE_WIDTH = 100  # characters
_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 6


def result_as_text(result: Result, view: View | None = None) -> str:
    """What was read; the verdict, the estimate to quote, checks, findings and advice; then the details."""
    view = view or View()
    result = reworded(result, view, as_option)
    shown_profile = view.profile or result.recommended.profile
    sections = {
        "Read": map(wrapped, reading_lines(result.reading)),
        "": _headline(result, view),
        "Checks": _checks(result),
        "Findings": map(_finding, result.findings),
        "Advice": (wrapped(advice.message) for advice in result.advice),
        "Folding (95% interval)": _folding(result, view),
        SHIFTS_TITLE: _shifts(result, view),
        "Rips (95% interval)": _rips(result),
        "Barrier at zero force, by Dudko, Hummer and Szabo (95% interval)": _barrier_from_rates(result, view),
        f"{states_title(result.hopping)} (95% interval)": _states(result),
        "Molecules (the setting molecule chooses which is described)": _molecules(result, view),
        f"Free-energy difference ({view.unit}, 95% interval), of {WHOLE_SYSTEM}": (
            f"  {name:<20}{_energy_text(estimate, result, view, ''):<34}{estimate.verdict}"
            for name, estimate in result.delta_f.items()
            if not (result.pulling and result.pulling.along == "extension")
        ),
        "Profiles": (
            f"  {name:<20}{_extent(profile, result):<52}{profile.verdict}" for name, profile in result.profiles.items()
        ),
        f"Profile {shown_profile}": _points(result, shown_profile, view),
        "Two-state landscape": _landscape(result, view),
        "Excluded": _excluded(result),
    }
    bodies = {title: "\n".join(lines) for title, lines in sections.items()}
    return "\n\n".join(f"{title}\n{body}".strip("\n") for title, body in bodies.items() if body)


def print_notes(reading: Reading | None) -> None:
    """What was read, on standard error."""
    for line in reading_lines(reading):
        print(wrapped(line, indent=""), file=sys.stderr)


def wrapped(text: str, indent: str = "  ") -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(
        printable, _LINE_WIDTH, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False
    )


def _headline(result: Result, view: View) -> Iterator[str]:
    recommended = result.recommended
    verdict = f"Verdict: {result.verdict} ({_VERDICT_MEANINGS[result.verdict]})"
    if result.verdict == "provisional" and result.pulling and result.pulling.along == "extension":
        verdict = "Verdict: provisional (rips only, since a free energy needs the stiffness)"
    yield f"{verdict}. {caveat}" if (caveat := calibration_caveat(result)) else verdict
    if result.verdict != "waiting":
        yield from _leading_numbers(result, view)
    if profile := result.profiles.get(recommended.profile or ""):
        yield f"Recommended profile: {recommended.profile}, along {_extent(profile, result)}"
    if recommended.reason:
        yield wrapped(recommended.reason)
    amount = ""
    if result.pulls and result.protocol == "pulling":
        pulls = result.pulls
        amount = f"{pulls.forward} forward and {pulls.reverse} reverse pulls, {pulls.excluded} excluded; "
    elif result.umbrella:
        windows = result.umbrella.windows
        amount = f"{counted(len(windows), 'window')}, {sum(window.excluded for window in windows)} of them excluded; "
    elif clamp := result.clamp_release:
        releases, positions = counted(clamp.releases, "release"), counted(len(clamp.clamps), "position")
        amount = f"{releases} from {positions}, {clamp.excluded} excluded; "
    elif result.hopping:
        holds = result.hopping.holds
        amount = f"{counted(len(holds), 'hold')}, {sum(hold.excluded for hold in holds)} excluded; "
    yield f"Data: {amount}{counted(result.samples, 'sample')} at {result.temperature:g} K"


def _leading_numbers(result: Result, view: View) -> Iterator[str]:
    recommended = result.recommended
    if delta_g0 := known_folding(result.folding).get("delta_g0"):
        yield f"{naming('delta_g0').label}: {_energy_text(delta_g0, result, view)}, {delta_g0.verdict}"
    if (estimate := result.delta_f.get(recommended.delta_f or "")) and estimate.value is not None:
        span = result.pulling.range if result.pulling else None
        over = f", over trap {span[0]:.6g} to {span[1]:.6g} {result.units.length}" if span else ""
        yield f"Free-energy difference: {_energy_text(estimate, result, view)} by {recommended.delta_f}{over}"
        yield f"  That is of {WHOLE_SYSTEM}, and depends on the range."


def _finding(finding: Finding) -> str:
    options = [option for option in options_for(finding) if option.split()[0] not in finding.message]
    hint = f" See {', '.join(options)}." if options else ""
    return wrapped(f"{finding.severity} ({finding.code}): {finding.message}{hint}")


def _checks(result: Result) -> Iterator[str]:
    for check in check_lines(result):
        state = f"  {check.words.upper() if check.state == 'failed' else check.words.lower():<13}"
        text = wrapped(f"{check.title}: {check.message}", indent=" " * len(state))
        yield state + text.lstrip()


def _folding(result: Result, view: View) -> Iterator[str]:
    for name, estimate in known_folding(result.folding).items():
        label, unit = naming(name)
        text = _energy_text(estimate, result, view, unit) if unit else interval_text(estimate)
        yield f"  {label:<36}{text:<36}{estimate.verdict}"
    if needs_chain(result.folding):
        yield f"  {naming('delta_g0').label:<36}needs --chain, such as --chain ssDNA,bases=44"
    if chain := chain_in_words(result.folding):
        yield wrapped(f"Chain: {chain}")


def _shifts(result: Result, view: View) -> Iterator[str]:
    scale, unit = view.energy(result)
    for each in result.folding.sensitivities if result.folding else []:
        yield f"  {f'With {each.change}':<36}{scale * each.shift:+.2f} {unit}"


def _rips(result: Result) -> Iterator[str]:
    """The mean forces, and each rip where there are few."""
    force, length = result.units.force, result.units.length
    for name, forces in first_rip_forces(result).items():
        label = f"First {name}, mean of {forces.pulls}"
        yield f"  {label:<36}{interval_text(forces.mean, f' {force}'):<36}{forces.mean.verdict}"
        if forces.caveat:
            yield wrapped(forces.caveat, indent="    ")
    if first_rip_forces(result) and not few_rips(result):
        yield "  --rips-csv lists each rip"
    for index, rip in few_rips(result):
        sizes = ", ".join(f"{name} {interval_text(size, f' {length}')}" for name, size in rip_sizes(rip).items())
        yield f"  pull {index} {rip.kind}s at {rip.force:.2f} ± {rip.force_error or 0:.2f} {force}: {sizes}"


def _barrier_from_rates(result: Result, view: View) -> Iterator[str]:
    if result.pulling and result.pulling.rates and (barrier := result.pulling.rates.barrier):
        yield f"  {'Height':<36}{_energy_text(barrier.height, result, view)}"
        yield f"  {'Distance':<36}{interval_text(barrier.distance, f' {result.units.length}')}"
        yield f"  {'Unfolding rate, log10 of 1/s':<36}{interval_text(barrier.log10_rate)}"


def _states(result: Result) -> Iterator[str]:
    for row in state_rows(result):
        text = "withheld" if row.estimate.value is None else interval_text(row.estimate, f" {row.unit}".rstrip())
        yield f"  {row.label:<20}{text:<36}{row.note}"


def _molecules(result: Result, view: View) -> Iterator[str]:
    for row in several_molecules(result):
        yield f"  {molecule_label(result, row)}: {pull_counts(row)}"
        if row.delta_f.value is not None:
            over = f", over trap {row.range[0]:.6g} to {row.range[1]:.6g} {result.units.length}" if row.range else ""
            yield f"    {_energy_text(row.delta_f, result, view)} with handles and trap{over}, {row.delta_f.verdict}"


def _energy_text(interval: Interval, result: Result, view: View, unit: str = "kT") -> str:
    """An energy, whose `unit` is kT or is not to be printed, in the view's unit. Any other quantity stays as it is."""
    if unit not in ("kT", ""):
        return interval_text(interval, f" {unit}")
    scale, shown_unit = view.energy(result)
    ends = {name: getattr(interval, name) for name in ("value", "low", "high")}
    scaled = Interval(**{name: value and scale * value for name, value in ends.items()})
    return interval_text(scaled, unit and f" {shown_unit}")


def interval_text(interval: Interval, unit: str = "") -> str:
    """With two decimals, or enough to show the interval's width."""
    value, low, high = interval.value, interval.low, interval.high
    if value is None:
        return "unknown"
    if low is None or high is None:
        return f"{value:.2f}{unit} (no interval)"
    decimals = _FEWEST_DECIMALS
    if high > low:
        for_two_digits = 1 - math.floor(math.log10(high - low))
        decimals = min(_MOST_DECIMALS, max(_FEWEST_DECIMALS, for_two_digits))
    return f"{value:.{decimals}f}{unit} ({low:.{decimals}f} to {high:.{decimals}f})"


def _known_indices(profile: Profile) -> list[int]:
    return [index for index, energy in enumerate(profile.energy) if energy is not None]


def _extent(profile: Profile, result: Result) -> str:
    if not (known := _known_indices(profile)):
        return f"{profile.coordinate}, empty"
    return f"{profile.coordinate} {profile.x[known[0]]:.5g} to {profile.x[known[-1]]:.5g} {result.units.length}"


def _points(result: Result, name: str | None, view: View) -> Iterator[str]:
    profile = result.profiles.get(name or "")
    if profile is None or not (known := _known_indices(profile)):
        return
    low, high = profile.core or (-math.inf, math.inf)
    known = [index for index in known if low <= profile.x[index] <= high] or known
    if profile.coordinate == "trap":
        yield f"  Of {WHOLE_SYSTEM}"
    heading = f"x ({result.units.length})"
    yield f"  {heading:>12}  G ({view.unit}), zero at {profile.reference or 0:.5g}; --profile-csv writes every point"
    evenly_spread = {round(step * (len(known) - 1) / (_PRINTED_POINTS - 1)) for step in range(_PRINTED_POINTS)}
    for place in sorted(evenly_spread):
        index = known[place]
        point = Interval(value=profile.energy[index], low=profile.low[index], high=profile.high[index])
        yield f"  {profile.x[index]:>12.5g}  {_energy_text(point, result, view, '')}"


def _landscape(result: Result, view: View) -> Iterator[str]:
    if (landscape := result.landscape) is None:
        return
    length, force = result.units.length, result.units.force
    rows = {
        "coexistence force": (landscape.coexistence_force, force),
        "folded well": (landscape.folded, length),
        "unfolded well": (landscape.unfolded, length),
        "barrier height": (landscape.barrier_height, "kT"),
        "barrier distance": (landscape.barrier_distance, length),
    }
    yield f"  from {landscape.profile}, {landscape.verdict}"
    for name, (interval, unit) in rows.items():
        if not (landscape.withheld and name.startswith("barrier")):
            yield f"  {name:<20}{_energy_text(interval, result, view, unit)}"
    if landscape.withheld:
        yield wrapped(f"The barrier is withheld. {landscape.withheld}")


def _excluded(result: Result) -> Iterator[str]:
    if result.pulling:
        kind, rows = "pull", result.pulling.table
    elif result.umbrella:
        kind, rows = "window", result.umbrella.windows
    elif result.hopping:
        kind, rows = "hold", result.hopping.holds
    else:
        return
    excluded = [row for row in rows if row.excluded]
    files = pull_files(result)
    for row in excluded[:_MOST_EXCLUDED_LISTED]:
        yield wrapped(f"{kind} {row.index}{files.get(row.index, '')}: {row.reason}")
    if len(excluded) > _MOST_EXCLUDED_LISTED:
        yield f"  and {len(excluded) - _MOST_EXCLUDED_LISTED} more, which --json lists"
