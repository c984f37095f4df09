"""The force traces of several pulls side by side, on one grid along the trap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..compiled import compiled
from ..medians import median, medians, running_medians
from .trace import COUNT, FIRST_LAG, FORCE, LAGS, SECONDS, SQUARES, TRAP, ForceTrace

_MOST_COLUMNS = 400
MAD_TO_SD = 1.4826  # for Gaussian noise


@dataclass(frozen=True)
class ForceTable:
    """Arrays are (pulls, columns), and `trap` holds the columns' centres. See `ForceTrace` for their meanings.

    Where a pull has no sample, `count` is zero and `force` is interpolated; beyond its ends `force` is NaN.
    """

    trap: np.ndarray
    sign: np.ndarray
    count: np.ndarray
    force: np.ndarray
    variance: np.ndarray
    seconds: np.ndarray
    variogram: np.ndarray  # (pulls, lags, columns)

    @classmethod
    def of(cls, traces: Sequence[ForceTrace], signs: Sequence[int], low: float, high: float) -> "ForceTable":
        """Between the trap positions `low` and `high`, with columns wide enough to hold a sample or two each."""
        spacing = median([trace.length / trace.samples for trace in traces])
        # A trap that is read in coarse steps leaves most cells empty.
        step = median([max(trace.step, 0.7 * trace.length / len(trace)) for trace in traces])
        width = 2.0 ** math.ceil(math.log2(max((high - low) / _MOST_COLUMNS, spacing, step)))
        first = math.floor(low / width)
        columns = max(1, math.ceil(high / width) - first)
        centres = (first + 0.5 + np.arange(columns)) * width
        sums = np.zeros((FIRST_LAG + len(LAGS), len(traces), columns))
        for row, trace in enumerate(traces):
            cells = trace.count, trace.trap, trace.force, trace.variance, trace.seconds, trace.variogram
            _add_to_columns(*cells, width, first, sums, row)
        count, divisor = sums[COUNT].copy(), np.maximum(sums[COUNT], 1)
        mean_trap, mean_force = sums[TRAP] / divisor, sums[FORCE] / divisor
        variance = np.maximum(sums[SQUARES] / divisor - mean_force**2, 0)
        variogram = (sums[FIRST_LAG:] / divisor).swapaxes(0, 1)
        at_centres = _moved_to_centres(centres, mean_trap, mean_force, count > 0)
        return cls(centres, np.array(signs), count, at_centres, variance, sums[SECONDS].copy(), variogram)

    def __len__(self) -> int:
        return len(self.sign)

    def take(self, pulls: np.ndarray) -> "ForceTable":
        by_pull = (field.name for field in fields(self) if field.name != "trap")
        return replace(self, **{name: getattr(self, name)[pulls] for name in by_pull})

    @property
    def width(self) -> float:
        """The width of a column along the trap."""
        return float(self.trap[1] - self.trap[0]) if len(self.trap) > 1 else np.inf

    @cached_property
    def sampled(self) -> np.ndarray:
        return self.count > 0

    @cached_property
    def noise(self) -> np.ndarray:
        """The standard deviation of each entry of `force`, from its second differences, which rips hardly move."""
        bends = np.full(self.force.shape, np.nan)
        bends[:, 1:-1] = np.diff(self.force, 2, axis=1) / np.sqrt(6)
        return self.spread(bends)

    @cached_property
    def weight(self) -> np.ndarray:
        """1 / noise^2, and zero where there is no sample."""
        return self.sampled / self.noise**2

    def spread(self, deviations: np.ndarray) -> np.ndarray:
        """A robust standard deviation of `deviations`, as a factor for each pull times one for each column."""
        size = np.abs(deviations) * MAD_TO_SD
        size[~self.sampled] = np.nan
        by_pull = np.fmax(medians(size, axis=1), self._least_spread)[:, None]
        size /= by_pull
        return np.maximum(by_pull * _running_median_of_columns(size), self._least_spread)

    @cached_property
    def _least_spread(self) -> float:
        """A small share of the force's rise over a column, so that data with no noise have a scale."""
        rise = median(np.abs(np.diff(self.force, axis=1)))
        return max(np.nan_to_num(rise) / 10, 1e-6 * np.nanmax(np.abs(self.force), initial=0), 1e-30)


