"""What a protocol declares, so that shared code never has to ask which one it has."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

from pydantic import BaseModel

from .checks import KIND_BY_NAME, CheckName, Kind
from .estimate import Estimate, Verdict
from .settings import CommonSettings

Judge = Callable[[Verdict, Kind], Verdict]
"""Turns the verdict that a number's precision would give it into the one that the checks allow."""

Part = TypeVar("Part", bound=BaseModel)


class SegmentRow(BaseModel):
    """A pull, window, hold or release. `index` is what `settings.exclude` and `settings.restore` name.

    `code` and `reason` say why it is `excluded`, and `restorable` whether a user may overrule that. One that a check
    leaves out of some estimates `still_counts` in the others, until the user excludes it.
    """

    index: int
    excluded: bool = False
    code: str | None = None
    reason: str | None = None
    restorable: bool = True
    still_counts: bool = False


class Detail(BaseModel):
    """A protocol's own part of the result document."""

    def segments(self) -> Sequence[SegmentRow]:
        """The segments that the document lists."""
        return []

    def segment(self, index: int) -> SegmentRow | None:
        """Any segment of the run, listed or not."""
        return next((row for row in self.segments() if row.index == index), None)

    def judged(self, judge: Judge) -> Self:
        """This part, with the verdict of each of its estimates held to the checks."""
        return with_estimates_judged(self, judge)


def with_estimates_judged(part: Part, judge: Judge, kind: Kind = "energy") -> Part:
    """`part` with each field that is an `Estimate` judged as this kind of number, unless its name gives another."""
    judged = {
        name: with_verdict_judged(value, judge, KIND_BY_NAME.get(name, kind))
        for name, value in part
        if isinstance(value, Estimate)
    }
    return part.model_copy(update=judged)


def with_verdict_judged(part: Part, judge: Judge, kind: Kind) -> Part:
    """`part` is anything with a `verdict`."""
    before: Verdict = vars(part)["verdict"]
    return part if (after := judge(before, kind)) == before else part.model_copy(update={"verdict": after})


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """One kind of experiment. `name` is what a run's start gives, and the key of its `detail` in the result.

    `method` and `display` name its `analysis.method.Method` and its `figures.display.Display`, as "module:name".
    They are imported only when they are used, so a publisher loads neither.
    """

    name: str
    label: str
    segment: str  # the word for one, such as "pull"
    channels: Sequence[Sequence[str]]  # any one of these sets will do, and the first is the usual one
    checks: Sequence[CheckName]
    settings: type[CommonSettings]
    detail: type[Detail]
    method: str
    display: str
    late_settings: Collection[str] = ()  # only a result reads these, so changing one needs no sample again
    needs_force_unit: bool = True
    needs_segments: bool = False  # a `segment` channel must tell them apart
    has_directions: bool = False  # its segments go forward or in reverse
    has_axes: bool = False  # it reads the channels along y and z too

    def channels_in_words(self) -> str:
        """Such as "trap and force", or "force or extension"."""
        usual = self.channels[0]
        return " and ".join(usual) if len(usual) > 1 else " or ".join(" and ".join(each) for each in self.channels)
