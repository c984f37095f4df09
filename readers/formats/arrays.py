"""The formats that hold named arrays, whose groups are successive pulls or the channels of one recording."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.wording import say
from ..findings import (
    CALIBRATION_TOLERANCE,
    SKIPPED_GROUPS,
    SPRING_CONSTANTS_DIFFER,
    TENSION_NOTE,
    UNPAIRED_SAMPLES,
    Notes,
)
from ..names import channel_named, standard_unit, words_in
from ..options import Options
from ..source import Arrays, Calibration, Column, ReadError, Source, flag, row_count
from .pairing import Pairing
from .vectors import Vector, listed, no_such_part

_PULL_WORDS = {
    *("forward", "reverse", "backward", "fwd", "rev", "approach", "extend", "retract", "stretch", "relax"),
    *("unfold", "unfolding", "fold", "folding", "refold", "refolding", "pull", "curve", "cycle", "untitled"),
}
# Groups such as "Trap 1" and "Trap 2", or "Raw 1" and "Filtered 1", cover the same time.
_SIMULTANEOUS_WORDS = {
    *("trap", "bead", "detector", "qpd", "psd", "dev", "device", "channel", "axis"),
    *("raw", "filtered", "smoothed", "decimated", "downsampled", "hz"),
}

_SAMPLES_UNPAIRED = UNPAIRED_SAMPLES.variant(
    seen="{file}: up to {samples:,} samples of a channel had none of the others to pair with, and were left out; "
    "{rows_kept:,} rows were kept."
)
_OTHER_CHANNELS = SKIPPED_GROUPS.variant(seen="{file}: {groups} did not hold the same channels, and was left out.")


class ArraySource(Source):
    """Vectors that are read a slice at a time. Groups that are pulls gain a column that numbers them.

    `passed_over` names what the file holds besides. `open_file` gives what the vectors' loaders take.
    """

    def __init__(
        self,
        path: Path,
        notes: Notes,
        options: Options,
        format: str,
        vectors: Sequence[Vector],
        *,
        passed_over: Sequence[str] = (),
        open_file: Callable[[], AbstractContextManager[Any]] = nullcontext,
        cut_short: bool = False,
    ) -> None:
        super().__init__(path, notes)
        self.format = format
        self._open_file, self._cut_short = open_file, cut_short
        if passed_over and not vectors:
            cause = f"holds no columns of numbers, only {listed(passed_over)}"
            raise ReadError(f"{path.name} ({format}) {cause}; images, text and single numbers cannot be analysed")
        if passed_over:
            notes.add(f"What is not a column of samples was passed over: {listed(passed_over)}.")
        self._parts = _split_into_parts(path.name, vectors, options, notes)
        for across_parts in zip(*self._parts, strict=True):
            length = sum(vector.length for vector in across_parts)
            fault = next((vector.column.fault for vector in across_parts if vector.column.fault), None)
            self.columns.append(replace(across_parts[0].column, fault=fault, detail=f"{length:,} samples"))
        self._stored = len(self.columns)  # the columns after these are added here
        if len(self._parts) > 1:
            self._add_segment_and_time()

    def _add_segment_and_time(self) -> None:
        """Number the parts, and time their rows if no one sample rate can stand for them all."""
        channels = {channel_named(column.name) for column in self.columns}
        if "segment" not in channels:
            self.columns.append(Column("segment", detail="the group's place in the file"))
        steps = {tuple(vector.step for vector in part) for part in self._parts}
        if "time" not in channels and len(steps) > 1 and all(map(all, steps)):
            self.columns.append(Column("time", "s", detail="from each group's time step, with no pause between groups"))

    def _stored_columns(self, chosen: Mapping[str, int]) -> dict[str, int]:
        """The chosen columns that the file holds, or else its first, which then gives the rows."""
        return {channel: index for channel, index in chosen.items() if index < self._stored} or {"": 0}

    def _pairings(self, chosen: Mapping[str, int]) -> list[Pairing]:
        stored = self._stored_columns(chosen)
        return [
            Pairing(self.path.name, {channel: part[index] for channel, index in stored.items()}, self._cut_short)
            for part in self._parts
        ]

    def first_value(self, index: int) -> float | None:
        if index >= self._stored:
            return 0
        with self._open_file() as file:
            return next(iter(self._parts[0][index].load(file, slice(0, 1)).tolist()), None)

    def calibration_for(self, chosen: Mapping[str, int]) -> Calibration:
        if not chosen:
            return self.calibration
        chosen = self._stored_columns(chosen)
        own = self._parts[0][chosen.get("force", min(chosen.values()))].calibration
        self.calibration = calibration = replace(own, origin=dict(own.origin))
        pairings = self._pairings(chosen)
        for pairing in pairings:
            pairing.describe(self.notes)
        calibration.filtered = any(pairing.averages for pairing in pairings)
        steps = {pairing.step for pairing in pairings}
        if len(steps) == 1 and (step := steps.pop()):
            calibration.set_if_valid("sample_rate", 1 / step, "the channels' time step")
        if unpaired := sum(pairing.unpaired for pairing in pairings):
            kept = sum(len(pairing.rows) for pairing in pairings)
            self.notes.warn(_SAMPLES_UNPAIRED, file=self.path.name, samples=unpaired, rows_kept=kept)
        self._note_unread_groups(chosen)
        if "force" in chosen:
            self._note_force(chosen["force"])
        return calibration

    def _note_unread_groups(self, chosen: Mapping[str, int]) -> None:
        groups = [vector.group for vector in self._parts[0]]
        read = {groups[index] for index in chosen.values()}
        if unread := [group for group in dict.fromkeys(groups) if group and group not in read]:
            self.notes.add(say("Nothing was read from {groups} (`--map`, `--part`).", groups=listed(unread)))

    def _note_force(self, index: int) -> None:
        if self.columns[index].deflection:
            self.notes.add(TENSION_NOTE)
        if any(abs(self._stiffness_ratio(part[index], index) - 1) > CALIBRATION_TOLERANCE for part in self._parts):
            self.notes.warn(SPRING_CONSTANTS_DIFFER, file=self.path.name)

    def _stiffness_ratio(self, vector: Vector, index: int) -> float:
        """The ratio of one part's stiffness to the first part's."""
        own, first = vector.calibration.stiffness, self._parts[0][index].calibration.stiffness
        return own / first if own and first else 1.0

    def blocks(self, chosen: Mapping[str, int]) -> Iterator[Arrays]:
        pairings = self._pairings(chosen)
        total, done = sum(len(pairing.rows) for pairing in pairings), 0
        elapsed, next_segment = 0.0, 0
        with self._open_file() as file:
            for number, pairing in enumerate(pairings):
                shift = None
                for stored in pairing.blocks(file):
                    count, step = row_count(stored), pairing.step or 0
                    block = {}
                    for channel, index in chosen.items():
                        if index < self._stored:
                            block[channel] = self._with_own_stiffness(stored[channel], number, index)
                        elif self.columns[index].name == "time":
                            block[channel] = elapsed + step * np.arange(count)
                        else:
                            block[channel] = np.full(count, number)
                    if "segment" in stored and len(pairings) > 1:  # each part's own numbers follow on from the last's
                        shift = next_segment - int(stored["segment"][0]) if shift is None else shift
                        block["segment"] = stored["segment"] + np.int64(shift)
                        next_segment = int(block["segment"][-1]) + 1
                    done, elapsed = done + count, elapsed + step * count
                    self.progress = done / total
                    yield block

    def _with_own_stiffness(self, values: np.ndarray, part: int, index: int) -> np.ndarray:
        """A deflection is scaled so that the first part's stiffness turns it into this part's force."""
        if not self.columns[index].deflection:
            return values
        return values * self._stiffness_ratio(self._parts[part][index], index)


def _split_into_parts(file_name: str, vectors: Sequence[Vector], options: Options, notes: Notes) -> list[list[Vector]]:
    """Parts that are read one after another, each with the same columns in the same order.

    A file whose groups are not pulls is one part, and its columns carry their groups' names.
    """
    groups: dict[str, list[Vector]] = {}
    for vector in vectors:
        groups.setdefault(vector.group, []).append(vector)
    if options.part is not None:
        if options.part not in groups:
            raise no_such_part(file_name, "group", options.part, filter(None, groups))
        return [groups[options.part]]

    pulls = _pulls_among(groups)
    full_names = {vector.full_name for pull in pulls.values() for vector in pull}
    map_names_a_group = any(name in full_names for name in options.map.values())
    if not pulls or map_names_a_group:
        return [[_under_full_name(vector) for vector in vectors]]

    template = "{file}: {count:,} groups were read in turn, as segments: {groups} (`--part` picks one)."
    notes.add(say(template, file=file_name, count=len(pulls), groups=listed(pulls)))
    if others := [name or "/" for name in groups if name not in pulls]:
        notes.warn(_OTHER_CHANNELS, file=file_name, groups=listed(others))
    shared = {vector.column.name for vector in next(iter(pulls.values()))}
    if extra := sorted({vector.column.name for name in pulls for vector in groups[name]} - shared):
        template = "Channels that not every group has can be read only with `--part`: {channels}."
        notes.add(say(template, channels=listed(extra)))
    _check_units(file_name, list(pulls.values()))
    return list(pulls.values())


def _under_full_name(vector: Vector) -> Vector:
    return replace(vector, column=replace(vector.column, name=vector.full_name), own_name=vector.full_name)


def _pulls_among(groups: dict[str, list[Vector]]) -> dict[str, list[Vector]]:
    """The groups that are named like pulls and hold the commonest set of channels, if there are several."""
    named = {name: {vector.column.name: vector for vector in group} for name, group in groups.items()}
    named = {name: group for name, group in named.items() if len(group) > 1 and _is_named_like_a_pull(name)}
    counts = Counter(frozenset(group) for group in named.values())
    commonest = max(counts, key=lambda channels: (counts[channels], -len(channels)), default=frozenset())
    pulls = {name: group for name, group in named.items() if commonest <= group.keys()}
    if len(pulls) < 2:
        return {}
    order = [channel for channel in next(iter(pulls.values())) if channel in commonest]
    return {name: [group[channel] for channel in order] for name, group in pulls.items()}


def _is_named_like_a_pull(group: str) -> bool:
    words = set(words_in(group))
    return not words & _SIMULTANEOUS_WORDS and any(word.isdecimal() or word in _PULL_WORDS for word in words)


def _check_units(file_name: str, pulls: list[list[Vector]]) -> None:
    for first, *later in zip(*pulls, strict=True):
        for vector in later:
            units = [standard_unit(each.column.unit or "") or each.column.unit for each in (first, vector)]
            if units[0] != units[1]:
                raise ReadError(
                    f"{file_name}: {first.full_name!r} is in {units[0] or 'no unit'} but {vector.full_name!r} is in "
                    f"{units[1] or 'no unit'}; read one group with " + flag("part")
                )
