"""A pooled document in words and tables, for a terminal, a notebook, the dashboard and a report."""

from html import escape

from ...protocol.estimate import Interval
from ...protocol.folding import naming
from ...protocol.pooled import LeftOut, Pooled, PooledEstimate
from ...protocol.wording import counted
from ..comparison import Row, SideBySide
from ..markup import html_table, verdict_html
from ..numbers import interval_text, named_quantity, total_text
from ..report import figures_html, page_html
from ..terminal import wrapped
from .plots import pooled_figures

_IN_KT = (1.0, "kT")


def pooled_as_text(pooled: Pooled) -> str:
    means, each = [], []
    for name, estimate in pooled.estimates().items():
        label, unit = naming(name)
        means.append(f"  {label:<36}{interval_text(estimate, f' {unit}'):<36}{estimate.verdict}")
        means += [wrapped(total, "    ")] if (total := total_text(estimate, unit)) else []
        means.append(f"    {_spread(name, estimate)}")
    for molecule in pooled.molecules:
        each.append(wrapped(molecule.name))
        for name, estimate in (molecule.folding | molecule.barrier).items():
            label, unit = naming(name)
            each.append(f"    {label:<34}{interval_text(estimate, f' {unit}'):<36}{estimate.verdict}")
    sections = {
        "": [f"Verdict: {pooled.verdict}", wrapped(_meaning(pooled))],
        "Pooled (95% interval)": means,
        "Findings": [wrapped(f"{note.severity} ({note.code}): {note.message}") for note in pooled.findings],
        "Left out": [wrapped(f"{_what(row)}: {row.reason}") for row in pooled.left_out],
        "Molecules": each,
    }
    return "\n\n".join("\n".join([title, *lines]).strip("\n") for title, lines in sections.items() if lines)


def pooled_html(pooled: Pooled) -> str:
    """The verdict, the means, the findings and what was left out."""
    means = [
        (naming(name).label, _number(name, estimate), f"{estimate.verdict}; {_spread(name, estimate)}")
        for name, estimate in pooled.estimates().items()
    ]
    if pooled.leading and (total := total_text(pooled.estimates()[pooled.leading], naming(pooled.leading).unit)):
        means.insert(1, ("", total, ""))
    notes = [(finding.severity.capitalize(), finding.message) for finding in pooled.findings]
    notes += [("Left out", f"{_what(row)}: {row.reason}") for row in pooled.left_out]
    items = "".join(f"<li><b>{kind}:</b> {escape(text)}</li>" for kind, text in notes)
    return f"{verdict_html(pooled.verdict, _meaning(pooled))}{html_table(means)}<ul>{items}</ul>"


def pooled_side_by_side(pooled: Pooled) -> SideBySide:
    """The means in the first column, and then each molecule."""
    rows = []
    for name, mean in pooled.estimates().items():
        own = [(molecule.folding | molecule.barrier).get(name) for molecule in pooled.molecules]
        cells = [named_quantity(name, mean, _IN_KT, f"{mean.verdict}; {_spread(name, mean)}")]
        cells += [estimate and named_quantity(name, estimate, _IN_KT, estimate.verdict) for estimate in own]
        rows.append(Row(label=naming(name).label, cells=cells))
    notes = [(finding.severity.capitalize(), finding.message) for finding in pooled.findings]
    return SideBySide(
        verdict=pooled.verdict,
        meaning=_meaning(pooled),
        columns=["Pooled", *(molecule.name for molecule in pooled.molecules)],
        groups={"Mean of the molecules": rows} if rows else {},
        notes=notes + [("Left out", f"{_what(row)}: {row.reason}") for row in pooled.left_out],
        figures=pooled_figures(pooled),
    )


def render_pooled_report(pooled: Pooled) -> str:
    names, figures = list(pooled.estimates()), pooled_figures(pooled)
    rows = [
        [molecule.name, *(_number(name, (molecule.folding | molecule.barrier).get(name)) for name in names)]
        for molecule in pooled.molecules
    ]
    table = html_table(rows, ["Molecule", *(naming(name).label for name in names)])
    method = (
        "Intervals are 95%. The variance between molecules is estimated by the method of Paule and Mandel, and the "
        "interval of the mean is that of Knapp and Hartung."
    )
    body = [pooled_html(pooled), figures_html(figures), f'<h2>Molecules</h2><div class="wide">{table}</div>']
    return page_html(f"Pool of {counted(len(pooled.molecules), 'molecule')}", [*body, f"<p>{method}</p>"], figures)


def _meaning(pooled: Pooled) -> str:
    if pooled.leading is None:
        return "There is no number to pool."
    subject = f"The mean {naming(pooled.leading).label.lower()}"
    if pooled.verdict == "converged":
        return f"{subject} is within the target precision."
    return f"{subject} is not settled. That takes enough molecules, each converged, and all measured alike."


def _spread(name: str, estimate: PooledEstimate) -> str:
    molecules = counted(estimate.count, "molecule")
    if estimate.between is None:
        return molecules
    unit = "in its natural logarithm" if estimate.logarithmic else naming(name).unit
    return f"{molecules}, with a standard deviation of {estimate.between:.2g} {unit} between them"


def _number(name: str, estimate: Interval | None) -> str:
    return str((estimate and named_quantity(name, estimate, _IN_KT)) or "–")


def _what(row: LeftOut) -> str:
    return f"{row.name} ({', '.join(row.quantities)})" if row.quantities else row.name
