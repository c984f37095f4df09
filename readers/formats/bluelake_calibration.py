"""Bluelake's calibration items. Each one changes how a detector's volts become a force, from its time onwards."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...protocol.findings import FindingType
from ...protocol.wording import say
from ..findings import Notes
from .bluelake_timeline import NS_PER_SECOND, Span
from .vectors import property_text

_STIFFNESS, _RESPONSE, _OFFSET = "kappa (pN/nm)", "Response (pN/V)", "Offset (pN)"
_CHANGES = {_STIFFNESS: "stiffness", _RESPONSE: "response", _OFFSET: "offset", "Sign": "sign"}

CALIBRATION_MISSING = FindingType(
    "calibration_missing",
    cause="calibration",
    severity="warning",
    seen="The file has no calibration of {detector}, so nothing shows that it is in pN and not volts; it was taken to "
    "be in pN, as Bluelake labels it.",
    meaning="A Bluelake file has no calibration of this force, or one with no date. The force was taken to be in pN, "
    "so make sure that it is not in volts.",
)
_UNDATED = CALIBRATION_MISSING.variant(seen="{item} has no time, so it was taken to be the earliest item.")
CALIBRATION_CHANGED = FindingType(
    "calibration_changed",
    cause="calibration",
    severity="warning",
    seen="{file}: {detector} was recalibrated {seconds:.4g} s into the recording ({changes}).",
    fix="Forces before and after may not be comparable, and the first stiffness was used throughout; read one FD curve "
    "with `--part`.",
    meaning="The trap was calibrated again during the recording, and the first stiffness was used. Pick a curve on one "
    "side of the change with `--part`.",
)


class Item(NamedTuple):
    """`place` is its path in the file. `time` (ns) is None where it has none."""

    place: str
    time: int | None
    attributes: Mapping[str, Any]

    @property
    def kind(self) -> str:
        return property_text(self.attributes.get("Kind", "calibration"))

    @property
    def stiffness(self) -> float | None:
        """The stiffness in pN/nm."""
        stiffness = float(self.attributes.get(_STIFFNESS, 0))
        return stiffness if 0 < stiffness < math.inf else None

    @property
    def response(self) -> float | None:
        """The detector's response in pN/V."""
        return abs(float(self.attributes[_RESPONSE])) if _RESPONSE in self.attributes else None

    @property
    def leaves_volts(self) -> bool:
        return self.kind.casefold().startswith("discard") or (self.response == 1 and not self.stiffness)


def read_items(file: Any) -> dict[str, list[Item]]:
    """For each detector, such as "Force 1x", its items in the order of time.

    As in pylake, an item counts from its stop time, or else from when it was applied.
    """
    items: dict[str, list[Item]] = {}
    for key, group in file.get("Calibration", {}).items():
        for detector, item in group.items():
            time = item.attrs.get("Stop time (ns)", group.attrs.get("Timestamp (ns)"))
            place = f"Calibration/{key}/{detector}"
            items.setdefault(detector, []).append(Item(place, None if time is None else int(time), dict(item.attrs)))
    return {detector: sorted(each, key=lambda item: item.time or 0) for detector, each in items.items()}


class DetectorHistory:
    """What one detector's items mean for a span of time."""

    def __init__(self, detector: str, items: list[Item], span: Span) -> None:
        self.detector, self._items, self._start = detector, items, span[0]
        self._before = [item for item in items if (item.time or 0) <= span[0]]
        self._during = [item for item in items if span[0] < (item.time or 0) < span[1]]

    @property
    def in_force(self) -> Item | None:
        """The item that sets the scale at the start. One that only resets the offset leaves the last scale standing."""
        response = None
        for item in reversed(self._before):
            if response and item.response and not math.isclose(response, item.response, rel_tol=1e-6):
                return None
            if item.stiffness or item.leaves_volts:
                return item
            response = response or item.response
        return None

    @property
    def stiffness(self) -> float | None:
        """The stiffness in pN/nm."""
        return self.in_force.stiffness if self.in_force and not self.fault else None

    @property
    def fault(self) -> str | None:
        """Why the detector's force is not in pN throughout."""
        fix = say("record it after a calibration, or pick a calibrated FD curve with `--part`")
        if self._items and not self._before:
            return "is uncalibrated, in volts: its first calibration comes after the recording begins; " + fix
        if (item := self.in_force) and item.leaves_volts:
            return f"is uncalibrated, in volts: the item in force, {item.place}, is {item.kind!r} (1 pN/V); " + fix
        for item in self._during:
            if item.leaves_volts:
                since = f"from {self._seconds(item):.4g} s on"
                return f"is uncalibrated, in volts, {since}: {item.place} is {item.kind!r}; " + fix
        return None

    def _seconds(self, item: Item) -> float:
        return ((item.time or 0) - self._start) / NS_PER_SECOND

    def describe(self, file_name: str, notes: Notes) -> None:
        """Warn of whatever makes the scale doubtful."""
        if not self._items:
            notes.warn(CALIBRATION_MISSING, detector=self.detector)
        if len(self._items) > 1 and (undated := [item.place for item in self._items if item.time is None]):
            notes.warn(_UNDATED, detector=self.detector, item=undated[0])
        standing = {key: value for item in self._before for key, value in item.attributes.items()}
        for item in self._during:
            changes = [
                f"{name} {standing[key]:.4g} to {item.attributes[key]:.4g}"
                for key, name in _CHANGES.items()
                if key in standing and key in item.attributes and standing[key] != item.attributes[key]
            ]
            what = "; ".join([item.place, item.kind, *changes])
            notes.warn(
                CALIBRATION_CHANGED, file=file_name, detector=self.detector, seconds=self._seconds(item), changes=what
            )
            standing |= item.attributes
