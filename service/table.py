"""The runs as a table that can be searched, sorted and paged without loading their results."""

import json
from collections.abc import Callable
from functools import lru_cache
from itertools import islice
from typing import Any, Literal, get_args

from pydantic import BaseModel

from ..figures.numbers import Quantity, quantity
from ..protocol.estimate import Verdict
from ..protocol.folding import naming
from ..protocol.result import Leading
from ..protocol.runs import RunStatus
from .analysts.results import LatestResults
from .store.reader import StoreReader
from .store.record import Record

SortKey = Literal["created", "name", "protocol", "verdict", "leading", "samples"]
_METADATA_KEYS, _METADATA_CHARACTERS = 20, 200  # of a run that are listed, and of each key or value
_CACHED_METADATA = 100_000  # runs


class LeadingNumber(Leading):
    """A result's `leading`. Its `name` is short here: `delta_f`, or the end of its path, such as `delta_g0`."""


class RunRow(RunStatus):
    """`printed` is the `leading` number, rounded. `metadata` is that of the run's start, as text and cut short."""

    leading: LeadingNumber | None
    printed: Quantity | None
    notes: str
    tags: list[str]
    metadata: dict[str, str]


class TablePage(BaseModel):
    """Of the service's `total` of runs, `found` match the search, and `runs` are this page of those."""

    total: int
    found: int
    runs: list[RunRow]


class RunTable:
    """Any thread may use it."""

    def __init__(self, store: StoreReader, results: LatestResults, status: Callable[[Record], RunStatus]) -> None:
        self._store, self._results, self._status = store, results, status
        self._cached_metadata = lru_cache(_CACHED_METADATA)(self._read_metadata)  # a run's metadata never changes

    def page(self, records: list[Record], search: str, sort: SortKey, descending: bool, rows: slice) -> TablePage:
        found = self._sorted(self._matching(records, search), sort, descending)
        # A store of format 1 holds no leading numbers, so each is worked out when its run is first shown.
        if unknown := [record.id for record in found[rows] if self._leading(record) is None]:
            self._results.analyst.ask("result", unknown)
        return TablePage(total=len(records), found=len(found), runs=[self._row(record) for record in found[rows]])

    def _matching(self, records: list[Record], search: str) -> list[Record]:
        """Those in which every word occurs."""
        if not (words := search.casefold().split()):
            return records
        written = self._store.notes_and_tags()

        def matches(record: Record) -> bool:
            metadata = [part for pair in self._metadata(record).items() for part in pair]
            parts = ["/".join(record.key), record.protocol or "", self._verdict(record), *written.get(record.id, ())]
            text = "\n".join([*parts, *metadata]).casefold()
            return all(word in text for word in words)

        return list(filter(matches, records))

    def _sorted(self, records: list[Record], sort: SortKey, descending: bool) -> list[Record]:
        """Ties are newest first."""
        keys: dict[SortKey, Callable[[Record], Any]] = {
            "created": lambda record: (self._is_live(record), record.created),
            "name": lambda record: (record.instrument.casefold(), record.name.casefold()),
            "protocol": lambda record: record.protocol or "",
            "verdict": lambda record: get_args(Verdict).index(self._verdict(record)),
            "leading": lambda record: (self._leading(record) or {}).get("value", 0.0),
            "samples": lambda record: record.samples,
        }
        ordered = sorted(sorted(records, key=lambda record: -record.id), key=keys[sort], reverse=descending)
        if sort == "leading":  # numbers of one kind stay together, and runs with none come last
            ordered.sort(key=lambda record: (self._leading(record) or {}).get("name", ""), reverse=True)
        return ordered

    def _is_live(self, record: Record) -> bool:
        return not record.ended and not self._status(record).stalled

    def _verdict(self, record: Record) -> Verdict:
        return (self._results.latest.get(record.id) or record).verdict

    def _leading(self, record: Record) -> dict[str, Any] | None:
        return (self._results.latest.get(record.id) or record).leading

    def _metadata(self, record: Record) -> dict[str, str]:
        return self._cached_metadata(record.id) if record.protocol else {}

    def _read_metadata(self, run: int) -> dict[str, str]:
        start = self._store.start(run)
        listed = islice(start.metadata.items(), _METADATA_KEYS) if start else ()
        return {_as_text(key): _as_text(value) for key, value in listed}

    def _row(self, record: Record) -> RunRow:
        annotations, fields = self._store.annotations(record.id), self._leading(record)
        leading = _listed(fields) if fields else None
        return RunRow(
            **dict(self._status(record)),
            leading=leading,
            printed=leading and quantity(leading.label, leading, leading.unit),
            notes=annotations.notes,
            tags=annotations.tags,
            metadata=self._metadata(record),
        )


def _listed(fields: dict[str, Any]) -> LeadingNumber:
    """A catalogue from before version 0.2 has only the short name."""
    path = fields["name"].split(".")
    name = "delta_f" if path[0] == "delta_f" else path[-1]
    return LeadingNumber.model_validate(naming(name)._asdict() | fields | {"name": name})


def _as_text(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))[:_METADATA_CHARACTERS]
