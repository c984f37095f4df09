"""A result's summary, laid out as text for a terminal."""

import math
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import replace

from ..protocol.estimate import Interval
from ..protocol.findings import Finding
from ..protocol.reading import Reading
from ..protocol.result import Result
from ..protocol.wording import Term, counted
from .numbers import WHOLE_SYSTEM, Quantity, interval_text
from .reading import assumed_units, not_from_reading, reading_lines
from .summary import Summary, by_code, summarize
from .view import View, as_option, option_example

_LINE_WIDTH = 100  # characters
_LABEL_WIDTH, _NUMBER_WIDTH = 36, 34
_PRINTED_POINTS = 11  # of the recommended profile
_MOST_IN_BRIEF = 3  # findings
_PLAIN_SIGNS = str.maketrans({"−": "-", "–": "-", "\N{NO-BREAK SPACE}": " "})  # so that a script can read the numbers


def brief_text(result: Result, view: View | None = None) -> str:
    """About ten lines: the verdict, the number to quote, what stands in its way and what to do."""
    summary = summarize(result, replace(view or View(), spelling=as_option))
    groups = by_code(summary.findings)
    obstacles = [group for group in groups if group[0].severity != "info"][:_MOST_IN_BRIEF]
    # A remark that asks for a setting says how to get more out of the same data.
    offers = [group[0] for group in groups if group[0].severity == "info" and group[0].asks_for][:1]
    steps = [*summary.advice[:2], *map(_with_options, [] if obstacles else offers)]
    lines = [*_lead(summary), *(wrapped(line, "") for line in assumed_units(result.reading))]
    for first, *others in obstacles:
        more = f" ({len(others)} more like it)" if others else ""
        lines.append(wrapped(f"{first.severity.capitalize()}: {_with_options(first)}{more}", ""))
    if not obstacles:
        lines += [wrapped(f"Failed: {check.message}", "") for check in summary.checks if check.state == "failed"]
    lines += [wrapped(f"Advice: {step}", "") for step in steps]
    unsaid = sum(group[0].severity != "info" for group in groups) - len(obstacles)
    more = f"{counted(unsaid, 'more warning')}. " if unsaid else ""
    return "\n".join([*lines, f"{more}--verbose prints every number and check, and --report FILE.html draws them."])


def result_as_text(result: Result, view: View | None = None) -> str:
    """What was read; the verdict, the number to quote, checks, findings and advice; then every section."""
    view = replace(view or View(), spelling=as_option)
    summary, profile = summarize(result, view), view.profile or result.recommended.profile
    findings = not_from_reading(summary.findings, result.reading)
    above = dict.fromkeys(f"{each.severity} ({each.code})" for each in summary.findings if each not in findings)
    see_above = [wrapped(f"{kind}: see under Read.") for kind in above]
    parts = [
        ("Read", map(wrapped, reading_lines(result.reading))),
        ("", [*_lead(summary), *([wrapped(summary.method, "")] if summary.method else [])]),
        ("Checks", _checks(summary)),
        ("Findings", [*(line for group in by_code(findings) for line in _findings(group)), *see_above]),
        ("Advice", map(wrapped, summary.advice)),
        *((section.title, map(row_text, section.rows)) for section in summary.sections),
        (f"Profile {profile}", _points(result, profile, view)),
    ]
    bodies = [(title, "\n".join(lines)) for title, lines in parts]
    return "\n\n".join(f"{title}\n{body}".strip("\n") for title, body in bodies if body)


def print_notes(reading: Reading | None) -> None:
    """What was read, on standard error."""
    for line in reading_lines(reading):
        print(wrapped(line, indent=""), file=sys.stderr)


def wrapped(text: str, indent: str = "  ", hanging: int | None = None) -> str:
    """`hanging` is the indent of every line but the first, in characters."""
    printable = "".join(sign if sign.isprintable() else " " for sign in text.translate(_PLAIN_SIGNS))
    later = " " * (len(indent) + 2 if hanging is None else hanging)
    return textwrap.fill(printable, _LINE_WIDTH, initial_indent=indent, subsequent_indent=later, break_on_hyphens=False)


def row_text(row: Quantity) -> str:
    if not row.value:
        return wrapped(f"{row.label}: {row.note}")
    number = f"{row.label:<{_LABEL_WIDTH - 1}} {row.with_ends or row!s:<{_NUMBER_WIDTH - 1}}"
    if len(f"  {number} {row.note}") <= _LINE_WIDTH:
        return wrapped(f"{number} {row.note}")
    return "\n".join(filter(None, [wrapped(number), wrapped(row.note, "    ", hanging=4)]))


def _lead(summary: Summary) -> Iterator[str]:
    yield wrapped(f"Verdict: {summary.verdict}. {summary.meaning}", "")
    if headline := summary.headline:
        yield wrapped(f"{headline.label}: {headline.with_ends or headline}", "")
        yield from [wrapped(headline.total)] if headline.total else []
        yield wrapped(f"{headline.note}.")
    if summary.instead:
        yield wrapped(summary.instead, "")
    yield wrapped(f"Data: {summary.amount}", "")


def _checks(summary: Summary) -> Iterator[str]:
    for check in summary.checks:
        state = check.words.upper() if check.state == "failed" else check.words.lower()
        yield wrapped(f"{state:<13}{check.title}: {check.message}", hanging=17)


def _findings(group: list[Finding]) -> Iterator[str]:
    first, *others = group
    yield wrapped(f"{first.severity} ({first.code}): {_with_options(first)}")
    yield from (wrapped(f"Also: {other.message}", "    ") for other in others)


def _with_options(finding: Finding) -> str:
    """The message, and the options that answer it where it does not name them itself."""
    named = {part.setting or part.option for part in finding.parts if isinstance(part, Term)}
    ready = {
        key: as_option(key) + ("" if value is True else f" {value}") for key, value in (finding.settings or {}).items()
    }
    options = [
        text
        for key, text in (ready | {key: option_example(key) for key in finding.asks_for}).items()
        if key not in named
    ]
    return finding.message + (f" See {', '.join(options)}." if options else "")


def _points(result: Result, name: str | None, view: View) -> Iterator[str]:
    """A terminal's stand-in for the figure of a profile."""
    profile = result.profiles.get(name or "")
    if profile is None or profile.verdict == "unreliable":
        return
    if not (known := [index for index, energy in enumerate(profile.energy) if energy is not None]):
        return
    low, high = profile.core or (-math.inf, math.inf)
    known = [index for index in known if low <= profile.x[index] <= high] or known
    (scale, unit), heading = view.energy(result), f"x ({result.units.length})"
    if profile.coordinate == "trap":
        yield f"  Of {WHOLE_SYSTEM}"
    yield f"  {heading:>12}  G ({unit}), zero at {profile.reference or 0:.5g}; --profile-csv writes every point"
    evenly_spread = {round(step * (len(known) - 1) / (_PRINTED_POINTS - 1)) for step in range(_PRINTED_POINTS)}
    for index in (known[place] for place in sorted(evenly_spread)):
        value, low, high = (
            (each := curve[index]) and scale * each for curve in (profile.energy, profile.low, profile.high)
        )
        yield f"  {profile.x[index]:>12.5g}  {interval_text(Interval(value=value, low=low, high=high))}"
