"""The tether's profile along the extension, by Boltzmann inversion of one hold's histogram."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..curve import Curve
from ..setup import RESAMPLES, Setup
from .hold import Hold
from .selection import drift_in_steps
from .states import HoldStates

_FEWEST_COUNTS = 5  # in a bin
_AMPLE_COUNTS = 100
_MOST_JOINED = 4  # bins, which then span about half the bead's scatter
_FEWEST_BATCHES = 4
_FEWEST_BINS = 8
_ENOUGH_VISITS = 20  # to each state, for the batches to be independent
_MOST_DRIFT = 0.15  # of the step; with more, the histogram is a mixture of differently tilted ones


class Inversion(NamedTuple):
    """Unless `force_known`, the curve still holds the pull of the trap or the clamp."""

    curve: Curve
    hold: int
    force_known: bool


def invert(states: list[HoldStates], setup: Setup) -> Inversion | None:
    """The profile from the hold whose rarest state was visited most. None where no hold has an extension."""
    for each in sorted(states, key=lambda each: -each.tally.visits.min()):
        extension = _extension_levels(each.hold, setup)
        if extension is not None and len(each.hold.counts) >= _FEWEST_BATCHES and len(each.hold.bins) >= _FEWEST_BINS:
            return _inversion(each, extension, setup)
    return None


def _extension_levels(hold: Hold, setup: Setup) -> np.ndarray | None:
    """Each state's extension. With the force alone, it counts from the trap's centre."""
    extension, force = hold.levels("extension"), hold.levels("force")
    if extension is None and force is not None and setup.stiffness:
        extension = -force / setup.stiffness
    return extension if extension is not None and np.ptp(extension) > 0 else None


def _inversion(states: HoldStates, extension: np.ndarray, setup: Setup) -> Inversion:
    hold, tally = states.hold, states.tally
    signal, force = hold.levels(hold.signal), hold.levels("force")
    assert signal is not None
    x = np.polyval(np.polyfit(signal, extension, 1), hold.bins)
    x, counts = _binned(x, hold.counts, _bins_to_join(x, hold.counts, extension, setup.bin_width))

    batches = len(counts)
    draws = setup.rng().multinomial(batches, np.full(batches, 1 / batches), RESAMPLES)
    totals = np.vstack([counts.sum(axis=0), draws @ counts]).astype(float)
    totals[(totals == 0) | (totals[0] < _FEWEST_COUNTS)] = np.nan
    energy = -np.log(totals)
    if force is not None:
        # G(x) = -ln P(x) + the integral of the applied force, which is linear in x.
        slope, middle = np.polyfit(extension - extension.mean(), force, 1)
        offset = x - extension.mean()
        energy += middle * offset + (0 if hold.constant_force else slope) * offset**2 / 2

    margin = 1.5 * np.sqrt(tally.variance / tally.weight) * np.ptp(extension) / np.ptp(signal)
    sound = tally.visits.min() >= _ENOUGH_VISITS and drift_in_steps(hold) < _MOST_DRIFT
    curve = Curve(
        "extension",
        x,
        energy[0],
        energy[1:],
        multiplier=float(stdtrit(batches - 1, 0.975) * np.sqrt(batches / (batches - 1))),
        core=(float((extension - margin).min()), float((extension + margin).max())),
        at_best="converged" if sound else "provisional",
    )
    return Inversion(curve, hold.index, force is not None)


def _bins_to_join(x: np.ndarray, counts: np.ndarray, levels: np.ndarray, width: float | None) -> int:
    """How many bins come closest to `width`, or else how few fill the barrier, since wide bins lower it."""
    if width:
        return int(np.clip(round(width / abs(x[1] - x[0])), 1, len(x) // 2))
    between = counts.sum(axis=0)[(x >= levels.min()) & (x <= levels.max())]
    return min(int(np.ceil(_AMPLE_COUNTS / (between.min(initial=_AMPLE_COUNTS) + 1))), _MOST_JOINED, len(x) // 2)


def _binned(x: np.ndarray, counts: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The histogram in rising order, with `size` bins joined into one, and without the empty tails."""
    if x[0] > x[-1]:
        x, counts = x[::-1], counts[:, ::-1]
    whole = len(x) // size * size
    x, counts = x[:whole].reshape(-1, size).mean(axis=1), counts[:, :whole].reshape(len(counts), -1, size).sum(axis=2)
    filled = np.flatnonzero(counts.sum(axis=0) >= _FEWEST_COUNTS)
    kept = slice(filled[0], filled[-1] + 1) if filled.size else slice(None)
    return x[kept], counts[:, kept]
