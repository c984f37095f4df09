"""The runs that are not analysed because they bring an analyst down, and what their users are told."""

import logging
import threading
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, TypeAdapter

from ...protocol.result import Result
from ...protocol.version import VERSION
from ..store.catalogue import CACHE_FOLDER
from ..store.record import Record
from .exchange import ResultUpdate
from .findings import SET_ASIDE
from .watchdog import Fault

log = logging.getLogger("workscape")
FILE = Path(CACHE_FOLDER, "set-aside.json")
_MORE_MEMORY = (
    "Start the service with a larger --analyst-memory, or change a setting so that the run needs less, such as a "
    "wider bin_width or a narrower range."
)
_REPORT = "Retry it, or change a setting. If it happens again, report the fault with an export of the run."
_FIXES = {
    "memory": _MORE_MEMORY,
    "hung": _REPORT,
    "died": f"The machine may have run out of memory; if so, free some. {_REPORT}",
}


class _Entry(BaseModel):
    """It holds for one run, one revision of its settings and one version; and for no larger `budget`, if it has one."""

    name: str
    created: float
    revision: int
    version: str
    budget: int | None
    reason: str


_ENTRIES = TypeAdapter(dict[int, _Entry])


class SetAsideRuns:
    """Kept in a file, so that a restart does not try them again. Any thread may use it."""

    def __init__(self, folder: Path, budget: int) -> None:
        self._path, self._budget = folder / FILE, budget
        self._changing = threading.Lock()
        self._entries = {  # replaced at each change, so that reading needs no lock
            run: entry
            for run, entry in self._load().items()
            if entry.version == VERSION and (entry.budget is None or entry.budget >= budget)
        }

    def __contains__(self, run: int) -> bool:
        return run in self._entries

    def names(self) -> dict[int, str]:
        return {run: entry.name for run, entry in self._entries.items()}

    def reason(self, record: Record) -> str | None:
        """The cause and the fix, if it is set aside."""
        entry = self._entries.get(record.id)
        return entry.reason if entry and (entry.created, entry.revision) == (record.created, record.revision) else None

    def add(self, record: Record, fault: Fault) -> None:
        again = " again and again" if fault.kind == "died" else ""
        reason = f"An analyst that held only this run {fault.what}{again}. {_FIXES[fault.kind]}"
        entry = _Entry(
            name="/".join(record.key),
            created=record.created,
            revision=record.revision,
            version=VERSION,
            budget=self._budget if fault.kind == "memory" else None,
            reason=reason,
        )
        log.error("%s is set aside, and its samples are still stored. %s", entry.name, reason)
        with self._changing:
            self._save(self._entries | {record.id: entry})

    def remove(self, run: int) -> None:
        with self._changing:
            if run in self._entries:
                self._save({other: entry for other, entry in self._entries.items() if other != run})

    def _load(self) -> dict[int, _Entry]:
        try:
            return _ENTRIES.validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return {}
        except (OSError, ValueError):
            log.warning("%s cannot be read, so any run that was set aside is tried again.", self._path)
            return {}

    def _save(self, entries: dict[int, _Entry]) -> None:
        self._entries, partial = entries, self._path.with_suffix(".new")
        try:
            self._path.parent.mkdir(exist_ok=True)
            partial.write_bytes(_ENTRIES.dump_json(entries, indent=1))
            partial.replace(self._path)
        except OSError as error:
            log.warning("%s was not saved (%s), so a restart tries its runs again.", self._path, error)
            for path in (partial, self._path):
                with suppress(OSError):
                    path.unlink()


def set_aside_update(record: Record, reason: str) -> ResultUpdate:
    """What stands in for the run's result. It holds no number, since none would cover the run's samples."""
    text = Result(protocol=record.protocol, verdict="unreliable", findings=[SET_ASIDE(reason=reason)]).model_dump_json()
    return ResultUpdate(record.id, record.key, record.revision, record.stamp, "unreliable", 0, text, {})
