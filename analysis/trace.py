"""The latest samples, thinned for display."""

import numpy as np

from ..protocol.estimate import known
from ..protocol.result import Trace
from .block import Block
from .setup import Setup
from .sharing import Records

_POINTS = 1500
_SECONDS = 20.0
_DEFAULT_STRETCH = 64


class Thinner:
    """Keeps the extremes of each stretch of samples, for about the last 20 s."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        rate = setup.start.sample_rate
        self._stretch = int(np.clip(rate * _SECONDS / _POINTS, 1, 4096)) if rate else _DEFAULT_STRETCH
        self._parts: Records[dict[str, np.ndarray]] = Records()

    def add(self, block: Block) -> None:
        block = block.part(max(0, len(block) - _POINTS * self._stretch), len(block))
        starts = np.arange(0, len(block), self._stretch)
        part = {"sample": block.first + starts}
        if block.time is not None:
            part["time"] = block.time[starts]
        for name in ("trap", "extension", "force"):
            if (values := getattr(block, name)) is not None:
                values = values if block.valid is None else np.where(block.valid, values, np.nan)
                part[f"low {name}"] = np.minimum.reduceat(values, starts)
                part[f"high {name}"] = np.maximum.reduceat(values, starts)
        if self._parts and self._parts[-1].keys() != part.keys():
            self._parts.clear()
        self._parts.append(part)
        while (
            len(self._parts) > 1 and self._parts[1]["sample"][0] <= block.first + len(block) - _POINTS * self._stretch
        ):
            del self._parts[0]

    def trace(self) -> Trace:
        if not self._parts:
            return Trace()
        joined = {key: np.concatenate([part[key] for part in self._parts])[-_POINTS:] for key in self._parts[0]}
        sample, time, rate = joined.pop("sample"), joined.pop("time", None), self._setup.start.sample_rate
        if time is None and rate:
            time = sample / rate
        trace = Trace(sample=sample.tolist(), time=None if time is None else known(time))
        for key, values in joined.items():
            side, name = key.split()
            getattr(trace, side)[name] = known(values * self._setup.kt if name == "force" else values)
        return trace
