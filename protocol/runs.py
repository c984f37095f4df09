"""What the API says about a run, apart from its result."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from .estimate import Verdict
from .logbook import Annotations
from .messages import Start
from .protocols import ProtocolName


class Ingest(BaseModel):
    """Counts of messages. `missing` are those that have not come, below the highest seq that has."""

    messages: int = 0
    duplicates: int = 0
    missing: int = 0
    rejected: int = 0


class RunStatus(BaseModel):
    """A `stalled` run is still `running`, but its publisher has gone quiet. `rate` is in samples/s.

    While `reanalysing`, the result is still that of the earlier settings, and `progress` is the share of the samples
    that have been read again. `set_aside` says why a run is no longer analysed. Some of a `damaged` run's stored
    messages cannot be read. `size` is the bytes that it takes on disk, and `archived` says that they are in the
    archive folder.
    """

    instrument: str
    run: str
    state: Literal["running", "finished"]
    stalled: bool = False
    reanalysing: bool = False
    progress: float | None = None
    set_aside: str | None = None
    damaged: bool = False
    archived: bool = False
    size: int = 0
    protocol: ProtocolName | None = None
    verdict: Verdict = "waiting"
    samples: int = 0
    rate: float = 0.0
    stored: int = -1
    ingest: Ingest = Ingest()
    created: datetime
    updated: datetime


class RunDetail(Annotations, RunStatus):
    """`start` is the run's start message with any later changes to its settings applied."""

    start: Start | None = None
    channels: list[str] = []


class RefusedMessage(BaseModel):
    """A message that is not part of its run. Its payload is kept for a while, under `id`."""

    id: int
    seq: int | None
    code: str
    message: str
    received: datetime


class ServiceInfo(BaseModel):
    """`broker` is where instruments publish. Each of `problems` is a sentence for the user.

    `stored_bytes` is the size of the runs in the data folder, and `days_left` is until its disk fills at the present
    rate. `archive` says that runs can be archived, and `read_only` that this request carried the viewer's token.
    """

    version: str
    broker: str
    problems: list[str] = []
    stored_bytes: int = 0
    free_bytes: int = 0
    days_left: float | None = None
    archive: bool = False
    read_only: bool = False
