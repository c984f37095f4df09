"""A summary as HTML, for the notebook and the report. All text is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape

from ..protocol.result import Result
from .summary import Summary

# Notebooks strip style sheets, so what matters is styled in place.
_VERDICTS = {
    "waiting": ("…", "#5b6470"),
    "provisional": ("◐", "#8a5a00"),
    "converged": ("✓", "#00714f"),
    "unreliable": ("✕", "#b3380b"),
}


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(str(c))}</{tag}>' for c in cells) + "</tr>"

    head = f"<thead>{row(header, 'th')}</thead>" if header else ""
    return f"<table>{head}<tbody>{''.join(row(cells, 'td') for cells in rows)}</tbody></table>"


def lead(result: Result, summary: Summary) -> str:
    """The verdict, the number to quote, the findings and the advice."""
    sign, colour = _VERDICTS[summary.verdict]
    badge = f"background:{colour};color:#fff;padding:.25em .7em;border-radius:.35em;font-size:1.2em;margin-right:.4em"
    parts = [f'<p><b style="{badge}">{sign} {summary.verdict.capitalize()}</b> {escape(summary.meaning)}</p>']
    if headline := summary.headline:
        parts.append(
            f'<p>{escape(headline.label)}<br><b style="font-size:2em;line-height:1.3">{escape(str(headline))}</b>'
            f"<br><small>{escape(headline.note)}</small></p>"
        )
    notes = [(finding.severity.capitalize(), finding.message) for finding in result.findings]
    notes += [("Advice", advice.message) for advice in result.advice]
    if notes:
        parts.append("<ul>" + "".join(f"<li><b>{kind}:</b> {escape(text)}</li>" for kind, text in notes) + "</ul>")
    return "".join(parts)


def numbers(summary: Summary) -> str:
    groups = summary.groups | ({"ΔF by each method": summary.estimates} if summary.estimates else {})
    return "".join(
        f"<div><h4>{escape(title)}</h4>{table((row.label, row, row.note) for row in rows)}</div>"
        for title, rows in groups.items()
    )