@compiled
def _add_to_columns(
    count: np.ndarray,
    trap: np.ndarray,
    force: np.ndarray,
    variance: np.ndarray,
    seconds: np.ndarray,
    variogram: np.ndarray,
    width: float,
    first: int,
    sums: np.ndarray,
    row: int,
) -> None:
    """Add the cells of a `ForceTrace` to its `row` of each of the `sums`, which begin at `first` widths."""
    for cell in range(len(trap)):
        column = math.floor(trap[cell] / width) - first
        if 0 <= column < sums.shape[2]:
            samples, own_force = np.float64(count[cell]), np.float64(force[cell])
            sums[COUNT, row, column] += samples
            sums[TRAP, row, column] += samples * trap[cell]
            sums[FORCE, row, column] += samples * own_force
            sums[SQUARES, row, column] += samples * (variance[cell] + own_force**2)
            sums[SECONDS, row, column] += seconds[cell]
            for lag in range(len(variogram)):
                sums[FIRST_LAG + lag, row, column] += samples * variogram[lag, cell]


def widened(marks: np.ndarray, by: int) -> np.ndarray:
    """A mask that also marks so many columns on either side of each mark."""
    wider = marks.copy()
    for shift in range(1, by + 1):
        wider[:, shift:] |= marks[:, :-shift]
        wider[:, :-shift] |= marks[:, shift:]
    return wider


def stretches(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row of each unbroken stretch of marks, the column at which it begins, and that after its end."""
    padded = np.zeros((len(marks), marks.shape[1] + 2), bool)
    padded[:, 1:-1] = marks
    rows, edges = np.divmod(np.flatnonzero(padded[:, 1:] != padded[:, :-1]), marks.shape[1] + 1)
    return rows[::2], edges[::2], edges[1::2]


def zero_for_nan(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), 0.0, values)


@compiled
def filled(rows: np.ndarray) -> np.ndarray:
    """The table with NaN replaced by interpolation along each row, and by the nearest value at its ends."""
    whole = np.zeros(rows.shape)
    for number in range(len(rows)):
        row, known = rows[number], -1  # the latest column with a value
        for column in range(len(row)):
            if np.isnan(row[column]):
                continue
            whole[number, column] = row[column]
            for gap in range(known + 1, column):
                slope = (row[column] - row[known]) / (column - known) if known >= 0 else 0.0
                whole[number, gap] = row[column] - slope * (column - gap)
            known = column
        for gap in range(known + 1, len(row) if known >= 0 else 0):
            whole[number, gap] = row[known]
    return whole


def _running_median_of_columns(values: np.ndarray) -> np.ndarray:
    """The median of all pulls in each twelfth of the columns, interpolated to every column."""
    pulls, columns = values.shape
    count = max(1, min(values.size // 40, 12, columns))
    width, wider = divmod(columns, count)  # the first groups are one column wider
    groups, split = np.full((count, pulls, width + 1), np.nan), wider * (width + 1)
    groups[:wider] = values[:, :split].reshape(pulls, wider, width + 1).swapaxes(0, 1)
    groups[wider:, :, :width] = values[:, split:].reshape(pulls, count - wider, width).swapaxes(0, 1)
    found = medians(groups.reshape(count, -1), axis=1)
    centres = np.array([group * width + min(group + 0.5, wider) + (width - 1) / 2 for group in range(count)])
    known = np.isfinite(found)
    return np.interp(np.arange(columns), centres[known], found[known]) if known.any() else np.ones(columns)


def _moved_to_centres(centres: np.ndarray, trap: np.ndarray, force: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Each mean force, moved from its samples' mean position to its column's centre along the typical slope."""
    trap, force = np.where(sampled, trap, np.nan), np.where(sampled, force, np.nan)
    reach = max(1, len(centres) // 16)
    slopes = np.full(force.shape, np.nan)
    slopes[:, : len(centres) - reach] = (force[:, reach:] - force[:, :-reach]) / (trap[:, reach:] - trap[:, :-reach])
    slope = running_medians(filled(medians(slopes, axis=0)[None]), 2 * reach + 1)
    begun = np.logical_or.accumulate(sampled, axis=1)
    unfinished = np.logical_or.accumulate(sampled[:, ::-1], axis=1)[:, ::-1]
    return np.where(begun & unfinished, filled(force + slope * (centres - trap)), np.nan)
