"""One stay of the trap at a place, while its samples arrive. One visit or several make a window."""

import numpy as np

from ...estimators.windows.fluctuation import Fluctuation
from ...estimators.windows.histogram import WindowHistogram
from ..block import Block
from ..setup import Setup
from .cutting import Arrival
from .digitiser import FEWEST_READINGS, digitiser_step, dither
from .screening import inliers
from .window import Window


def further_axes(block: Block) -> list[str]:
    """The axes among y and z that have both their channels."""
    return [axis for axis in "yz" if f"trap_{axis}" in block.axes and f"extension_{axis}" in block.axes]


class Visit:
    """The histogram and moments of the samples since the last cut."""

    def __init__(self, setup: Setup, arrival: Arrival, axes: list[str]) -> None:
        self.arrival, self.axes = arrival, axes
        self._histogram = WindowHistogram(setup.bin_width, setup.period)
        self._moments = Fluctuation(1 + len(axes))
        self._stiffness = 0.0  # the mean so far
        self._period = setup.period
        self._period_shift = 0.0
        self._trap_in_period = 0.0
        self._digitiser_step: float | None = None

    @property
    def samples(self) -> int:
        return self._moments.count

    def as_window(self) -> Window:
        return Window(self._histogram, self._moments, self._stiffness, self.arrival.direction, self._period_shift)

    def add(self, block: Block, stiffness: float) -> int:
        """Add samples, and give the number of outliers that were left out."""
        assert block.extension is not None
        extensions = [block.extension, *(block.axes[f"extension_{axis}"] for axis in self.axes)]
        traps = [block.trap, *(block.axes[f"trap_{axis}"] for axis in self.axes)]
        traps = [_single_if_constant(trap) for trap in traps]
        if self._period:
            extensions[0], traps[0] = self._in_first_period(extensions[0], traps[0], self._period)

        kept = self._inliers([*extensions, *traps], stiffness)
        if kept is not None:
            if not kept.any():
                return len(block)
            extensions = [values[kept] if len(values) > 1 else values for values in extensions]
            traps = [values[kept] if len(values) > 1 else values for values in traps]

        count = len(extensions[0])
        self._histogram.update(self._dithered(extensions[0]))
        if self.axes:
            self._moments.update(extensions, list(traps))
        else:
            self._moments.update(extensions[0], traps[0])
        self._stiffness += (stiffness - self._stiffness) * count / self.samples
        return len(block) - count

    def _in_first_period(self, extension: np.ndarray, trap: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
        """Every visit uses the same image of the circle, so that their histograms can be added."""
        if not self.samples:
            periods, self._trap_in_period = divmod(float(trap[len(trap) // 2]), period)
            self._period_shift = periods * period
        nearest_image = extension - period * np.rint((extension - self._trap_in_period) / period)
        return nearest_image, trap - self._period_shift

    def _inliers(self, channels: list[np.ndarray], stiffness: float) -> np.ndarray | None:
        """Which samples are near the rest in every channel, or None if all are."""
        kept = None
        for values, mean in zip(channels, self._moments.mean.tolist() + self._moments.centre.tolist(), strict=True):
            near = inliers(values, stiffness**-0.5, mean)
            if near is not None:
                kept = near if kept is None else kept & near
        return kept

    def _dithered(self, extension: np.ndarray) -> np.ndarray:
        if self._digitiser_step is None and len(extension) >= FEWEST_READINGS:
            self._digitiser_step = digitiser_step(extension)
        if not self._digitiser_step:
            return extension
        return extension + self._digitiser_step * dither(self.samples, len(extension))


def _single_if_constant(trap: np.ndarray) -> np.ndarray:
    """A trap at rest is kept as one number, which saves most of the arithmetic."""
    return trap[:1] if trap[0] == trap[-1] and (trap == trap[0]).all() else trap
