"""Medians and ranks that leave out NaN, and are NaN where nothing else is left.

A result takes hundreds of them on small tables, where NumPy's own spend most of their time in setting up.
"""

import numpy as np

from .compiled import compiled

_MEDIAN_BEND = 0.6745 * 6**0.5  # the median size of the second difference of white noise, in standard deviations


def median(values: np.ndarray | list[float]) -> float:
    """The median of all the values."""
    return _select(np.array(values, float, order="C").reshape(1, -1), 0.5, True).item()


def ranked(values: np.ndarray, share: float) -> float:
    """The value that has this `share` of them before it, rounded down, when they are in order. `share` is below 1."""
    return _select(np.array(values, float, order="C").reshape(1, -1), share, False).item()


def upper_medians(table: np.ndarray) -> np.ndarray:
    """The median of each row. Of two middle values it takes the greater."""
    return _select(np.array(table, float, order="C"), 0.5, False)


def medians(table: np.ndarray, axis: int) -> np.ndarray:
    """The medians down each column of a table with `axis` 0, and along each row with 1."""
    return _select(np.array(table if axis else table.T, float, order="C"), 0.5, True)


def running_medians(rows: np.ndarray, window: int) -> np.ndarray:
    """The running median along each row, mirrored at its ends. `window` is odd, and every value is finite."""
    half = min(window // 2, rows.shape[1] - 1)
    padded = np.empty((len(rows), rows.shape[1] + 2 * half))
    np.concatenate([rows[:, half:0:-1], rows, rows[:, -2 : -half - 2 : -1]], axis=1, out=padded)
    return _slide(padded, np.sort(padded[:, : 2 * half + 1]))


@compiled
def _slide(rows: np.ndarray, first_windows: np.ndarray) -> np.ndarray:
    """The middle of a window that is kept in order as it moves along each row."""
    size = first_windows.shape[1]
    found = np.empty((len(rows), rows.shape[1] - size + 1))
    room = (size + 15) // 16 * 16  # whole vectors, filled up with infinity; place 0 holds minus infinity
    window, moved = np.full(room + 2, np.inf), np.full(room + 2, np.inf)
    window[0] = moved[0] = -np.inf
    for row in range(len(rows)):
        for i in range(size):
            window[1 + i] = first_windows[row, i]
        found[row, 0] = window[1 + size // 2]
        for column in range(1, found.shape[1]):
            leaving, coming = rows[row, column - 1], rows[row, column + size - 1]
            for i in range(room):
                before, own, after = window[i], window[i + 1], window[i + 2]
                # This place's bounds, once `leaving` has gone. It takes the value between them nearest to `coming`.
                lower, upper = before if before < leaving else own, own if own < leaving else after
                raised = lower if lower > coming else coming
                moved[i + 1] = raised if raised < upper else upper
            window, moved = moved, window
            found[row, column] = window[1 + size // 2]
    return found


@compiled
def _select(rows: np.ndarray, share: float, averages: bool) -> np.ndarray:
    """A rank of each row by Hoare's selection, with no branch that depends on a value. It shuffles the rows.

    With `averages`, an even count gives the mean of the chosen value and the one below it.
    """
    found = np.empty(len(rows))
    for number in range(len(rows)):
        row, count = rows[number], 0
        for i in range(len(row)):
            value = row[count] = row[i]
            count += not np.isnan(value)
        rank, begin, end = int(share * count), 0, count
        while end - begin > 1:
            part = row[begin:end]
            first, second, third = part[len(part) // 4], part[len(part) // 2], part[3 * len(part) // 4]
            pivot, below = max(min(first, second), min(max(first, second), third)), 0
            for i in range(len(part)):
                value = part[i]
                part[i], part[below] = part[below], value
                below += value < pivot
            if not below:  # the pivot is the least, so set its equals apart
                for i in range(len(part)):
                    value = part[i]
                    part[i], part[below] = part[below], value
                    below += value == pivot
                if rank < begin + below:
                    break
            begin, end = (begin, begin + below) if rank < begin + below else (begin + below, end)
        found[number] = row[rank] if count else np.nan
        if averages and count % 2 == 0:
            lower = -np.inf
            for i in range(rank):
                lower = max(lower, row[i])
            found[number] = (lower + found[number]) / 2
    return found


def white_noise(values: np.ndarray, lag: int = 1) -> float:
    """The standard deviation of white noise, from the median second difference, which ramps and turns leave alone."""
    bends = np.abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])
    return ranked(bends, 0.5) / _MEDIAN_BEND
