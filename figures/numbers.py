"""Numbers as they are printed, and the sections that hold them."""

import math
from collections.abc import Iterable

from pydantic import BaseModel

from ..protocol.budget import Budgeted
from ..protocol.estimate import Estimate, Interval, Verdict
from ..protocol.folding import naming

WHOLE_SYSTEM = "molecule, handles and trap together"
"""What ΔF and a profile along the trap are the free energy of."""

WITHHELD = "Withheld"
"""What stands in the place of a number that the data do not support."""

_LOPSIDED = 0.25  # an interval whose sides differ by more than this share of the wider is printed with both
_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 6
_EXPONENT_FROM = 1e9  # a number this large is printed with an exponent


class Quantity(BaseModel):
    """A number as it is printed. `error` is its 95% interval, such as "± 0.2", and is empty where it has none."""

    label: str
    value: str = ""
    error: str = ""
    unit: str = ""
    note: str = ""
    half_width: float | None = None  # the wider side of the interval, unrounded
    with_ends: str = ""  # such as "50.14 kT (49.88 to 50.40)"
    total: str = ""  # such as "Total: 43.6 to 56.6 kT (± 6.5 calibration, 0.26 statistical)"
    verdict: Verdict | None = None

    def __str__(self) -> str:
        return " ".join(part for part in (self.value, self.error, self.unit) if part)


class Section(BaseModel):
    """Numbers under a heading. A page with little room folds away those that are `background`."""

    title: str
    rows: list[Quantity]
    background: bool = False


def section(title: str, rows: Iterable[Quantity | None], *, background: bool = False) -> Section:
    return Section(title=title, rows=[row for row in rows if row is not None], background=background)


def quantity(label: str, interval: Interval | None, unit: str, scale: float = 1.0, note: str = "") -> Quantity | None:
    """A number rounded to the second digit of its uncertainty. A lopsided interval keeps both of its sides."""
    if interval is None or interval.value is None:
        return None
    verdict = interval.verdict if isinstance(interval, Estimate) else None
    if verdict == "unreliable":
        return Quantity(label=label, value=WITHHELD, note=note, verdict=verdict)
    value, low, high = (each and scale * each for each in (interval.value, interval.low, interval.high))
    assert value is not None
    if low is None or high is None or not low < high:
        text = rounded(value, 1 if abs(value) >= 1 else 2)
        return Quantity(label=label, value=text, unit=unit, note=note, verdict=verdict)
    below, above = value - low, high - value
    widest = max(below, above)
    decimals = decimals_for(widest)
    error = f"± {rounded(widest, decimals)}"
    if abs(above - below) > _LOPSIDED * widest:
        error = f"+{rounded(above, decimals)} −{rounded(below, decimals)}"
    return Quantity(
        label=label,
        value=rounded(value, decimals),
        error=error,
        unit=unit,
        note=note,
        half_width=widest,
        with_ends=interval_text(Interval(value=value, low=low, high=high), f" {unit}".rstrip()),
        total=total_text(interval, unit, scale) if isinstance(interval, Budgeted) else "",
        verdict=verdict,
    )


def total_text(number: Budgeted, unit: str, scale: float = 1.0) -> str:
    """The total interval and its terms, largest first. Empty where the number's own interval is all there is."""
    if number.total_low is None or number.total_high is None or len(number.budget) < 2:
        return ""
    low, high = scale * number.total_low, scale * number.total_high
    decimals = decimals_for((high - low) / 2)
    terms = sorted(((scale * term.half_width, term.name) for term in number.budget), reverse=True)
    listed = ", ".join(f"{rounded(size, decimals)} {name}" for size, name in terms if round(size, decimals))
    return f"Total: {rounded(low, decimals)} to {rounded(high, decimals)} {unit} (± {listed})"


def decimals_for(half_width: float) -> int:
    """How many decimals show two digits of an uncertainty."""
    return min(_MOST_DECIMALS, max(0, 1 - math.floor(math.log10(half_width)))) if half_width > 0 else 0


def named_quantity(name: str, estimate: Interval, energy: tuple[float, str], note: str = "") -> Quantity | None:
    """A number of `folding` or of a barrier, under its label. `energy` is the scale and the unit for one in kT."""
    label, unit = naming(name)
    scale, unit = energy if unit == "kT" else (1.0, unit)
    return quantity(label, estimate, unit, scale, note)


def count(label: str, number: float | None) -> Quantity | None:
    return None if number is None else Quantity(label=label, value=f"{number:,.0f}")


def rounded(value: float, decimals: int) -> str:
    text = f"{value:z.{decimals}f}" if abs(value) < _EXPONENT_FROM else f"{value:.3g}"
    return text.replace("-", "−")


def signed(value: float) -> str:
    return f"{value:+.2f}".replace("-", "−")


def interval_text(interval: Interval, unit: str = "") -> str:
    """A value and both ends of its interval, with two decimals or enough to show the interval's width."""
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
