"""How an umbrella run is shown: the windows' histograms, their gradients, and how well they agree."""

import math
from collections.abc import Iterator

import numpy as np

from ..protocol.estimate import Interval
from ..protocol.protocols.umbrella import UmbrellaDetail, WindowRow
from ..protocol.result import Result
from .display import Column, DataTable, Display, columns_of
from .numbers import Quantity, count, quantity
from .style import (
    BLUE,
    GREY,
    VERMILION,
    Figure,
    Json,
    axes_layout,
    axis_range,
    band,
    dashed_line,
    faded,
    finding_shading,
    floats,
    line,
    ordered_colour,
    position_label,
)

_MOST_WINDOWS = 120
_GAP = 1.5  # bin widths between two points, beyond which a bin is missing
_SHOWN_PERCENTILES = (0.5, 99.5)  # of the gradients, so that a few wild ones do not set the axis
_WELL_SAMPLED = 0.05  # of a window's fullest bin; its gradient is mostly noise further out


class UmbrellaDisplay(Display[UmbrellaDetail]):
    def data(self) -> Iterator[Quantity | None]:
        detail = self.detail
        excluded = sum(window.excluded for window in detail.windows)
        yield count("Windows", len(detail.windows) - excluded)
        yield count("Excluded windows", excluded or None)
        yield count("Independent samples", detail.effective_samples)
        if detail.lines:
            passed = sum(test.passed for test in detail.lines)
            yield Quantity(label="Straight-line tests passed", value=f"{passed} of {len(detail.lines)}")
        yield quantity("Stiffness", detail.stiffness_ratio, "", note="implied over stated")
        yield quantity("Hysteresis", detail.hysteresis, self.unit, self.scale)
        yield quantity("Mismatch round the period", Interval(value=detail.closure), self.unit, self.scale)

    def figures(self) -> Iterator[Figure | None]:
        return (draw(self.result, self.detail) for draw in (histograms, gradients, chi_squared))

    def columns(self) -> Iterator[Column]:
        yield Column(f"Centre ({self.length})", lambda row: row.centre, "short")
        yield Column("Samples", lambda row: row.samples, "count")
        yield Column("Independent", lambda row: row.effective_samples, "count")
        yield Column("Gaussian", lambda row: {True: "Yes", False: "No"}.get(row.gaussian))

    def history_label(self) -> str:
        return super().history_label() if self.detail.closure is None else "The rise over half a period"

    def windows_table(self) -> DataTable:
        return DataTable(columns_of(self.detail.windows))

    tables = {"windows": windows_table}


def _coloured_windows(detail: UmbrellaDetail) -> list[tuple[WindowRow, str]]:
    """The windows in order of their centres, evenly thinned where there are too many to draw."""
    windows = sorted((window for window in detail.windows if window.x), key=lambda window: window.centre)
    windows = windows[:: max(1, math.ceil(len(windows) / _MOST_WINDOWS))]
    last = max(1, len(windows) - 1)
    return [(window, GREY if window.excluded else ordered_colour(place / last)) for place, window in enumerate(windows)]


def _window_line(window: WindowRow, values: np.ndarray, colour: str, bin_width: float | None) -> Json:
    """Broken where bins are missing, as when a window wraps round a periodic coordinate."""
    order = np.argsort(window.x)
    x, values = floats(window.x)[order], values[order]
    jumps = np.flatnonzero(np.diff(x) > _GAP * (bin_width or np.inf)) + 1
    name = f"Window {window.index}" + (", excluded" if window.excluded else "")
    x, values = np.insert(x, jumps, np.nan), np.insert(values, jumps, np.nan)
    return line(x, values, name, colour, width=1.5, dash="dot" if window.excluded else "solid", showlegend=False)


def histograms(result: Result, detail: UmbrellaDetail) -> Figure | None:
    windows = _coloured_windows(detail)
    if not windows:
        return None
    data = [_window_line(window, floats(window.counts), colour, detail.bin_width) for window, colour in windows]
    layout = axes_layout(position_label(result), "Samples per bin", shapes=finding_shading(result, ("disconnected",)))
    layout["yaxis"]["rangemode"] = "tozero"
    caption = "One curve a window, coloured by trap position. Neighbours must overlap."
    if len(windows) < sum(bool(window.x) for window in detail.windows):
        caption += f" {len(windows)} of {len(detail.windows)} are drawn."
    return Figure(name="histograms", title="Window histograms", caption=caption, data=data, layout=layout)


def gradients(result: Result, detail: UmbrellaDetail) -> Figure | None:
    data = []
    for window, colour in _coloured_windows(detail):
        if len(window.gradient) == len(window.x):
            counts = floats(window.counts)
            values = np.where(counts >= _WELL_SAMPLED * counts.max(), floats(window.gradient), np.nan)
            data.append(_window_line(window, values, faded(colour, 0.75), detail.bin_width))
    drawn = floats([value for curve in data for value in curve["y"] if value is not None])
    if not drawn.size:
        return None
    layout = axes_layout(position_label(result), f"dG/dx ({result.units.force})", showlegend=True)
    layout["shapes"] = finding_shading(result, ("inconsistent_windows",))
    layout["yaxis"]["range"] = axis_range(np.percentile(drawn, _SHOWN_PERCENTILES), margin=0.15)
    if mean := detail.gradient:
        data.append(band(mean.x, mean.low, mean.high, VERMILION, legendgroup="mean"))
        data.append(line(mean.x, mean.value, "Weighted mean (DESA)", VERMILION, legendgroup="mean"))
    caption = "One curve a window, where it is well sampled. At equilibrium they all follow one line."
    return Figure(name="gradients", title="Each window's gradient", caption=caption, data=data, layout=layout)


def chi_squared(result: Result, detail: UmbrellaDetail) -> Figure | None:
    check = detail.chi_squared
    if check is None or all(value is None for value in check.value):
        return None
    data = [line(check.x, check.value, "χ²", BLUE, width=1.5, mode="lines+markers", showlegend=False)]
    shapes = [dashed_line("y", 1.0, "Expected"), *finding_shading(result, ("inconsistent_windows",))]
    layout = axes_layout(position_label(result), "Reduced χ² (no unit)", shapes=shapes, showlegend=True)
    layout["yaxis"]["rangemode"] = "tozero"
    caption = "A stretch of bins well above 1 means that windows disagree there; a lone peak does not."
    return Figure(name="chi_squared", title="Agreement between windows", caption=caption, data=data, layout=layout)
