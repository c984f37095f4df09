"""Finds bad samples. One spoils its whole release, so they are marked by release."""

import numpy as np

from ..stuck import StuckSensor

INVALID, GAP, STUCK = 1, 2, 4  # bits of `Releases.damage`


def invalid_releases(valid: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Which of the releases that begin at `starts` hold a sample that is not `valid`."""
    return ~np.logical_and.reduceat(valid, starts)


def stuck_damage(sensor: StuckSensor, extension: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each release that begins at `starts` in the next block, `STUCK` if it holds a stuck sample, or else 0."""
    damage = np.zeros(len(starts), dtype=np.uint8)
    if (stuck := sensor.find(extension)) is not None:
        damage[np.logical_or.reduceat(stuck, starts)] = STUCK
    return damage
