"""Whether two windows share their samples between x and x + d as their biases demand, whatever the landscape.

With V_j the bias of window j and U = V_1 - V_2, equilibrium gives, for every x and d,

    H_1(x) H_2(x + d) / (H_1(x + d) H_2(x)) = exp(U(x + d) - U(x)).

Summed over x, this is Mantel and Haenszel's common odds ratio, which empty bins do not bias. For a d within one peak
it tests the peak's width, which averaging and noise change. For a d from one peak to another it tests the states'
populations, which they leave alone. A wrong stiffness changes both alike.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .table import WindowTable, entries_of

_LARGEST_EXPONENT = 50


@dataclass(frozen=True)
class OddsRatios:
    """For each pair of windows, the log odds that the biases predict, and by how much the counts exceed that.

    Both are NaN where no samples lie that far apart. `per_count` takes changes in the table's counts to `excess`.
    """

    expected: np.ndarray
    excess: np.ndarray
    per_count: sparse.csr_array


def mantel_haenszel(table: WindowTable, pairs: np.ndarray, steps: np.ndarray) -> OddsRatios:
    """The common odds ratio of each of `pairs` (n, 2) of windows, where d is `steps` (n,) bins for each."""
    entry, pair = entries_of(table, pairs[:, 0])
    first, second = pairs[pair].T
    from_second = table.wrapped(table.x[table.bin[entry]] - table.centres[second])

    def one_way(sign: int) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """ln sum_x H_1(x) H_2(x + d) exp(-dU / 2), the mean dU of its terms, and its derivative by each count."""
        d = sign * steps[pair] * table.width
        rise = d * (
            table.stiffness[first] * (table.offset[entry] + d / 2) - table.stiffness[second] * (from_second + d / 2)
        )
        other, present = _entries_at(table, second, table.bin[entry] + sign * steps[pair])
        weight = present * np.exp(np.clip(-rise / 2, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        terms = table.counts[entry] * table.counts[other] * weight
        total = np.bincount(pair, terms, len(pairs))
        total[total == 0] = np.nan
        weight = np.nan_to_num(weight / total[pair])
        derivatives = np.concatenate([table.counts[other] * weight, table.counts[entry] * weight])
        places = np.tile(pair, 2), np.concatenate([entry, other])
        per_count = sparse.csr_array((derivatives, places), shape=(len(pairs), len(table.counts)))
        return np.log(total), np.bincount(pair, terms * rise, len(pairs)) / total, per_count

    log_up, rise_up, per_count_up = one_way(1)
    log_down, rise_down, per_count_down = one_way(-1)
    return OddsRatios((rise_up - rise_down) / 2, log_up - log_down, per_count_up - per_count_down)


def _entries_at(table: WindowTable, windows: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each window's entry for a bin, and whether it has one."""
    place = bins - table.bin[table.starts[windows]]
    if table.period:
        place %= len(table.x)
    present = (place >= 0) & (place < np.diff(table.starts)[windows])
    return table.starts[windows] + place * present, present
