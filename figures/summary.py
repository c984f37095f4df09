"""A result in words and rounded numbers: the verdict, the number to quote, and those that back it."""

import math

import numpy as np
from pydantic import BaseModel

from ..protocol.estimate import Interval, Verdict
from ..protocol.result import Result
from .style import floats
from .view import View, method_label


class Quantity(BaseModel):
    """A number as it is printed. `error` is its 95% interval, such as "± 0.2", and is empty where it has none."""

    label: str
    value: str
    error: str = ""
    unit: str = ""
    note: str = ""

    def __str__(self) -> str:
        return " ".join(part for part in (self.value, self.error, self.unit) if part)


class Summary(BaseModel):
    """`groups` holds the further numbers, under their headings."""

    verdict: Verdict
    meaning: str
    headline: Quantity | None
    groups: dict[str, list[Quantity]]


def summarize(result: Result, view: View) -> Summary:
    scale, unit = view.energy(result)
    target = f"± {scale * (result.target_precision or 0):.2g} {unit}"
    meanings = {
        "waiting": "Too little data for an estimate.",
        "provisional": f"Not settled yet. The target is {target}.",
        "converged": f"Within the target of {target}.",
        "unreliable": "Do not quote these numbers.",
    }
    estimates = {
        name: quantity(method_label(name), estimate, unit, scale, note=estimate.verdict)
        for name, estimate in result.delta_f.items()
    }
    landscape = f"Two states ({result.landscape.verdict})" if result.landscape else ""
    groups = {
        landscape: _landscape(result, scale, unit),
        "Data": _data(result, scale, unit),
        "ΔF by each method": list(estimates.values()),
    }
    return Summary(
        verdict=result.verdict,
        meaning=meanings[result.verdict],
        headline=_headline(result, view),
        groups={title: rows for title, group in groups.items() if (rows := [row for row in group if row])},
    )


def quantity(label: str, interval: Interval, unit: str, scale: float = 1.0, note: str = "") -> Quantity | None:
    """Rounded to the second digit of its uncertainty. A lopsided interval keeps both of its sides."""
    if interval.value is None:
        return None
    value = scale * interval.value
    if interval.low is None or interval.high is None or not interval.low < interval.high:
        return Quantity(label=label, value=_digits(value, 1 if abs(value) >= 1 else 2), unit=unit, note=note)
    below, above = value - scale * interval.low, scale * interval.high - value
    widest = max(below, above)
    places = min(6, max(0, 1 - math.floor(math.log10(widest))))
    error = f"± {_digits(widest, places)}"
    if abs(above - below) > 0.25 * widest:
        error = f"+{_digits(above, places)} −{_digits(below, places)}"
    return Quantity(label=label, value=_digits(value, places), error=error, unit=unit, note=note)


def _digits(value: float, places: int) -> str:
    return (f"{value:z.{places}f}" if abs(value) < 1e9 else f"{value:.3g}").replace("-", "−")


def _headline(result: Result, view: View) -> Quantity | None:
    """ΔF where there is one, else the barrier, else how well the profile is known."""
    scale, unit = view.energy(result)
    best = result.recommended.delta_f
    if best in result.delta_f and result.delta_f[best].value is not None:
        estimate = result.delta_f[best]
        note = method_label(best) + (", 95% interval" if estimate.low is not None else ", no interval yet")
        if result.pulling and (span := result.pulling.range):
            note += f", trap from {span[0]:.5g} to {span[1]:.5g} {result.units.length}"
        return quantity("Free-energy difference ΔF", estimate, unit, scale, note)
    if (landscape := result.landscape) and landscape.barrier_height.value is not None:
        note = f"{method_label(landscape.profile)}, 95% interval, with both wells equally likely"
        return quantity("Barrier height", landscape.barrier_height, unit, scale, note)
    if (name := View().leading_profile(result)) is None:
        return None
    profile = result.profiles[name]
    x, (low, high) = floats(profile.x), profile.core or (min(profile.x), max(profile.x))
    half = (floats(profile.high) - floats(profile.low))[(x >= low) & (x <= high)] / 2
    if not (half > 0).any():
        return None
    note = f"{method_label(name)}, 95% band at its widest, from {low:.4g} to {high:.4g} {result.units.length}"
    widest = scale * float(np.nanmax(half))
    return Quantity(
        label="Profile known to", value=f"± {_digits(widest, 2 if widest < 1 else 1)}", unit=unit, note=note
    )


def _landscape(result: Result, scale: float, unit: str) -> list[Quantity | None]:
    if not (landscape := result.landscape):
        return []
    length = result.units.length
    return [
        quantity("Coexistence force", landscape.coexistence_force, result.units.force),
        quantity("Barrier height", landscape.barrier_height, unit, scale),
        quantity("Distance to barrier", landscape.barrier_distance, length),
        quantity("Folded well", landscape.folded, length),
        quantity("Unfolded well", landscape.unfolded, length),
    ]


def _data(result: Result, scale: float, unit: str) -> list[Quantity | None]:
    rows: list[Quantity | None] = []

    def add(label: str, value: str, unit: str = "", note: str = "") -> None:
        rows.append(Quantity(label=label, value=value, unit=unit, note=note))

    def left_out(count: int) -> str:
        return f"{count:,} excluded" if count else ""

    if pulls := result.pulls:
        add("Pulls", f"{pulls.forward:,} forward, {pulls.reverse:,} reverse", note=left_out(pulls.excluded))
    if detail := result.pulling:
        both = {"forward": detail.forward, "reverse": detail.reverse}
        for label, field, factor, of in (
            ("Effective pulls", "effective_pulls", 1, ""),
            ("Dissipation", "dissipation", scale, unit),
        ):
            values = {name: value for name, work in both.items() if (value := getattr(work, field)) is not None}
            if values:
                add(label, ", ".join(_digits(factor * value, 1) for value in values.values()), of, ", ".join(values))
        if detail.overlap is not None:
            add("Overlap of work", f"{detail.overlap:.2f}", note="1 is complete")
        if crooks := detail.crooks:
            note = "consistent with 1" if crooks.consistent else "should be 1"
            rows.append(quantity("Crooks slope", crooks.slope, "", note=note))
    if windows := result.umbrella and result.umbrella.windows:
        kept = [window for window in windows if not window.excluded]
        add("Windows", f"{len(kept):,}", note=left_out(len(windows) - len(kept)))
        if effective := sum(window.effective_samples or 0 for window in kept):
            add("Independent samples", f"{effective:,.0f}")
    if clamps := result.clamp_release:
        add("Releases", f"{clamps.releases:,}", note=left_out(clamps.excluded))
        add("Clamp positions", f"{len(clamps.clamps):,}")
        if clamps.next_clamp is not None:
            add("Next clamp", f"{clamps.next_clamp:.4g}".replace("-", "−"), result.units.length)
    add("Samples analysed", f"{result.samples:,}")
    return rows
