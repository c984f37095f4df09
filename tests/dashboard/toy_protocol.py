"""The declaration of a toy protocol. A test copies it into `protocol/protocols`, and edits nothing else."""

from typing import Annotated

from workscape.protocol.declaration import Detail, Protocol, SegmentRow
from workscape.protocol.estimate import Estimate
from workscape.protocol.fields import Control, Positive
from workscape.protocol.settings import ANALYSIS, OF_THE_SELECTION, CommonSettings


class TapSettings(CommonSettings):
    hardest_tap: Annotated[
        Positive, Control("Hardest tap", "A tap above this force is reported.", group=ANALYSIS, unit="{force}")
    ] = 100.0


class TapRow(SegmentRow):
    force: float


class TapDetail(Detail):
    taps: list[TapRow] = []
    mean_force: Estimate = Estimate()

    def segments(self):
        return self.taps


PROTOCOL = Protocol(
    name="tapping",
    label="Tapping",
    segment="tap",
    channels=[("force",)],
    needs_segments=True,
    checks=("scale",),
    settings=TapSettings,
    late_settings=OF_THE_SELECTION | {"hardest_tap"},
    detail=TapDetail,
    method="workscape.tapping:Tapping",
    display="workscape.tapping:TapDisplay",
)
