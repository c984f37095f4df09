"""What passes between the service and an analyst, as pickles on the analyst's standard input and output."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from ...protocol.estimate import Verdict

RequestKind = Literal["follow", "watch", "read", "result", "trace", "pull", "retry", "release", "quit"]
Request = tuple[RequestKind, int, int]
"""What is wanted, of which run, and of which pull if it is one.

"follow" says that the run has changed, "watch" that someone reads it live, and "read" that its result was fetched.
"retry" starts its analysis afresh, and "release" asks that it leave the analyst's memory as soon as it has a result.
"""
HINTS: tuple[RequestKind, ...] = ("watch", "read")
"""These need no answer, and mean nothing for a run that is not loaded."""
BEAT = 0.5  # s between heartbeats


class Batch(NamedTuple):
    """Requests that are sent together. Each batch has a higher `number` than the one before."""

    number: int
    requests: list[Request]


class Step(NamedTuple):
    """A piece of work that one thread has in hand. It is taken to be endless after `allowance` processor seconds."""

    number: int
    thread: int  # as the system numbers it
    run: int | None
    allowance: float


class Pulse(NamedTuple):
    """Sent at each heartbeat, and before the work turns to another run."""

    pid: int  # on Windows, the process that the service started may be only a launcher
    beats: int
    steps: tuple[Step, ...]

    @property
    def runs(self) -> set[int]:
        return {step.run for step in self.steps if step.run is not None}


@dataclass(frozen=True)
class ResultUpdate:
    """A result document, as JSON. `stamp` is that of the run's record if it covers every message, else empty."""

    run: int
    key: tuple[str, str]
    revision: int
    stamp: str
    verdict: Verdict
    samples: int
    text: str
    leading: dict[str, Any]  # as the run's record keeps it
    damaged: bool = False  # some of the run's stored messages could not be read


@dataclass(frozen=True)
class TraceUpdate:
    """A trace document, as JSON."""

    run: int
    text: str


@dataclass(frozen=True)
class PullUpdate:
    """One pull's trace as JSON; or, unless it was `found`, the reason."""

    run: int
    index: int
    text: str
    found: bool = True


@dataclass(frozen=True)
class ProgressUpdate:
    """The `share` of a run's samples that have been read again under the settings of this `revision`."""

    run: int
    revision: int
    share: float


@dataclass(frozen=True)
class RunUnloaded:
    """The run has left the analyst's memory, so its last result may leave the service's.

    A request in a later batch than `batch` will load it again. It is `behind` if its result lacks some messages.
    """

    run: int
    batch: int
    behind: bool = False


Update = ResultUpdate | TraceUpdate | PullUpdate | ProgressUpdate | RunUnloaded
