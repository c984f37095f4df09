"""The latest samples, thinned for display."""

import numpy as np

from ..protocol.estimate import known
from ..protocol.result import Trace
from .block import Block
from .setup import Setup
from .sharing import Records

_POINTS = 1500
_SECONDS = 20.0
_LONGEST_STRETCH = 1024
_EXTREMES = {"low": np.minimum, "high": np.maximum}


class Thinner:
    """Keeps the extremes of each stretch of samples. Stretches double until they cover about the last 20 s."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        rate = setup.start.sample_rate
        self._longest = min(rate * _SECONDS / _POINTS, _LONGEST_STRETCH) if rate else _LONGEST_STRETCH / 8
        self._stretch = 1
        self._parts: Records[dict[str, np.ndarray]] = Records()

    def add(self, block: Block) -> None:
        end = block.first + len(block)
        while self._stretch * _POINTS < end and self._stretch < self._longest:
            self._stretch *= 2
        oldest = end - _POINTS * self._stretch
        block = block.part(oldest - block.first, len(block)) if oldest > block.first else block
        starts = np.arange(0, len(block), self._stretch)
        part = {"sample": block.first + starts}
        if block.time is not None:
            part["time"] = block.time[starts]
        for name in ("trap", "extension", "force"):
            if (values := getattr(block, name)) is not None:
                values = values if block.valid is None else np.where(block.valid, values, np.nan)
                for side, extreme in _EXTREMES.items():
                    part[f"{side} {name}"] = extreme.reduceat(values, starts)
        if self._parts and self._parts[-1].keys() != part.keys():
            self._parts.clear()
        self._parts.append(part)
        while len(self._parts) > 1 and self._parts[1]["sample"][0] <= oldest:
            del self._parts[0]

    def trace(self) -> Trace:
        if not self._parts:
            return Trace()
        joined = {key: np.concatenate([part[key] for part in self._parts]) for key in self._parts[0]}
        starts = np.unique(joined["sample"] // self._stretch, return_index=True)[1][-_POINTS:]
        sample, rate = joined.pop("sample")[starts], self._setup.start.sample_rate
        time = joined.pop("time")[starts] if "time" in joined else None
        if time is None and rate:
            time = sample / rate
        trace = Trace(sample=sample.tolist(), time=None if time is None else known(time))
        for key, values in joined.items():
            side, name = key.split()
            values = _EXTREMES[side].reduceat(values, starts)
            getattr(trace, side)[name] = known(values * self._setup.kt if name == "force" else values)
        return trace
