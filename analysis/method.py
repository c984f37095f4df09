"""What the analysis of each protocol provides."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from ..protocol.result import Result
from .block import Block
from .curve import Curve

if TYPE_CHECKING:
    from .pulling.traces import PullTraces


@dataclass(frozen=True)
class Outcome:
    """A protocol's own part of the result, and curves behind its profiles, under the same names.

    The wells and the barrier are read from the curve `landscape_from`, by default the recommended one.
    Unless `force_known`, that curve is tilted by an unknown force.
    """

    result: Result
    curves: dict[str, Curve] = field(default_factory=dict)
    landscape_from: str | None = None
    pulls: "PullTraces | None" = None
    force_known: bool = True


class Method(Protocol):
    """Built from a `Setup`. Its state is deep-copied for snapshots and pickled for checkpoints.

    Blocks are cut at fixed sample counts, whatever the messages were, so a method may choose scales from a
    block without making the result depend on the transport. Its memory must not grow with samples.
    """

    def add(self, block: Block) -> None: ...

    def gap(self) -> None:
        """Samples are missing between the last block and the next."""
        ...

    def outcome(self, finished: bool) -> Outcome:
        """Called once, on a snapshot, so it may close the open segment. More may come unless `finished`."""
        ...
