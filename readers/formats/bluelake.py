"""LUMICKS Bluelake exports."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.wording import say
from ..findings import UNPAIRED_SAMPLES, Notes
from ..names import split_heading
from ..options import Options
from ..source import Arrays, Calibration, Column, ReadError, Source, import_library
from .bluelake_calibration import read_items
from .bluelake_setup import DIFFERENTIAL, SEPARATION, Setup
from .bluelake_timeline import NS_PER_SECOND, Channel, Span, StampedChannel, Timeline, as_channel
from .vectors import listed, no_such_part

_FORMAT_VERSIONS = (1, 2)
_LENGTH_GROUPS = ("Trap position", "Nanostage position", "Distance", "Bead position", "Bead diameter")
_UNITS = {"Force HF": "pN", "Force LF": "pN"} | dict.fromkeys(_LENGTH_GROUPS, "um")
_DERIVED_COLUMNS = (
    Column(DIFFERENTIAL, "pN", detail="the two traps' forces, without the beads' common motion"),
    Column(SEPARATION, "um", detail="the mirror, mapped by the camera's distance"),
)
_EDGE_ROWS = 3  # the ends of two clocks differ by up to this many rows with no fault

_TIME_UNPAIRED = UNPAIRED_SAMPLES.variant(
    seen="{file}: {seconds:.3g} s of a channel had none of the others to pair with, and was left out."
)


class BluelakeSource(Source):
    """The recorded channels, their time, and where the file allows, the differential force and the separation."""

    format = "LUMICKS Bluelake"

    def __init__(self, path: Path, notes: Notes, options: Options, file: Any, datasets: Mapping[str, Any]) -> None:
        super().__init__(path, notes)
        if (version := int(file.attrs.get("File format version", 1))) not in _FORMAT_VERSIONS:
            raise ReadError(f"{path.name} is in version {version} of Bluelake's format; only 1 and 2 can be read")
        found = {name: as_channel(name, each) for name, each in datasets.items() if not name.startswith("Calibration/")}
        channels = {name: channel for name, channel in found.items() if channel}
        if not channels:
            raise ReadError(f"{path.name} is a Bluelake file with no channels; export it with the forces and positions")
        self._curve = self._curve_span(file.get("FD Curve", {}), options.part)
        self._setup = Setup(channels, read_items(file), self._curve, options)
        self.columns = [self._recorded_column(name, channel) for name, channel in channels.items()]
        self.columns.append(Column("time", "ns", detail="the slowest channel's time stamps"))
        self.columns += [column for column in _DERIVED_COLUMNS if column.name in self._setup.sums]

    def _curve_span(self, curves: Mapping[str, Any], wanted: str | None) -> Span | None:
        if wanted is None:
            if len(curves):
                template = "The whole recording was read; `--part` picks one of its FD curves: {curves}."
                self.notes.add(say(template, curves=listed(curves)))
            return None
        if wanted not in list(curves):
            raise no_such_part(self.path.name, "FD curve", wanted, curves)
        self.notes.add(say("Only the time of the FD curve {curve!r} was read (`--part`).", curve=wanted))
        return int(curves[wanted].attrs["Start time (ns)"]), int(curves[wanted].attrs["Stop time (ns)"])

    def _recorded_column(self, name: str, channel: Channel) -> Column:
        fault = self._setup.fault(name)
        unit = "V" if fault else _UNITS.get(name.partition("/")[0]) or split_heading(name)[1]
        detail = f"{channel.length:,} samples at {NS_PER_SECOND / channel.step:.6g} Hz"
        return Column(name, unit, fault=fault, detail=detail)

    def _names(self, chosen: Mapping[str, int]) -> dict[str, str]:
        return {channel: self.columns[index].name for channel, index in chosen.items()}

    def _recorded(self, names: Iterable[str | None]) -> list[str]:
        """The recorded channels behind these columns."""
        sums = self._setup.sums
        return [channel for name in names if name and name in sums for channel in sums[name].weights]

    def suggest_columns(self, chosen: Mapping[str, int]) -> dict[str, int]:
        force = self._names(chosen).get("force") or self._setup.usual_force()
        names = {"time": "time", "force": force}
        if not chosen.keys() & {"trap", "extension"}:
            names |= self._setup.usual_position(force)
        positions = {column.name: index for index, column in enumerate(self.columns)}
        return {channel: positions[name] for channel, name in names.items() if name}

    def calibration_for(self, chosen: Mapping[str, int]) -> Calibration:
        names, setup = self._names(chosen), self._setup
        self.calibration = setup.calibration(names.get("force"), self.notes)
        for channel in self._recorded(names.values()):
            for history in setup.histories(channel):
                history.describe(self.path.name, self.notes)
        if "force" in names:
            setup.describe_force(names["force"], self.path.name, self.notes)
        setup.describe_position(names.get("trap", ""), self.path.name, self.notes)
        with import_library("h5py", self.path).File(self.path, "r") as file:
            timeline = self._timeline(file, names)
        self._note_coverage(timeline)
        self._note_resampling(timeline, self._recorded([names.get("force"), names.get("extension")]))
        return self.calibration

    def _note_coverage(self, timeline: Timeline) -> None:
        if not timeline.rows:
            within = " within that FD curve" if self._curve else ""
            cause = f"{self.path.name}: no time is covered by all of {listed(timeline.channels)}{within}"
            raise ReadError(say("{cause}; check `--map` and `--part`", cause=cause))
        if timeline.seconds_unpaired * NS_PER_SECOND > _EDGE_ROWS * timeline.clock.step:
            self.notes.warn(_TIME_UNPAIRED, file=self.path.name, seconds=timeline.seconds_unpaired)
        elif timeline.seconds_unpaired:
            self.notes.add(f"Up to {_EDGE_ROWS} rows at the ends, which not all channels cover, were left out.")

    def _note_resampling(self, timeline: Timeline, fluctuating: list[str]) -> None:
        """`fluctuating` names the channels whose scatter the analysis would take for the bead's own."""
        clock = f"the {NS_PER_SECOND / timeline.clock.step:.6g} Hz of {timeline.clock_name!r}"
        if timeline.averaged:
            self.notes.add(f"Averaged down to {clock}: {listed(timeline.averaged)}.")
        if timeline.interpolated:
            self.notes.add(f"Interpolated at {clock}: {listed(timeline.interpolated)}.")
        per_frame = [name for name in fluctuating if isinstance(timeline.channels[name], StampedChannel)]
        if per_frame:
            self.notes.add(f"Averaged over each camera frame by the instrument: {listed(per_frame)}.")
        self.calibration.filtered = bool(per_frame or set(fluctuating) & set(timeline.averaged))

    def _timeline(self, file: Any, names: Mapping[str, str]) -> Timeline:
        """A slow mirror is interpolated for the separation, so that the force keeps its full rate."""
        recorded = self._recorded(names.values()) or self._recorded([self._setup.usual_force() or self.columns[0].name])
        channels = {name: channel for name in recorded if (channel := as_channel(name, file[name]))}
        smooth = self._recorded([SEPARATION]) if SEPARATION in names.values() else []
        return Timeline(channels, self._curve, smooth)

    def blocks(self, chosen: Mapping[str, int]) -> Iterator[Arrays]:
        names, sums = self._names(chosen), self._setup.sums
        lost = 0
        with import_library("h5py", self.path).File(self.path, "r") as file:
            for times, arrays, progress in self._timeline(file, names).blocks():
                self.progress = progress
                lost += sum(np.isnan(arrays[name]).sum() for name in arrays if name.startswith("Distance/"))
                yield {channel: times if name == "time" else sums[name].of(arrays) for channel, name in names.items()}
        if lost:
            self.notes.add(f"{self.path.name}: frames in which the camera lost the beads count as invalid: {lost:,}.")
