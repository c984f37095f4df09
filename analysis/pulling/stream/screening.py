"""Samples that damage the pull they fall in."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from ...block import Block
from ...stuck import STUCK_SAMPLES, StuckSensor

_SPIKE = 4.0  # times the whole span of the signal
_FEWEST_FOR_SPIKES = 48  # samples in a block
_SPARSE_STRIDE, _SPARSE_OFFSETS = 16, (0, 5, 10)  # three thin subsets, of which a spike touches one at most
_MEDIAN_WINDOW = 5  # samples: it removes spikes of one or two

Faults = dict[str, np.ndarray]
"""By finding code, the ascending run-wide indices of the samples at fault."""


class FaultFinder:
    """Finds invalid samples, spikes and a stuck sensor. Looks inside `trap_range` (nm) alone for the last."""

    def __init__(self, trap_range: tuple[float, float] | None) -> None:
        self._range = trap_range or (-np.inf, np.inf)
        self._usual_spans: dict[str, float] = {}
        self._sensors: dict[str, StuckSensor] = defaultdict(StuckSensor)
        self.invalid_samples = 0
        self._samples = 0

    @property
    def frozen(self) -> bool:
        """Whether the sensor has given one value all along."""
        changed = any(sensor.ever_changed for sensor in self._sensors.values())
        return self._samples - self.invalid_samples >= STUCK_SAMPLES and not changed

    def examine(self, block: Block) -> tuple[Block, Faults]:
        """The block with its spikes marked as invalid, and its faults."""
        signals = {name: getattr(block, name) for name in sorted(block.measured)}
        valid = block.valid
        for name, values in signals.items():
            spikes = self._spikes(name, values if valid is None else values[valid], block.spans.get(name))
            if spikes.size:
                valid = np.ones(len(block), bool) if valid is None else valid.copy()
                valid[np.flatnonzero(valid)[spikes]] = False
        faults: Faults = {}
        self._samples += len(block)
        if valid is not None:
            faults["invalid_samples"] = block.first + np.flatnonzero(~valid)
            self.invalid_samples += len(faults["invalid_samples"])
        stuck = [self._stuck(name, values, block.trap) for name, values in signals.items() if name != "trap"]
        if any(indices.size for indices in stuck):
            faults["stuck_sensor"] = block.first + np.unique(np.concatenate(stuck))
        return block if valid is block.valid else replace(block, valid=valid), faults

    def _spikes(self, name: str, values: np.ndarray, known_span: float | None) -> np.ndarray:
        """One or two samples that leap far beyond everything that the channel does otherwise."""
        if len(values) < _FEWEST_FOR_SPIKES:
            return np.empty(0, int)
        # Two cheap tests rule spikes out in most blocks.
        span = float(np.ptp(values)) if known_span is None else known_span
        usual = self._usual_spans.get(name, 0.0)
        if span <= _SPIKE * usual:
            return np.empty(0, int)
        sparse_span = min(np.ptp(values[offset::_SPARSE_STRIDE]) for offset in _SPARSE_OFFSETS)
        if span <= _SPIKE * sparse_span:
            self._usual_spans[name] = max(usual, sparse_span)
            return np.empty(0, int)
        smooth = median_filter(values, _MEDIAN_WINDOW, mode="mirror")
        usual = self._usual_spans[name] = max(usual, np.ptp(smooth))
        return np.flatnonzero(np.abs(values - smooth) > _SPIKE * usual) if usual else np.empty(0, int)

    def _stuck(self, name: str, values: np.ndarray, trap: np.ndarray) -> np.ndarray:
        """The indices of the stuck samples within the range."""
        stuck = self._sensors[name].find(values, trap)
        if stuck is None:
            return np.empty(0, int)
        return np.flatnonzero(stuck & (trap >= self._range[0]) & (trap <= self._range[1]))


def with_invalid_replaced(block: Block) -> Block | None:
    """With each invalid sample replaced by the valid one before it, which adds no work. None if none is valid."""
    if block.valid is None:
        return block
    if not block.valid.any():
        return None
    assert block.force is not None
    source = np.maximum.accumulate(np.where(block.valid, np.arange(len(block)), block.valid.argmax()))
    extension = None if block.extension is None else block.extension[source]
    return replace(block, trap=block.trap[source], force=block.force[source], extension=extension, valid=None)
