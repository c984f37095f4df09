"""Readings that a coarse digitiser has rounded, whose steps would beat with a histogram's bins."""

import numpy as np

from ...estimators.compiled import compiled

FEWEST_READINGS = 64  # from which to find the step
_MOST_READINGS = 1024
_MOST_DISTINCT = 0.9  # the share of readings that differ from all others, above which no rounding shows
_SINGLE_STEP = 1.2  # times the smallest difference between readings
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples fill the unit interval most evenly
_SLOT_BITS, _SCRAMBLE = 14, np.uint64(2**64 * _GOLDEN_RATIO) | np.uint64(1)  # Fibonacci hashing


def digitiser_step(extension: np.ndarray) -> float:
    """The step to which the readings were rounded, or 0 where it is too fine to see."""
    if _few_are_repeated(np.ascontiguousarray(extension[:_MOST_READINGS]).view(np.uint64)):
        return 0.0
    ranked = np.sort(extension[:_MOST_READINGS])
    differences = ranked[1:] - ranked[:-1]
    steps = differences[differences > 0]
    if not 0 < len(steps) < _MOST_DISTINCT * len(differences):
        return 0.0
    single_steps = steps[steps < _SINGLE_STEP * steps.min()]
    on_a_lattice = len(single_steps) > len(steps) / 5
    return float(single_steps.mean()) if on_a_lattice else 0.0


@compiled
def _few_are_repeated(readings: np.ndarray) -> bool:
    """A quick proof, from the bits of the readings, that they are not rounded. Those in different slots differ."""
    slots, distinct = np.zeros(1 << _SLOT_BITS, np.bool_), 0
    for reading in readings:
        slot = (reading * _SCRAMBLE) >> np.uint64(64 - _SLOT_BITS)
        distinct += not slots[slot]
        slots[slot] = True
    return distinct - 2 >= _MOST_DISTINCT * len(readings)  # 0.0 and -0.0 may have counted twice


def dither(first: int, count: int) -> np.ndarray:
    """Numbers spread evenly within 1/2 of zero, to add to the readings from number `first` on, in steps."""
    multiples = np.arange(first, first + count) * _GOLDEN_RATIO
    return multiples - np.rint(multiples)
