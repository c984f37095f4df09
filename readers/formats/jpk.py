"""JPK's force curves and maps, with every curve, pause and cycle."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from ...protocol.wording import say
from ..findings import (
    CALIBRATION_TOLERANCE,
    COMMANDED_HEIGHT,
    SPRING_CONSTANTS_DIFFER,
    TENSION_NOTE,
    TRUNCATED_FILE,
    UNPAIRED_SAMPLES,
    Notes,
)
from ..options import Options
from ..source import NEWTON_PER_METRE, Arrays, Calibration, Column, ReadError, Source
from .jpk_archive import Scaling, Segment, Signal, read_segments, row_blocks
from .vectors import listed, no_such_part

_DEFLECTION, _MEASURED, _COMMANDED = "vDeflection", "height (measured)", "height (piezo)"
_SIGNAL_NAMES = {  # best first
    _MEASURED: ("capacitiveSensorHeight", "measuredHeight", "strainGaugeHeight"),
    _COMMANDED: ("height", "head-height"),
}
_NO_SENSITIVITY = "is in volts, because the file has no sensitivity; calibrate it in JPK's software"

_SIGNAL_MISSING = UNPAIRED_SAMPLES.variant(
    seen="{file}: {signal} is missing from {lacking:,} of {segments:,} segments, whose samples count as invalid."
)
_SEGMENTS_CUT_SHORT = TRUNCATED_FILE.variant(
    seen="{file}: {cut_short:,} of {segments:,} segments are cut short; they were read as far as all channels go."
)


class JpkSource(Source):
    """The force is kept as a deflection, so that another spring constant rescales it."""

    format = "JPK force curve"

    def __init__(self, path: Path, notes: Notes, options: Options) -> None:
        super().__init__(path, notes)
        self._segments = self._wanted_segments(read_segments(path), options.part)
        self._recorded = [segment for segment in self._segments if segment.signals]
        if not self._recorded:
            raise ReadError(f"{path.name} is a JPK file with no recorded force curve")
        constants = [constant for segment in self._recorded if (constant := _spring_constant(segment))]
        self._spring_constant = constants[0] if constants else None  # N/m
        self._constants_differ = any(abs(each / constants[0] - 1) > CALIBRATION_TOLERANCE for each in constants)
        self.calibration.set_if_valid("stiffness", self._spring_constant, "the spring constant", scale=NEWTON_PER_METRE)

        self._signal_names: dict[str, str] = {}  # for each column that the archive holds
        self._add(_DEFLECTION)
        self._add(_MEASURED)
        self.columns += [Column("time", "s", detail="from the segments' durations"), Column("segment")]
        self._add(_COMMANDED)
        for name in dict.fromkeys(name for segment in self._recorded for name in segment.signals):
            if name not in self._signal_names.values():
                self._add(name)

    def _wanted_segments(self, segments: list[Segment], part: str | None) -> list[Segment]:
        curves = list(dict.fromkeys(segment.curve for segment in segments))
        if part is not None and part not in curves:
            raise no_such_part(self.path.name, "curve", part, curves)
        if part is None and len(curves) > 1:
            template = (
                "{file}: all {count:,} curves were read as one run, with no time between them. Those of a map are from "
                "different spots; `--part` picks one of {curves}."
            )
            self.notes.add(say(template, file=self.path.name, count=len(curves), curves=listed(curves)))
        return [segment for segment in segments if part in (None, segment.curve)]

    def _add(self, name: str) -> None:
        """Add a column: of the signals that could be it, the one that is in the most segments, if any is."""
        signals = {
            candidate: [segment.signals[candidate] for segment in self._recorded if candidate in segment.signals]
            for candidate in _SIGNAL_NAMES.get(name, (name,))
        }
        best = max(signals, key=lambda candidate: len(signals[candidate]))
        if not signals[best]:
            return
        self._signal_names[name] = best
        detail = f"{sum(signal.length for signal in signals[best]):,} samples of {best}"
        units = {self._scaling(name, signal).unit for signal in signals[best]}
        if name == _DEFLECTION and units == {"m"}:
            self.columns.append(Column(name, "m", sign=-1, deflection=True, detail=detail))
        elif name == _DEFLECTION:
            self.columns.append(Column(name, "V", fault=_NO_SENSITIVITY, detail=detail))
        else:
            self.columns.append(Column(name, " or ".join(sorted(filter(None, units))) or None, detail=detail))

    def _scaling(self, name: str, signal: Signal) -> Scaling:
        """A deflection is the force over the file's first spring constant. A height is in m wherever it can be."""
        slots = signal.slots
        if name == _DEFLECTION and self._spring_constant and {"distance", "force"} <= slots.keys():
            force = slots["force"]
            return Scaling(force.multiplier / self._spring_constant, force.offset / self._spring_constant, "m")
        preferred = {
            _DEFLECTION: ("distance",),
            _MEASURED: (signal.default_slot, "nominal"),
            _COMMANDED: ("calibrated", signal.default_slot, "nominal"),
        }
        in_metres = [slots[slot] for slot in preferred.get(name, ()) if slot in slots and slots[slot].unit == "m"]
        return in_metres[0] if in_metres else slots[signal.default_slot]

    def suggest_columns(self, chosen: Mapping[str, int]) -> dict[str, int]:
        positions = {column.name: index for index, column in enumerate(self.columns)}
        height = _MEASURED if _MEASURED in positions else _COMMANDED
        usual = {"force": _DEFLECTION, "trap": height, "time": "time", "segment": "segment"}
        return {channel: positions[name] for channel, name in usual.items() if name in positions}

    def calibration_for(self, chosen: Mapping[str, int]) -> Calibration:
        names = [self.columns[index].name for index in chosen.values()]
        styles = Counter(segment.style or "other" for segment in self._recorded)
        self.notes.add(f"Segments read: {', '.join(f'{count:,} {style}' for style, count in styles.items())}.")
        if empty := len(self._segments) - len(self._recorded):
            self.notes.add(f"Segments with no samples, such as unrecorded pauses, add only their time: {empty:,}.")
        if _DEFLECTION in names:
            self.notes.add(TENSION_NOTE)
        if _COMMANDED in names:
            self.notes.warn(COMMANDED_HEIGHT)
        if self._constants_differ:
            self.notes.warn(SPRING_CONSTANTS_DIFFER, file=self.path.name)
        self._note_missing_samples([self._signal_names[name] for name in names if name in self._signal_names])
        return self.calibration

    def _note_missing_samples(self, signal_names: list[str]) -> None:
        file, segments = self.path.name, len(self._recorded)
        for name in signal_names:
            if lacking := sum(name not in segment.signals for segment in self._recorded):
                self.notes.warn(_SIGNAL_MISSING, file=file, signal=name, lacking=lacking, segments=segments)
        if short := sum(_length(segment, signal_names) < segment.points for segment in self._recorded):
            self.notes.warn(_SEGMENTS_CUT_SHORT, file=file, cut_short=short, segments=segments)

    def blocks(self, chosen: Mapping[str, int]) -> Iterator[Arrays]:
        names = {channel: self.columns[index].name for channel, index in chosen.items()}
        signal_names = [self._signal_names[name] for name in names.values() if name in self._signal_names]
        elapsed = 0.0
        with ZipFile(self.path) as archive:
            for number, segment in enumerate(self._segments):
                length = _length(segment, signal_names)
                streams = [self._stream(archive, name, number, elapsed, length) for name in names.values()]
                self.progress = (number + 1) / len(self._segments)
                for values in zip(*streams, strict=True):
                    yield dict(zip(names, values, strict=True))
                elapsed += segment.duration

    def _stream(self, archive: ZipFile, name: str, number: int, start: float, length: int) -> Iterator[np.ndarray]:
        """One column of the segment with this number, which begins at `start` (s)."""
        segment = self._segments[number]
        if signal := segment.signals.get(self._signal_names.get(name, "")):
            return signal.blocks(archive, self._scaling(name, signal), length)
        if name == "time":
            step = segment.duration / (segment.points or length or 1)
            return (start + step * np.arange(rows.start, rows.stop) for rows in row_blocks(length))
        return (np.full(len(rows), number if name == "segment" else np.nan) for rows in row_blocks(length))


def _length(segment: Segment, signal_names: list[str]) -> int:
    """How far all of these signals go. A segment with none of them is as long as its others."""
    signals = [segment.signals[name] for name in signal_names if name in segment.signals] or segment.signals.values()
    return min((signal.length for signal in signals), default=0)


def _spring_constant(segment: Segment) -> float | None:
    """A segment's spring constant in N/m."""
    slots = segment.signals[_DEFLECTION].slots if _DEFLECTION in segment.signals else {}
    if not {"distance", "force"} <= slots.keys() or not slots["distance"].multiplier:
        return None
    return abs(slots["force"].multiplier / slots["distance"].multiplier)
