"""A result in words and rounded numbers: the verdict, the number to quote, and those that back it."""

import math

import numpy as np
from pydantic import BaseModel

from ..protocol.estimate import Interval, Verdict
from ..protocol.landscape import Landscape
from ..protocol.result import Result
from .profile import tilt_of
from .style import floats
from .view import View, measure, method_label

_UNSEEN = 0.2  # kT: a change in a barrier that the eye would not find in the figure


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
    """`groups` holds the further numbers, under their headings, and `estimates` ΔF by each method."""

    verdict: Verdict
    meaning: str
    headline: Quantity | None
    groups: dict[str, list[Quantity]]
    estimates: list[Quantity]


def summarize(result: Result, view: View) -> Summary:
    scale, unit = view.energy(result)
    target = f"± {scale * (result.target_precision or 0):.2g} {unit}"
    meanings = {
        "waiting": "Too little data for an estimate.",
        "provisional": f"Not settled yet. The target is {target}.",
        "converged": f"Within the target of {target}.",
        "unreliable": "Do not quote these numbers.",
    }
    if (profile := result.profiles.get(result.recommended.profile or "")) and profile.verdict != "converged":
        meanings["converged"] = f"ΔF is within {target}. The profile is {profile.verdict}."
    estimates = [
        quantity(method_label(name), estimate, unit, scale, note=estimate.verdict)
        for name, estimate in result.delta_f.items()
    ]
    landscape = ""
    if states := result.landscape:
        landscape = f"{'The molecule alone' if states.profile == 'molecule' else 'Two states'}, at coexistence"
        landscape += "" if states.verdict == result.verdict else f" ({states.verdict})"
    samples = _count("Samples analysed", result.samples)
    groups = {
        landscape: _landscape(result, scale, unit),
        "Data": [*_pulls(result, scale, unit), *_windows(result, scale, unit), *_releases(result), samples],
    }
    return Summary(
        verdict=result.verdict,
        meaning=meanings[result.verdict],
        headline=_headline(result, view),
        groups={title: rows for title, group in groups.items() if (rows := [row for row in group if row])},
        estimates=[estimate for estimate in estimates if estimate],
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
            note += f", trap from {measure(span[0])} to {measure(span[1], result.units.length)}"
        return quantity("Free-energy difference ΔF", estimate, unit, scale, note)
    if (name := View().leading_profile(result)) is None:
        return None
    if (landscape := result.landscape) and _is_as_drawn(result, landscape, name):
        force = measure(landscape.coexistence_force.value or 0.0, result.units.force)
        note = f"95% interval, at the coexistence force of {force}"
        return quantity("Barrier height", landscape.barrier_height, unit, scale, note)
    profile = result.profiles[name]
    x, (low, high) = floats(profile.x), profile.core or (min(profile.x), max(profile.x))
    half = (floats(profile.high) - floats(profile.low))[(x >= low) & (x <= high)] / 2
    if not (half > 0).any():
        return None
    note = f"The 95% band at its widest, from {measure(low)} to {measure(high, result.units.length)}"
    label = "Statistical error of the profile" if result.verdict == "unreliable" else "Profile known to"
    widest = scale * float(np.nanmax(half))
    return Quantity(label=label, value=f"± {_digits(widest, 2 if widest < 1 else 1)}", unit=unit, note=note)


def _is_as_drawn(result: Result, landscape: Landscape, name: str) -> bool:
    """The barrier is that of a tilted profile. It may lead only beside a figure and a verdict that agree with it."""
    force, distance = landscape.coexistence_force.value, landscape.barrier_distance.value
    if force is None or distance is None or (landscape.profile, landscape.verdict) != (name, result.verdict):
        return False
    return abs((force - tilt_of(result, name, None).force) * distance) / (result.units.kt or 1.0) < _UNSEEN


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


def _pulls(result: Result, scale: float, unit: str) -> list[Quantity | None]:
    rows: list[Quantity | None] = []
    if pulls := result.pulls:
        rows += [_count("Forward pulls", pulls.forward), _count("Reverse pulls", pulls.reverse)]
        rows.append(_count("Excluded pulls", pulls.excluded or None))
    if not (detail := result.pulling):
        return rows

    def each_way(label: str, forward: float | None, reverse: float | None, factor: float, unit: str) -> Quantity | None:
        known = {way: value for way, value in (("forward", forward), ("reverse", reverse)) if value is not None}
        text = ", ".join(_digits(factor * value, 1) for value in known.values())
        return Quantity(label=label, value=text, unit=unit, note=", ".join(known)) if known else None

    rows.append(each_way("Effective pulls", detail.forward.effective_pulls, detail.reverse.effective_pulls, 1, ""))
    rows.append(each_way("Dissipation", detail.forward.dissipation, detail.reverse.dissipation, scale, unit))
    if detail.overlap is not None:
        rows.append(Quantity(label="Overlap of work", value=f"{detail.overlap:.2f}", note="from 0 to 1"))
    if crooks := detail.crooks:
        rows.append(quantity("Crooks slope", crooks.slope, "", note="fits 1" if crooks.consistent else "should be 1"))
    return rows


def _windows(result: Result, scale: float, unit: str) -> list[Quantity | None]:
    if not (detail := result.umbrella):
        return []
    excluded, passed = sum(window.excluded for window in detail.windows), sum(test.passed for test in detail.lines)
    return [
        _count("Windows", len(detail.windows) - excluded),
        _count("Excluded windows", excluded or None),
        _count("Independent samples", detail.effective_samples),
        Quantity(label="Straight-line tests passed", value=f"{passed} of {len(detail.lines)}")
        if detail.lines
        else None,
        detail.stiffness_ratio and quantity("Stiffness", detail.stiffness_ratio, "", note="implied over stated"),
        detail.hysteresis and quantity("Hysteresis", detail.hysteresis, unit, scale),
        quantity("Mismatch round the period", Interval(value=detail.closure), unit, scale),
    ]


def _releases(result: Result) -> list[Quantity | None]:
    if not (detail := result.clamp_release):
        return []
    next_clamp = detail.next_clamp
    return [
        _count("Releases", detail.releases),
        _count("Excluded releases", detail.excluded or None),
        _count("Clamp positions", len(detail.clamps)),
        _count("Independent samples", detail.effective_samples),
        None
        if next_clamp is None
        else Quantity(label="Next clamp", value=measure(next_clamp), unit=result.units.length),
    ]


def _count(label: str, count: float | None) -> Quantity | None:
    return None if count is None else Quantity(label=label, value=f"{count:,.0f}")
