"""A summary as HTML, for the notebook and the report. All text is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape

from ..protocol.estimate import Verdict
from ..protocol.findings import Finding
from .summary import CheckLine, Summary, by_code

# Notebooks strip style sheets, so what matters is styled in place.
_VERDICT_BADGES = {
    "waiting": ("…", "#5b6470"),
    "provisional": ("◐", "#8a5a00"),
    "converged": ("✓", "#00714f"),
    "unreliable": ("✕", "#b3380b"),
}
_CHECK_COLOURS = {"passed": "#00714f", "failed": "#b3380b", "not_checked": "#5b6470"}


def html_table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    head = f"<thead>{_row(header, 'th')}</thead>" if header else ""
    body = "".join(_row(cells, "td") for cells in rows)
    return f"<table>{head}<tbody>{body}</tbody></table>"


def _row(cells: Sequence[object], tag: str) -> str:
    inside = "".join(f'<{tag} style="text-align:left">{escape(str(cell))}</{tag}>' for cell in cells)
    return f"<tr>{inside}</tr>"


def verdict_html(verdict: Verdict, meaning: str) -> str:
    sign, colour = _VERDICT_BADGES[verdict]
    badge = f"background:{colour};color:#fff;padding:.25em .7em;border-radius:.35em;font-size:1.2em;margin-right:.4em"
    return f'<p><b style="{badge}">{sign} {verdict.capitalize()}</b> {escape(meaning)}</p>'


def lead_html(summary: Summary) -> str:
    """The verdict, the number to quote, the checks, the findings and the advice."""
    parts = [verdict_html(summary.verdict, summary.meaning)]
    if headline := summary.headline:
        total = f"<br>{escape(headline.total)}" if headline.total else ""
        parts.append(
            f'<p>{escape(headline.label)}<br><b style="font-size:2em;line-height:1.3">{escape(str(headline))}</b>'
            f"{total}<br><small>{escape(headline.note)}</small></p>"
        )
    if summary.instead:
        parts.append(f"<p>{escape(summary.instead)}</p>")
    if summary.checks:
        parts.append(f'<table aria-label="Checks"><tbody>{"".join(map(_check_row, summary.checks))}</tbody></table>')
    items = [*map(_findings_item, by_code(summary.findings))]
    items += [f"<li><b>Advice:</b> {escape(advice)}</li>" for advice in summary.advice]
    return "".join([*parts, f"<ul>{''.join(items)}</ul>" if items else ""])


def _findings_item(group: list[Finding]) -> str:
    first, *others = group
    listed = "".join(f"<p>{escape(other.message)}</p>" for other in others)
    more = f"<details><summary>{len(others)} more like it</summary>{listed}</details>" if others else ""
    return f"<li><b>{first.severity.capitalize()}:</b> {escape(first.message)}{more}</li>"


def _check_row(check: CheckLine) -> str:
    badge = f"background:{_CHECK_COLOURS[check.state]};color:#fff;padding:.1em .5em;border-radius:.3em"
    state = f'<b style="{badge};white-space:nowrap">{check.sign} {check.words}</b>'
    cells = (state, escape(check.title), escape(check.message))
    return "<tr>" + "".join(f'<td style="text-align:left">{cell}</td>' for cell in cells) + "</tr>"


def numbers_html(summary: Summary) -> str:
    """A table for each section."""
    tables = ((each.title, html_table((row.label, row, row.note) for row in each.rows)) for each in summary.sections)
    return "".join(f"<div><h4>{escape(title)}</h4>{table}</div>" for title, table in tables)
