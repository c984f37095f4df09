"""The ways to read the store."""

import io
import json
import sqlite3
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pydantic import TypeAdapter

from ...protocol.errors import Refusal
from ...protocol.logbook import Annotations, Change
from ...protocol.messages import Start
from ...protocol.runs import RefusedMessage
from ..limits import MAX_OPEN_RUNS, MIB
from .catalogue import FILE, connect, damaged_catalogue
from .frames import Frame, Kind, content_of, frames
from .packing import Join, join_planes
from .record import RUNS_FOLDER, Record

HISTORY = TypeAdapter(list[Change])
_PAGE_MESSAGES, _PAGE_BYTES = 512, 2 * MIB  # the most that is read at once
_EXTENTS_FROM_SEQ = """
    SELECT first, last, offset, end FROM extents
    WHERE run = :run AND last >= :seq
    AND first >= coalesce((SELECT max(first) FROM extents WHERE run = :run AND first <= :seq), 0)
    ORDER BY first LIMIT :most
"""


class StoredMessage(NamedTuple):
    """`payload` is None where the message is damaged."""

    seq: int
    received: float = 0.0
    payload: bytes | None = None
    checksum: int = 0


class _Extent(NamedTuple):
    first: int
    last: int
    offset: int
    end: int


class StoreReader:
    """Reads the store from any thread or process, or through the writer's `connection` to see its open changes.

    `on_damage` hears the id of a run in which a message was found to be damaged.
    """

    def __init__(self, folder: Path, connection: sqlite3.Connection | None = None, join: Join = join_planes) -> None:
        self.folder, self._join = folder, join
        self.on_damage: Callable[[int], None] = lambda _: None
        self._shared_connection = connection
        self._local = threading.local()  # a connection for each thread, which closes when the thread ends
        self._bookmarks: dict[int, tuple[int, int]] = {}  # by run, the last seq that was read and its frame's end

    def _connection(self) -> sqlite3.Connection:
        db = self._shared_connection or getattr(self._local, "db", None)
        if db is None:
            db = self._local.db = connect(self.folder / FILE)
            db.executescript("PRAGMA query_only = ON; PRAGMA cache_size = -512;")
        return db

    def _query(self, query: str, *values: object) -> sqlite3.Cursor:
        return self._connection().execute(query, values)

    def close(self) -> None:
        if db := getattr(self._local, "db", None):
            db.close()
        self._local = threading.local()

    @contextmanager
    def read_transaction(self) -> Iterator[None]:
        """Keep it short: the write-ahead log cannot start over meanwhile."""
        self._query("BEGIN")
        try:
            yield
        finally:
            self._query("ROLLBACK")

    def identity(self) -> str:
        return self._query("SELECT id FROM identity").fetchone()[0]

    def records(self) -> list[Record]:
        rows = self._query("SELECT CAST(record AS BLOB), checksum FROM runs WHERE name IS NOT NULL")
        return [Record.from_json(_checked(*row)) for row in rows]

    def record(self, run: int) -> Record | None:
        query = "SELECT CAST(record AS BLOB), checksum FROM runs WHERE id = ? AND name IS NOT NULL"
        row = self._query(query, run).fetchone()
        return row and Record.from_json(_checked(*row))

    def document(self, run: int, kind: Kind) -> bytes | None:
        row = self._query("SELECT text, checksum FROM documents WHERE run = ? AND kind = ?", run, kind).fetchone()
        return row and _checked(*row)

    def start(self, run: int) -> Start | None:
        """The run's start, with any changes to its settings."""
        text = self.document(run, Kind.START)
        return Start.model_validate_json(text) if text else None

    def annotations(self, run: int) -> Annotations:
        text = self.document(run, Kind.ANNOTATIONS)
        return Annotations.model_validate_json(text) if text else Annotations()

    def notes_and_tags(self) -> dict[int, list[str]]:
        """By run, for a search through all of them."""
        query = "SELECT run, json_extract(CAST(text AS TEXT), '$.notes', '$.tags') FROM documents WHERE kind = ?"
        pairs = {run: json.loads(pair) for run, pair in self._query(query, Kind.ANNOTATIONS).fetchall()}
        return {run: [notes, *tags] for run, (notes, tags) in pairs.items()}

    def history(self, run: int) -> list[Change]:
        text = self.document(run, Kind.HISTORY)
        return HISTORY.validate_json(text) if text else []

    def has(self, run: int, seq: int) -> bool:
        return any(extent.first <= seq for extent in self._extents(run, seq, most=1))

    def message(self, run: int, seq: int) -> StoredMessage | None:
        return next(iter(self.page(run, seq - 1, most=1)), None) if self.has(run, seq) else None

    def page(self, run: int, after: int, most: int = _PAGE_MESSAGES) -> list[StoredMessage]:
        """The next few messages above seq `after`."""
        rows: list[StoredMessage] = []
        if not (extents := self._extents(run, after + 1, most)) or (file := self.open_file(run)) is None:
            return rows
        size = 0
        with file:
            for row in self._messages(run, file, extents, after):
                rows.append(row)
                size += len(row.payload or b"")
                if len(rows) >= most or size >= _PAGE_BYTES:
                    break
        if any(row.payload is None for row in rows):
            self.on_damage(run)
        return rows

    def rows(self, run: int, after: int, last: int) -> Iterator[StoredMessage]:
        """The messages above seq `after`, up to `last`. Raises a `Refusal` if the run is deleted meanwhile."""
        while after < last:
            if not (page := self.page(run, after)):
                raise Refusal("unknown_run", "the run was deleted while it was being read")
            yield from (row for row in page if row.seq <= last)
            after = page[-1].seq

    def open_file(self, run: int) -> BinaryIO | None:
        """None if the run has been deleted. A file that has gone from the data folder reads as an empty one."""
        path = self._path(run)
        try:
            return (self.folder / path).open("rb") if path else None
        except FileNotFoundError:
            if self._shared_connection is None:  # this thread's transaction may be older than a move or a deletion
                with closing(connect(self.folder / FILE)) as db:
                    latest = StoreReader(self.folder, db)
                    if latest.record(run) is None:
                        return None
                    if latest._path(run) != path:
                        return latest.open_file(run)
            if path and path.startswith(f"{RUNS_FOLDER}/"):
                return io.BytesIO()
            cause = f"this run's samples were moved to {path}; attach that disk, and retry the run"
            raise Refusal("run_archived", cause) from None
        except OSError as error:
            cause = f"the file {path} cannot be opened ({error.strerror}); mend that, and retry the run"
            raise Refusal("run_damaged", cause) from None

    def check_readable(self, run: int) -> None:
        """Raise a `Refusal` now, since a download that has begun can only be broken off."""
        if file := self.open_file(run):
            file.close()

    def digest_up_to(self, run: int, seq: int) -> int:
        """The sum of the checksums of the messages up to `seq`."""
        query = "SELECT coalesce(sum(digest), 0) FROM extents WHERE run = ? AND first <= ? AND last <= ?"
        (digest,) = self._query(query, run, seq, seq).fetchone()
        for extent in self._extents(run, seq + 1, most=1):
            if extent.first <= seq:
                digest += sum(frame.checksum for frame in self._heads(run, extent) if frame.seq <= seq)
        return digest

    def last_before_hole(self, run: int, seq: int) -> int:
        """The last seq before the first hole above `seq`."""
        values = {"run": run, "seq": seq + 1, "most": -1}
        with closing(self._connection().execute(_EXTENTS_FROM_SEQ, values)) as cursor:
            for first, last, _, _ in cursor:
                if first > seq + 1:
                    break
                seq = last
        return seq

    def locate(self, run: int, sample: int) -> tuple[int, int] | None:
        """The first seq of the extent that holds a sample, and the index of that message's first sample."""
        first = 0
        with closing(self._query("SELECT first, samples FROM extents WHERE run = ? ORDER BY first", run)) as cursor:
            for seq, samples in cursor:
                if first + samples > sample:
                    return seq, first
                first += samples
        return None

    def _path(self, run: int) -> str | None:
        row = self._query("SELECT path FROM runs WHERE id = ?", run).fetchone()
        return row and row[0]

    def _extents(self, run: int, seq: int, most: int) -> list[_Extent]:
        """Those that hold `seq` or a higher one."""
        rows = self._connection().execute(_EXTENTS_FROM_SEQ, {"run": run, "seq": seq, "most": most}).fetchall()
        return [_Extent(*row) for row in rows]

    def _heads(self, run: int, extent: _Extent) -> list[Frame]:
        with self.open_file(run) or io.BytesIO() as file:
            return list(frames(file, extent.offset, extent.end))

    def _messages(self, run: int, file: BinaryIO, extents: list[_Extent], after: int) -> Iterator[StoredMessage]:
        """One for every seq that the extents list, sound or not."""
        for first, last, offset, end in extents:
            seq = max(first, after + 1)
            if first <= after and (bookmark := self._bookmarks.get(run)) and bookmark[0] == after:
                offset = bookmark[1]
            for frame in frames(file, offset, end):
                if frame.kind == Kind.MESSAGE and seq <= frame.seq <= last:
                    yield from map(StoredMessage, range(seq, frame.seq))
                    self._set_bookmark(run, frame)
                    yield StoredMessage(frame.seq, frame.received, content_of(file, frame, self._join), frame.checksum)
                    seq = frame.seq + 1
            yield from map(StoredMessage, range(seq, last + 1))

    def _set_bookmark(self, run: int, frame: Frame) -> None:
        if self._shared_connection is None:  # the writer sees frames that may yet be rolled back
            if len(self._bookmarks) > MAX_OPEN_RUNS:
                self._bookmarks = {}
            self._bookmarks[run] = frame.seq, frame.end

    def refused(self, instrument: str, name: str, *, last: int = -1) -> list[RefusedMessage]:
        """The refused messages that are still kept, oldest first: all of them, or the `last` few."""
        query = (
            "SELECT id, seq, code, message, received FROM refused WHERE instrument = ? AND name = ? "
            "ORDER BY id DESC LIMIT ?"
        )
        return [
            RefusedMessage(id=id_, seq=seq, code=code, message=message, received=datetime.fromtimestamp(at, UTC))
            for id_, seq, code, message, at in reversed(self._query(query, instrument, name, last).fetchall())
        ]

    def refused_payload(self, instrument: str, name: str, id_: int) -> bytes | None:
        query = "SELECT payload FROM refused WHERE id = ? AND instrument = ? AND name = ?"
        row = self._query(query, id_, instrument, name).fetchone()
        return row and row[0]


def _checked(text: bytes, checksum: int) -> bytes:
    if not isinstance(text, bytes) or zlib.crc32(text) != checksum:
        raise damaged_catalogue("an entry fails its checksum")
    return text
