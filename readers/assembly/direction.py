"""Turning a file's rows the way that its pulls went."""

import pickle
from collections.abc import Iterable, Iterator
from itertools import pairwise
from tempfile import SpooledTemporaryFile

import numpy as np

from ...protocol.protocols import Settings
from ..source import Arrays, Notes, row_count
from .files import RunFile
from .travel import Travel, find_travel

_IN_MEMORY = 32 << 20  # bytes; a longer file waits on disk
_END_SAMPLES = 15  # samples whose median stands for an end of a pull


class _SpooledRows:
    """One file's blocks, held so that any of its rows can be given in either order."""

    def __init__(self, blocks: Iterable[Arrays], spool: SpooledTemporaryFile[bytes]) -> None:
        self._spool = spool
        self._places: list[tuple[range, int]] = []  # each block's rows, and its offset in the spool
        self._loaded: tuple[int, Arrays] = (-1, {})
        self.channels: list[str] = []
        self.count = 0
        for block in blocks:
            self.channels = self.channels or list(block)
            self._places.append((range(self.count, self.count + row_count(block)), spool.tell()))
            self.count += row_count(block)
            pickle.dump({channel: block[channel] for channel in self.channels}, spool, pickle.HIGHEST_PROTOCOL)

    def blocks(self, rows: range, backwards: bool = False) -> Iterator[Arrays]:
        step = -1 if backwards else 1
        for held, offset in self._places[::step]:
            if held.start < rows.stop and rows.start < held.stop:
                wanted = slice(max(0, rows.start - held.start), rows.stop - held.start)
                yield {channel: values[wanted][::step] for channel, values in self._load(offset).items()}

    def _load(self, offset: int) -> Arrays:
        if self._loaded[0] != offset:
            self._spool.seek(offset)
            self._loaded = (offset, pickle.load(self._spool))
        return self._loaded[1]


class _Ends:
    """The first and last known values of a pull's channels."""

    def __init__(self, blocks: Iterable[Arrays]) -> None:
        self._heads: dict[str, list[float]] = {}
        self._tails: dict[str, list[float]] = {}
        for block in blocks:
            for channel, values in block.items():
                known = values[np.isfinite(values)]
                head = self._heads.get(channel, []) + known[:_END_SAMPLES].tolist()
                tail = self._tails.get(channel, []) + known[-_END_SAMPLES:].tolist()
                self._heads[channel] = head[:_END_SAMPLES]
                self._tails[channel] = tail[-_END_SAMPLES:]

    def trend(self, channel: str) -> float:
        """The sign of a channel's change from the first rows to the last; 0 if it has none."""
        head, tail = self._heads.get(channel), self._tails.get(channel)
        if not head or not tail:
            return 0.0
        change = np.median(tail) - np.median(head)
        if change == 0:  # in a short pull, both ends are the same samples
            change = tail[-1] - head[0]
        return float(np.sign(change))

    def mirrored(self, channel: str, values: np.ndarray) -> np.ndarray:
        """These values with the channel's first and last exchanged."""
        return self._heads[channel][0] - (values - self._tails[channel][-1])


class PullOrder:
    """Gives a `--forward` or `--reverse` file's pulls, each a segment, with their rows in the order of time.

    A trap that was made from time (`trap_from_time`) moves the same way in every file. In a reverse pull that
    relaxes as the rows go on, it is therefore counted back from the last row.
    """

    def __init__(self, file: RunFile, settings: Settings, notes: Notes, *, trap_from_time: bool) -> None:
        self._file, self._settings, self._notes = file, settings, notes
        self._trap_from_time = trap_from_time
        self.backwards = False
        """Whether rows had to be reversed."""

    def tables(self, blocks: Iterable[Arrays]) -> Iterator[Arrays]:
        with SpooledTemporaryFile(_IN_MEMORY) as spool:
            rows = _SpooledRows(blocks, spool)
            if not rows.count:
                return
            position = "trap" if "trap" in rows.channels else "extension"
            travel = find_travel(lambda: (block[position] for block in rows.blocks(range(rows.count))))
            self._note_travel(travel)
            for segment, (begin, end) in enumerate(pairwise([0, *travel.cuts, rows.count])):
                for table in self._one_pull(rows, range(begin, end), travel):
                    yield table | {"segment": np.full(row_count(table), segment)}

    def _one_pull(self, rows: _SpooledRows, pull: range, travel: Travel) -> Iterator[Arrays]:
        ends, direction = _Ends(rows.blocks(pull)), self._file.direction
        stretching = travel.sign * self._settings.trap_sign
        tension = ends.trend("force") * self._settings.force_sign or ends.trend("extension") * self._settings.trap_sign
        mirror_trap = self._trap_from_time and direction < 0 and stretching * tension < 0
        if mirror_trap:
            stretching = -stretching
        backwards = stretching * direction < 0 and not travel.turns
        mirror_time = ends.trend("time") == (1 if backwards else -1)
        self.backwards |= backwards
        if backwards and mirror_time and direction > 0:
            self._notes.warn(
                "rows_reversed",
                "In files given as --forward the position falls as time goes on, so their rows were reversed. If it "
                "counts down while pulling, give --trap-sign -1 (trap_sign); if those are the reverse pulls, exchange "
                "--forward and --reverse.",
            )
        for block in rows.blocks(pull, backwards):
            if mirror_trap:
                block["trap"] = ends.mirrored("trap", block["trap"])
            if mirror_time:
                block["time"] = ends.mirrored("time", block["time"])
            yield block

    def _note_travel(self, travel: Travel) -> None:
        name = self._file.path.name
        if travel.cuts:
            self._notes.add(f"{name} holds {len(travel.cuts) + 1} pulls end to end, and each was made a segment.")
        if travel.turns:
            self._notes.warn(
                "both_directions",
                f"The position in {name} goes both ways, so its rows were kept in order and its pulls are told apart "
                "by their motion. Name such files without --forward or --reverse.",
            )
