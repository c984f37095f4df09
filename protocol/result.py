"""The result document. Energies are in kT, lengths in nm (angles as given), forces in pN; unknown is null."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, create_model

from .budget import Budgeted, CalibrationError
from .checks import Check
from .declaration import Detail
from .estimate import Estimate, History, Profile, Values, Verdict
from .findings import Advice, Finding
from .folding import Folding, MoleculeRow, PullCounts
from .instrument import Instrument
from .landscape import Landscape, LinkerChange
from .messages import Exact
from .protocols import PROTOCOLS, ProtocolName
from .reading import Reading


class Leading(Budgeted, Estimate):
    """The one number to quote. `name` is its path in the document, such as `folding.delta_g0`."""

    name: str
    label: str
    unit: str


class Recommendation(BaseModel):
    """The keys under `profiles` and `delta_f` to quote, and why."""

    profile: str | None = None
    delta_f: str | None = None
    reason: str | None = None


class ResultUnits(BaseModel):
    """`kt` is the thermal energy in force times length, so a force over it is a slope in kT per length."""

    energy: Literal["kT"] = "kT"
    length: str = "nm"
    force: str = "pN"
    kt: float | None = None


class _Shared(BaseModel):
    version: str | None = None  # of the Workscape that made it
    protocol: ProtocolName | None
    reading: Reading | None = None  # for a run that came from files
    samples: int = 0
    verdict: Verdict = "waiting"
    leading: Leading | None = None
    calibration_error: CalibrationError | None = CalibrationError()  # null where no instrument gave a force
    checks: list[Check] = []
    temperature: float | None = None
    target_precision: float | None = None
    units: ResultUnits = ResultUnits()
    pulls: PullCounts | None = None
    molecule: int | None = None  # which of `molecules` the rest describes
    molecules: list[MoleculeRow] = []
    folding: Folding | None = None
    delta_f: dict[str, Estimate] = {}
    profiles: dict[str, Profile] = {}
    recommended: Recommendation = Recommendation()
    findings: list[Finding] = []
    advice: list[Advice] = []
    history: dict[str, History] = {}
    instrument: Instrument | None = None
    landscape: Landscape | None = None
    linker_change: LinkerChange | None = None
    exact: Exact | None = None


if TYPE_CHECKING:

    class _WithDetails(_Shared):
        def __getattr__(self, protocol: str) -> Any: ...

else:
    _details = {name: (protocol.detail | None, None) for name, protocol in PROTOCOLS.items()}
    _WithDetails = create_model("_WithDetails", __base__=_Shared, **_details)


class Result(_WithDetails):
    """The result document. Each protocol has a key for its own part, which is null in the runs of the others.

    `protocol` is null until the run's start message arrives. In Python, `workscape.client.Result(document)` gives it
    arrays, tables and plots, and tilts its profiles in pN.
    """

    @property
    def detail(self) -> Detail | None:
        """The part of the run's own protocol."""
        return getattr(self, self.protocol) if self.protocol else None

    def __repr__(self) -> str:
        about = f"{self.protocol}, {self.verdict}, {self.samples:,} samples"
        return f"<Result document: {about}; workscape.client.Result(document) adds arrays, plots and tilts in pN>"


class Trace(BaseModel):
    """The latest samples, thinned to the least and greatest value of each stretch so that rips stay visible.

    `sample` is where each stretch begins; `time` (s) is null for a run with no clock.
    """

    sample: list[int] = []
    time: Values | None = None
    low: dict[str, Values] = {}
    high: dict[str, Values] = {}
