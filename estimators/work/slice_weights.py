"""The free energy at each slice of the trap, and each pull's share of each slice that it has a sample in."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from .pull import ON_NODE, Grid, Pull, Slices

_LEAST_SAMPLED = 1e-6  # of a slice's weight; with less in pulls that have a sample there, the slice is empty
_PEAK, _TOTAL, _SAMPLED = range(3)  # a slice's greatest log weight, and two sums of weights relative to it
_NO_SLICES = np.empty(0, np.int32), np.empty(0)


class SliceColumns(NamedTuple):
    """Each pull's share and moments of z_s - q, as (pulls, slices), with zeros where a pull has no sample."""

    shares: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class SliceWeights:
    """`energy` is A (kT) at the `centres` of the slices from `first` on, and NaN for a slice with no sample.

    Nothing is laid out as pulls by slices, since a stiff spring has far more slices than a pull has samples. A pull's
    weight in one of its own `slices` is multiplied by its factor, and `log_sampled` sums those weights by slice.
    """

    first: int
    centres: np.ndarray
    energy: np.ndarray
    slices: list[Slices | None]
    log_factors: list[float]
    log_sampled: np.ndarray

    def shares(self) -> Iterator[tuple[int, Slices, np.ndarray]]:
        """The row of each pull that has samples, its slices, and its share of the samples in each of those."""
        for row, (own, log_factor) in enumerate(zip(self.slices, self.log_factors, strict=True)):
            if own is not None:
                yield (
                    row,
                    own,
                    _shares(own.offsets, own.log_weight, own.first - self.first, log_factor, self.log_sampled),
                )

    def columns(self, chosen: np.ndarray) -> SliceColumns:
        """The columns of the slices with these indices in `centres`."""
        table = np.zeros((len(SliceColumns._fields), len(self.slices), len(chosen)))
        for row, slices, shares in self.shares():
            wanted = chosen + (self.first - slices.first)
            _gather(wanted, slices.offsets, shares, slices.mean, slices.variance, table, row)
        return SliceColumns(*table)


def weigh_slices(
    pulls: Sequence[Pull], factors: np.ndarray, turned_back: Sequence[bool], grid: Grid, low: float, high: float
) -> SliceWeights:
    """The pulls' weights in the slices that lie whole between the trap positions `low` and `high`.

    `factors` are the logarithms of Minh and Adib's. Where a pull has no sample its weight comes from the
    interpolated work, and past the end of one that `turned_back` it has none.
    """
    assert grid.step
    first = int(np.ceil((low - grid.origin) / grid.step - ON_NODE))
    count = max(0, int(np.floor((high - grid.origin) / grid.step + ON_NODE)) - first)
    centres = grid.centres(first + np.arange(count))
    entry = {1: np.array([low]), -1: np.array([high])}  # by sign, where a pull enters the range
    sums = np.zeros((3, count))
    sums[_PEAK] = -np.inf

    log_factors: list[float] = []  # with work counted from where the pull enters the range
    for pull, factor, stops_short in zip(pulls, factors.tolist(), turned_back, strict=True):
        own = (pull.slices.offsets, pull.slices.log_weight) if pull.slices else _NO_SLICES
        shift = pull.slices.first - first if pull.slices else 0
        log_factors.append(factor + pull.work_at(entry[pull.sign]).item())
        work = pull.work_at(centres)
        if stops_short:
            work[pull.beyond_turn(centres)] = np.inf
        _add_pull(*own, shift, log_factors[-1], work, sums)

    peak, total, with_sample = sums
    empty = ~(with_sample >= _LEAST_SAMPLED * total) | (total == 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        energy = np.where(empty, np.nan, -peak - np.log(total))
        log_sampled = np.where(empty, np.inf, peak + np.log(with_sample))
    return SliceWeights(first, centres, energy, [pull.slices for pull in pulls], log_factors, log_sampled)


@compiled
def _add_pull(
    offsets: np.ndarray, log_weight: np.ndarray, shift: int, log_factor: float, work: np.ndarray, sums: np.ndarray
) -> None:
    """The pull's own slices are the columns `offsets + shift` of `sums`."""
    own = 0
    for column in range(len(work)):
        while own < len(offsets) and offsets[own] + shift < column:
            own += 1
        has_sample = own < len(offsets) and offsets[own] + shift == column and log_weight[own] > -math.inf
        exponent = log_factor + (log_weight[own] if has_sample else -work[column])
        if exponent == -math.inf:
            continue
        if exponent > sums[_PEAK, column]:
            smaller = math.exp(sums[_PEAK, column] - exponent)
            sums[_TOTAL, column] *= smaller
            sums[_SAMPLED, column] *= smaller
            sums[_PEAK, column] = exponent
        weight = math.exp(exponent - sums[_PEAK, column])
        sums[_TOTAL, column] += weight
        if has_sample:
            sums[_SAMPLED, column] += weight


@compiled
def _shares(
    offsets: np.ndarray, log_weight: np.ndarray, shift: int, log_factor: float, log_sampled: np.ndarray
) -> np.ndarray:
    shares = np.zeros(len(offsets))
    for own in range(len(offsets)):
        column = offsets[own] + shift
        if 0 <= column < len(log_sampled):
            shares[own] = math.exp(log_factor + log_weight[own] - log_sampled[column])
    return shares


@compiled
def _gather(
    wanted: np.ndarray,
    offsets: np.ndarray,
    shares: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    table: np.ndarray,
    row: int,
) -> None:
    """Fill one pull's `row` of `SliceColumns`, for the slices with the ascending offsets that are `wanted`."""
    own = 0
    for column in range(len(wanted)):
        while own < len(offsets) and offsets[own] < wanted[column]:
            own += 1
        if own < len(offsets) and offsets[own] == wanted[column]:
            table[0, row, column], table[1, row, column], table[2, row, column] = shares[own], mean[own], variance[own]
