"""The `hopping` protocol, and its part of the result document, in pN, nm and seconds."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field

from ..declaration import Detail, Judge, Protocol, SegmentRow, with_estimates_judged
from ..estimate import Estimate, Interval, Values
from ..fields import Control, as_whole_number
from ..limits import MAX_STATES
from ..settings import ANALYSIS, OF_THE_MOLECULE, OF_THE_VERDICT, CommonSettings, FoldingSettings, ProfileSettings

Signal = Literal["force", "extension", "trap"]


class HoppingSettings(CommonSettings, ProfileSettings, FoldingSettings):
    states: Annotated[
        int,
        Field(strict=True, ge=2, le=MAX_STATES),
        BeforeValidator(as_whole_number),
        Control("States", "How many states the molecule hops between.", group=ANALYSIS),
    ] = 2


class HoppingState(BaseModel):
    """`visits` counts how often the state was left. `withheld` says why `lifetime` has no value.

    `spread` is the standard deviation within the state, and `thinned` the lifetime from every sample that was
    fitted, from every second and from every fourth.
    """

    level: Estimate = Estimate()
    share: Estimate = Estimate()
    lifetime: Estimate = Estimate()
    visits: float = 0.0
    spread: float | None = None
    thinned: Values = []
    withheld: str | None = None


class HoldRow(SegmentRow):
    """One hold. `molecule` counts the run's tethers from 0.

    For two states, `force` is the mean of their forces, and `log_ratio` is ln(unfolded share / folded share).
    Holds at one position are analysed as one: the last has the states of all, and the others name it in `joined_to`.
    """

    segment: int | None = None
    molecule: int = 0
    samples: int
    seconds: float | None = None
    joined_to: int | None = None
    signal: Signal | None = None
    constant_force: bool = False
    force: float | None = None
    log_ratio: Interval | None = None
    states: list[HoppingState] = []


class Excerpt(BaseModel):
    """A piece of the signal, with the level of the likeliest state. `time` is in samples where there is no clock."""

    time: list[float] = []
    value: Values = []
    level: Values = []
    clocked: bool = True


class SignalHistogram(BaseModel):
    x: list[float] = []
    counts: list[int] = []


class HoppingDetail(Detail):
    """`states`, in rising level of `signal`, are those of `hold`: the latest that can be used.

    `excerpt` and `histogram` are of that hold too, or of the latest while none can be used.
    """

    states: list[HoppingState] = []
    signal: Signal | None = None
    hold: int | None = None
    holds: list[HoldRow] = []
    profile_hold: int | None = None  # the hold that gave the profile
    excerpt: Excerpt | None = None
    histogram: SignalHistogram | None = None

    def segments(self) -> Sequence[HoldRow]:
        return self.holds

    def judged(self, judge: Judge) -> Self:
        def judged(states: list[HoppingState]) -> list[HoppingState]:
            return [with_estimates_judged(state, judge, "dwell") for state in states]

        holds = [hold.model_copy(update={"states": judged(hold.states)}) for hold in self.holds]
        return self.model_copy(update={"states": judged(self.states), "holds": holds})


PROTOCOL = Protocol(
    name="hopping",
    label="Hopping",
    segment="hold",
    channels=[("force",), ("extension",)],
    needs_force_unit=False,
    checks=("scale", "calibration", "fluctuations", "one_molecule", "equilibrium", "drift"),
    settings=HoppingSettings,
    # Not those of the selection, since the trace of any hold but the latest sound one is dropped.
    late_settings=OF_THE_MOLECULE | OF_THE_VERDICT,
    detail=HoppingDetail,
    method="workscape.analysis.hopping:Hopping",
    display="workscape.figures.hopping:HoppingDisplay",
)
