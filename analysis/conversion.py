"""Where samples enter the analysis: units, calibration, the derived channel, and what is invalid."""

from collections.abc import Sequence

import numpy as np

from ..protocol.clock import with_missing_times_filled
from ..protocol.limits import MAX_MAGNITUDE
from ..protocol.messages import AXES, Table
from .block import Block
from .setup import Setup

_MAIN_CHANNELS = ("trap", "extension", "force")
_LARGEST_SEGMENT = 2.0**62  # it must fit a 64-bit integer


class UnitConverter:
    """Turns tables of samples into a `Block`."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._time_origin: float | None = None
        self._last_segment = 0

    def convert(self, parts: Sequence[Table], first: int) -> Block:
        """The `parts` are in the run's units and have passed `Start.check_channels`. `first` samples came before."""
        setup, factors = self._setup, self._factors()
        table = {
            name: np.concatenate([part[name] for part in parts], dtype=float if name in factors else None)
            for name in parts[0]
        }
        valid: np.ndarray | None = None
        values: dict[str, np.ndarray] = {}
        spans: dict[str, float] = {}
        with np.errstate(all="ignore"):
            for name in factors.keys() & table.keys():
                values[name] = table[name]
                if factors[name] != 1:
                    values[name] *= factors[name]
                floor = 1 / MAX_MAGNITUDE if name == "stiffness" else -MAX_MAGNITUDE
                least, greatest = values[name].min(), values[name].max()
                if floor <= least and greatest <= MAX_MAGNITUDE:
                    spans[name] = greatest - least
                else:
                    valid = _narrowed(valid, (values[name] >= floor) & (values[name] <= MAX_MAGNITUDE))
            if setup.settings.force_offset and "force" in values:
                values["force"] = values["force"] - setup.settings.force_offset * setup.force_factor
            trap, extension, force = self._with_derived_channel(values)
        trap_known = trap is not None
        if trap is None:
            trap = values["extension" if "extension" in values else "force"]
        segment = table.get("segment")
        if segment is not None and segment.dtype.kind == "f":
            segment, whole = self._whole_numbers(segment)
            if not whole.all():
                valid = _narrowed(valid, whole)
        if segment is not None:
            self._last_segment = int(segment[-1])
        return Block(
            first=first,
            trap=trap,
            extension=extension,
            force=force,
            measured=frozenset(values.keys() & _MAIN_CHANNELS),
            time=self._seconds(table["time"]) if "time" in table else None,
            segment=segment,
            stiffness=values.get("stiffness"),
            axes={name: values[name] for name in AXES if name in values},
            valid=valid,
            spans=spans if valid is None else {},
            trap_known=trap_known,
        )

    def _factors(self) -> dict[str, float]:
        """By channel, what turns the run's units into nm and kT."""
        setup, settings = self._setup, self._setup.settings
        factors: dict[str, float] = dict.fromkeys(AXES, setup.length_factor)
        factors["trap"] = factors["extension"] = setup.length_factor * settings.trap_sign
        factors["force"] = setup.force_factor * settings.force_sign * settings.force_scale
        factors["stiffness"] = setup.force_factor / setup.length_factor
        return factors

    def _with_derived_channel(
        self, values: dict[str, np.ndarray]
    ) -> tuple[np.ndarray | None, np.ndarray | None, np.ndarray | None]:
        """F = k (z - q) gives whichever of the three is missing."""
        trap, extension, force = (values.get(name) for name in _MAIN_CHANNELS)
        stiffness = values.get("stiffness", self._setup.stiffness)
        if stiffness is not None and len(values.keys() & _MAIN_CHANNELS) > 1:
            if trap is None:
                trap = values["force"] * (1 / stiffness)
                trap += values["extension"]
            elif extension is None:
                extension = values["force"] * (-1 / stiffness)
                extension += trap
            elif force is None:
                force = trap - extension
                force *= stiffness
        return trap, extension, force

    def _whole_numbers(self, segment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A sample with no whole segment number is invalid, and counts towards the segment before it."""
        with np.errstate(invalid="ignore"):
            whole = (np.abs(segment) < _LARGEST_SEGMENT) & (segment == np.floor(segment))
        if not whole.all():
            latest_whole = np.maximum.accumulate(np.where(whole, np.arange(len(segment)), -1))
            segment = np.where(latest_whole >= 0, segment[latest_whole], self._last_segment)
        return segment.astype(np.int64), whole

    def _seconds(self, time: np.ndarray) -> np.ndarray:
        """Since the run's first time stamp."""
        time = with_missing_times_filled(time)
        if self._time_origin is None and (finite := time[np.isfinite(time)]).size:
            self._time_origin = finite[0].item()
        origin = self._time_origin or 0
        # Integer stamps are subtracted as integers: nanoseconds since 1970 do not fit a float.
        integers = time.dtype.kind == "i" and abs(origin) < 2**63 and origin == int(origin)
        with np.errstate(all="ignore"):
            elapsed = time.astype(np.int64) - int(origin) if integers else time.astype(float) - origin
            return elapsed * self._setup.start.units.time_factor


def _narrowed(valid: np.ndarray | None, mask: np.ndarray) -> np.ndarray:
    """The samples that are `valid` (None for all of them) and in `mask` too."""
    return mask if valid is None else valid & mask
