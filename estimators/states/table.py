"""The force traces of several pulls side by side, on one grid along the trap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..compiled import compiled
from ..medians import median, medians, running_medians
from .trace import ForceTrace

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
        spacing = median([trace.length / trace.count.sum() for trace in traces])
        # A trap that is read in coarse steps leaves most cells empty.
        step = median([max(trace.step, 0.7 * trace.length / len(trace)) for trace in traces])
        width = 2.0 ** math.ceil(math.log2(max((high - low) / _MOST_COLUMNS, spacing, step)))
        first = math.floor(low / width)
        columns = max(1, math.ceil(high / width) - first)
        centres = (first + 0.5 + np.arange(columns)) * width

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(trace, name) for trace in traces], axis=-1)

        trap, force = joined("trap"), joined("force").astype(float)
        column = np.floor(trap / width).astype(np.int64) - first
        inside = (column >= 0) & (column < columns)
        place = (np.repeat(np.arange(len(traces)), [len(trace) for trace in traces]) * columns + column)[inside]

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(place, values[inside], len(traces) * columns).reshape(-1, columns)

        samples = joined("count").astype(float)
        count = total(samples)

        def mean(values: np.ndarray) -> np.ndarray:
            return total(samples * values) / np.maximum(count, 1)

        mean_trap, mean_force = mean(trap), mean(force)
        variance = np.maximum(mean(joined("variance") + force**2) - mean_force**2, 0)
        variogram = np.stack([mean(row) for row in joined("variogram")], axis=1)
        at_centres = _moved_to_centres(centres, mean_trap, mean_force, count > 0)
        return cls(centres, np.array(signs), count, at_centres, variance, total(joined("seconds")), variogram)

    def __len__(self) -> int:
        return len(self.sign)

    def take(self, pulls: np.ndarray) -> "ForceTable":
        by_pull = (field.name for field in fields(self) if field.name != "trap")
        return replace(self, **{name: getattr(self, name)[pulls] for name in by_pull})

    @property
    def width(self) -> float:
        """Of a column."""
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
        by_column = _running_median_of_columns(size / by_pull)
        return np.maximum(by_pull * by_column, self._least_spread)

    @cached_property
    def _least_spread(self) -> float:
        """A small share of the force's rise over a column, so that data with no noise have a scale."""
        rise = median(np.abs(np.diff(self.force, axis=1)))
        return max(np.nan_to_num(rise) / 10, 1e-6 * np.nanmax(np.abs(self.force), initial=0), 1e-30)


def widened(marks: np.ndarray, by: int) -> np.ndarray:
    """A mask that also marks so many columns on either side of each mark."""
    wider = marks.copy()
    for shift in range(1, by + 1):
        wider[:, shift:] |= marks[:, :-shift]
        wider[:, :-shift] |= marks[:, shift:]
    return wider


def zero_for_nan(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), 0.0, values)


@compiled
def filled(rows: np.ndarray) -> np.ndarray:
    """With NaN replaced by interpolation along each row, and by the nearest value at its ends."""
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
    columns = values.shape[1]
    groups = max(1, min(values.size // 40, 12, columns))
    width, wider = divmod(columns, groups)
    edges = [group * width + min(group, wider) for group in range(groups + 1)]
    points = [((begin + end - 1) / 2, median(values[:, begin:end])) for begin, end in pairwise(edges)]
    points = [point for point in points if math.isfinite(point[1])]
    return np.interp(np.arange(columns), *np.transpose(points)) if points else np.ones(columns)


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
