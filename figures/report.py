"""One self-contained HTML page about a run."""

import base64
import hashlib
import json
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from html import escape
from pathlib import Path
from typing import Any

from ..protocol.messages import Start
from ..protocol.protocols import PROTOCOLS
from ..protocol.result import Result
from ..protocol.version import VERSION
from .display import display_of
from .markup import html_table, lead_html, numbers_html
from .papers import papers_for
from .plotly_js import plotly_script
from .reading import not_from_reading, reading_html
from .style import Figure
from .summary import result_figures, summarize
from .view import View, method_label

# Plotly offers by default to upload a figure to its cloud; a lab's data stay in the lab.
_DRAW_SCRIPT = """
for (const figure of JSON.parse(document.getElementById("figures").textContent)) {
  Plotly.newPlot(figure.name, figure.data, figure.layout, {
    responsive: true, displaylogo: false, showSendToCloud: false,
    modeBarButtonsToRemove: ["select2d", "lasso2d"],
    toImageButtonOptions: {format: "svg", filename: figure.name},
  });
}
"""


def render_report(
    result: Result, start: Start | None, title: str, view: View | None = None, reasons: Mapping[str, str] | None = None
) -> str:
    """The page, to be saved as UTF-8. It needs no network, and its own policy forbids it any.

    `reasons` are those that people gave for their exclusions, by index.
    """
    view = view or View()
    summary, figures = summarize(result, view, reasons=reasons, most_left_out=None), result_figures(result, view)
    summary.findings = not_from_reading(summary.findings, result.reading)
    body = [
        reading_html(result.reading),
        lead_html(summary),
        figures_html(figures),
        f"<h2>Numbers</h2><p>{escape(summary.method)} Intervals are 95%.</p>",
        f'<div class="numbers">{numbers_html(summary)}</div>',
        _settings(result, start),
        _papers(result),
    ]
    return page_html(title, body, figures)


def page_html(title: str, body: list[str], figures: list[Figure]) -> str:
    """A whole page round the HTML in `body`, with the script that draws `figures`."""
    scripts = [plotly_script().read_text(encoding="utf-8"), _DRAW_SCRIPT] if figures else [_DRAW_SCRIPT]
    hashes = " ".join(map(_policy_hash, scripts))
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; script-src {hashes}"
    drawn = json.dumps([figure.model_dump(mode="json") for figure in figures]).replace("<", "\\u003c")
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"<title>{escape(title)} · Workscape</title>",
        f"<style>{Path(__file__).with_name('report.css').read_text(encoding='utf-8')}</style></head><body>",
        f"<h1>{escape(title)}</h1>",
        f'<p class="quiet">Workscape {escape(VERSION)}, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC</p>',
        *body,
        f'<script type="application/json" id="figures">{drawn}</script>',
        *(f"<script>{script}</script>" for script in scripts),
        "</body></html>",
    ]
    # A file name or a message may hold half of a surrogate pair, which no encoding can write.
    return "\n".join(parts).encode("utf-8", "replace").decode("utf-8")


def _policy_hash(script: str) -> str:
    """What lets this script, and no other, run under the page's policy."""
    digest = hashlib.sha256(script.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"


def figures_html(figures: list[Figure]) -> str:
    return f'<div class="figures">{"".join(map(_figure, figures))}</div>'


def _figure(figure: Figure) -> str:
    hint = " Click the legend for other methods." if figure.overlays.keys() - {"exact"} else ""
    return (
        f'<figure><h2>{escape(figure.title)}</h2><div class="plot" id="{figure.name}"></div>'
        f"<figcaption>{escape(figure.caption)}{hint}</figcaption></figure>"
    )


def _settings(result: Result, start: Start | None) -> str:
    given: dict[str, Any] = {"protocol": result.protocol, "temperature": result.temperature}
    if start:
        given = start.model_dump(include={"protocol", "temperature", "stiffness", "sample_rate", "units"})
        given |= start.settings.model_dump(include=set(PROTOCOLS[start.protocol].settings.model_fields))
    rows = [(key, value) for key, value in _flattened(given) if value not in ("null", "[]")]
    rows += display_of(result).chosen_settings().items()
    note = "Temperature is in K, the sample rate in Hz and the target in kT; the rest are in the run's own units."
    page = f'<h2>Settings</h2><p class="quiet">{note}</p>{html_table(rows)}'
    if start and start.metadata:
        page += f"<h2>Metadata</h2>{html_table(_flattened(start.metadata))}"
    return page


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
            yield f"{prefix}{key}", text


def _papers(result: Result) -> str:
    items = [
        f'<li>{escape(paper)} <span class="quiet">For: {escape("; ".join(map(method_label, methods)))}.</span></li>'
        for paper, methods in papers_for(result).items()
    ]
    return f"<h2>Papers to cite</h2><ul>{''.join(items)}</ul>" if items else ""
