"""What the store knows of a run without reading its messages."""

import json
import math
from dataclasses import dataclass
from typing import Any

from ...protocol.estimate import Verdict
from ...protocol.limits import MAX_CHANNELS
from ...protocol.messages import Message, Samples, Start
from ...protocol.protocols import ProtocolName

RunKey = tuple[str, str]
"""The instrument's name and the run's."""
RUNS_FOLDER = "runs"
_RATE_SECONDS = 3.0
_MAX_LISTED_CHANNELS = 4 * MAX_CHANNELS  # each message may bring other channels


@dataclass
class Record:
    """Saved in the same transaction as the messages that it counts. Times are seconds since 1970.

    Only the writer changes one, and only its own copy, so other threads always see a committed state.
    The fields' names are the keys of the stored JSON, so they are part of the store's format.
    """

    id: int
    instrument: str
    name: str
    created: float
    updated: float
    protocol: ProtocolName | None = None
    publisher: str | None = None
    channels: tuple[str, ...] = ()
    messages: int = 0
    samples: int = 0
    recent_samples: float = 0.0  # a count that fades, as of `updated`
    duplicates: int = 0
    rejected: int = 0
    late: int = 0  # messages that filled a hole
    stored: int = -1  # every seq up to this one is on disk
    highest: int = -1
    stop: int | None = None
    closed: bool = False
    revision: int = 0  # of the settings
    rival_seq: int = -1  # how far a second use of this name has got
    rival_messages: int = 0
    doubtful: bool = False  # samples were stored that may belong to that second use
    analysed: str = ""  # the `stamp` of the last result whose verdict was saved here
    verdict: Verdict = "waiting"
    leading: dict[str, Any] | None = None  # that result's `LeadingNumber`; empty if it had none, and None if not known
    file: str = ""  # its name
    archive: str | None = None  # the folder that the file was moved to
    size: int = 0  # bytes of the file that hold committed frames
    digest: int = 0  # the sum of its messages' checksums
    start_digest: int = 0  # the checksum of the start in force
    damaged: bool = False  # a stored message was found to be unreadable
    rereads: int = 0  # how often a user asked for its file to be read afresh
    refused_seq: int = -1  # the last free seq under which samples were refused
    refused_cause: str = ""
    shut_out: bool = False  # those samples were sound, but came after its stop or from a second use of its name

    @classmethod
    def from_json(cls, text: str | bytes) -> "Record":
        record = cls(**json.loads(text))
        record.channels = tuple(record.channels)
        return record

    def as_json(self) -> str:
        return json.dumps(vars(self))

    @property
    def path(self) -> str:
        """Of its file, from the data folder."""
        return f"{self.archive or RUNS_FOLDER}/{self.file}"

    @property
    def key(self) -> RunKey:
        return self.instrument, self.name

    @property
    def missing(self) -> int:
        return self.highest + 1 - self.messages

    @property
    def ended(self) -> bool:
        return self.closed or (self.stop is not None and self.protocol is not None)

    @property
    def lacks_refused_samples(self) -> bool:
        """Once a run has ended, samples that were malformed show as a gap."""
        return self.shut_out or (self.refused_seq > self.stored and not self.ended)

    @property
    def stamp(self) -> str:
        """Changes whenever the result would."""
        refusals = 0 if self.protocol else self.rejected  # with no start, the result quotes the refusal of one
        flags = ".damaged" * self.damaged + ".refused" * self.lacks_refused_samples
        if self.rereads:
            flags += f".reread{self.rereads}"
        return f"{self.messages}.{self.revision}.{self.closed:d}.{refusals}{flags}"

    def count_message(self, message: Message, now: float) -> None:
        """Count a new message in all but `stored`, which depends on the others."""
        samples = message.count if isinstance(message, Samples) else 0
        self.recent_samples = self._recent_samples_at(now) + samples
        self.updated = now
        self.messages += 1
        self.samples += samples
        if message.seq > self.highest:
            self.highest, self.closed = message.seq, False  # a publisher that comes back reopens its run
        else:
            self.late += 1
        if isinstance(message, Samples):
            if tuple(message.data) != self.channels:
                new_channels = tuple(name for name in message.data if name not in self.channels)
                self.channels = (self.channels + new_channels)[:_MAX_LISTED_CHANNELS]
        elif isinstance(message, Start):
            self.protocol, self.publisher = message.protocol, message.publisher
        else:
            self.stop = message.seq

    def rate(self, now: float) -> float:
        """Samples per second, over the last few seconds."""
        age = max(now - self.created, 1.0)
        return self._recent_samples_at(now) / (_RATE_SECONDS * -math.expm1(-age / _RATE_SECONDS))

    def _recent_samples_at(self, now: float) -> float:
        return self.recent_samples * math.exp(-abs(now - self.updated) / _RATE_SECONDS)
