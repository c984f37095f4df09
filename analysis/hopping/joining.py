"""Joins holds that follow each other at one position, as the files of one long trace do."""

from dataclasses import replace

import numpy as np

from ...estimators.hops.scatter import rebinned
from ...estimators.hops.tally import BATCHES, Tally
from .hold import Hold

_SAME_TRAP = 0.25  # nm
_SAME_FORCE = 0.1  # kT over the step, at constant force
# How far the levels may lie apart, as a share of the smallest step: with the trap or the force known to be the same,
# and where only the levels can tell.
_SAME_LEVELS, _SAME_LEVELS_ALONE = 0.25, 0.04
_SIGMAS = 4.0
_FEWEST_SAMPLES = 20  # in a state, for its level to be compared


def continues(earlier: Hold, later: Hold) -> bool:
    """Whether `later` shows the same states as `earlier`, at the same position of the trap or the same set force."""
    first, second = earlier.tally, later.tally or later.continued
    if first is None or second is None or _kind(earlier) != _kind(later):
        return False
    if not np.isclose(earlier.interval or 0, later.interval or 0, rtol=0.02, atol=0):
        return False
    signal = earlier.names.index(earlier.signal)
    levels = first.levels[:, signal]
    control = "force" if earlier.constant_force else "trap"
    if control in earlier.names:
        channel = earlier.names.index(control)
        moved = abs(second.course(channel)[0] - first.course(channel)[-1])
        scatter = np.diff(first.course(channel)).std()
        if moved > max(_SAME_TRAP if control == "trap" else _SAME_FORCE / np.ptp(levels), _SIGMAS * scatter):
            return False
    if not (earlier.drifts or later.drifts or _rates_agree(first, second)):
        return False
    apart = second.levels[:, signal] + second.baseline(signal)[0] - levels - first.baseline(signal)[-1]
    error = np.sqrt(first.level_variance / first.weight**2 + second.level_variance / second.weight**2)
    allowed = (_SAME_LEVELS if control in earlier.names else _SAME_LEVELS_ALONE) * np.diff(levels).min()
    return bool(np.all((np.abs(apart) < allowed + _SIGMAS * error)[second.weight > _FEWEST_SAMPLES]))


def _kind(hold: Hold) -> tuple[object, ...]:
    return hold.names, hold.signal, hold.feedback, hold.steered


def _rates_agree(first: Tally, second: Tally) -> bool:
    """Whether each state's exits are shared between the two as its time is."""
    exits, share = first.visits + second.visits, second.thinned_time[0] / (first + second).thinned_time[0].clip(min=1)
    return bool(np.all(np.abs(second.visits - share * exits) < _SIGMAS * np.sqrt(exits * share * (1 - share)) + 1))


def joined(earlier: Hold, later: Hold) -> Hold:
    """One hold, under the index of `later`, which `continues` `earlier`."""
    first, second = earlier.tally, later.tally or later.continued
    assert first and second
    tally, signal = first + second, earlier.names.index(earlier.signal)
    # Both histograms are moved to the joint levels, so that the drift between them blurs nothing.
    bins, counts = earlier.bins + first.offset_to(tally)[signal], earlier.counts
    if len(bins) > 1 and len(later.bins) > 1:
        counts = np.vstack([counts, rebinned(later.bins + second.offset_to(tally)[signal], later.counts, bins)])
        ends = counts.sum(axis=1).cumsum()
        counts = np.add.reduceat(counts, np.unique(np.searchsorted(ends, np.arange(BATCHES) * ends[-1] / BATCHES)))
    samples = earlier.samples + later.samples
    variogram = earlier.variogram
    if variogram is not None and later.variogram is not None:
        variogram = (variogram * earlier.samples + later.variogram * later.samples) / samples
    return replace(later, samples=samples, tally=tally, bins=bins, counts=counts, variogram=variogram)
