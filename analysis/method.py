"""What the analysis of each protocol provides."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ..protocol.budget import Term
from ..protocol.checks import Check, Kind
from ..protocol.declaration import Detail
from ..protocol.estimate import Estimate, History, Profile, Verdict
from ..protocol.findings import Advice, Finding
from ..protocol.folding import Folding, MoleculeRow, PullCounts, naming
from ..protocol.instrument import Instrument
from ..protocol.result import Recommendation, Result
from .block import Block
from .budget import Response, of_barrier, of_folding_energy, of_force, of_work, systematic_terms
from .curve import Curve
from .pull_traces import PullTraces


class Quotable(NamedTuple):
    """A number that may lead a result. `path` is its place in the document.

    `response` says how it depends on the force, given its value and the document. Without one, a number in pN is
    taken for a force and one in kT for a work, and any other for independent of the force.
    """

    path: str
    label: str
    unit: str
    response: Callable[[float, Result], Response] | None = None

    def systematic_errors(self, value: float, result: Result) -> list[Term]:
        response = self.response or {"pN": of_force, "kT": of_work}.get(self.unit)
        return list(systematic_terms(response(value, result), result)) if response else []


FOLDING_FREE_ENERGY = Quotable("folding.delta_g0", *naming("delta_g0"), of_folding_energy)
COEXISTENCE_FORCE = Quotable("folding.coexistence_force", *naming("coexistence_force"))
BARRIER_HEIGHT = Quotable("landscape.barrier_height", *naming("barrier_height"), of_barrier)


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """All that a protocol has found. `document.py` makes the result from it, and holds each verdict to the checks.

    Most fields are the document's own. The run's `verdict` is held to the checks of the kind `rests_on`, and the
    first of `quotable` that the data support leads. The wells and the barrier are read from the one of `curves` named
    `landscape_from`, by default the recommended one. Unless `force_known`, that curve is tilted by an unknown force.
    `calibration_error` is the relative standard error of the force's scale, where the run has measured it.
    """

    detail: Detail
    verdict: Verdict = "waiting"
    rests_on: Kind = "energy"
    quotable: Sequence[Quotable] = ()
    checks: Sequence[Check] = ()
    findings: Sequence[Finding] = ()
    advice: Sequence[Advice] = ()
    folding: Folding | None = None
    delta_f: Mapping[str, Estimate] = field(default_factory=dict)
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    history: Mapping[str, History] = field(default_factory=dict)
    recommended: Recommendation = field(default_factory=Recommendation)
    instrument: Instrument | None = None
    pulls: PullCounts | None = None
    molecule: int | None = None
    molecules: Sequence[MoleculeRow] = ()

    curves: Mapping[str, Curve] = field(default_factory=dict)
    landscape_from: str | None = None
    force_known: bool = True
    calibration_error: float | None = None
    traces: PullTraces | None = None


class Method(Protocol):
    """A protocol's running state, built from a `Setup`. It is deep-copied for snapshots and pickled for checkpoints.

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
