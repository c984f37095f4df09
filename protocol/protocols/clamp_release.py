"""The `clamp_release` protocol, and its part of the result document. Lengths are in nm."""

from collections.abc import Sequence

from pydantic import BaseModel

from ..declaration import Detail, Protocol, SegmentRow
from ..settings import OF_THE_MOLECULE, CommonSettings, ProfileSettings, RangeSettings


class ClampSettings(CommonSettings, RangeSettings, ProfileSettings):
    pass


class ClampRow(BaseModel):
    """One clamp position. `counts[i][j]` is how many samples fell in the bin at `x[j]`, at `lags[i]`.

    Later lags are pooled: row i covers `lags[i]` to `last_lags[i]`.
    """

    position: float
    releases: int
    lags: list[int] = []  # samples since the release
    x: list[float] = []
    counts: list[list[int]] = []
    last_lags: list[int] = []
    scatter: float = 0.0  # standard deviation of the positions that count as this clamp
    reach: tuple[float, float] | None = None  # one sample in twenty goes beyond each end
    linked: bool = False  # whether it is part of the profile


class ExcludedRelease(SegmentRow):
    segment: int
    excluded: bool = True


class ClampDetail(Detail):
    """`releases` were used, `excluded` were damaged or left out by the user, `outside` were beyond `range`."""

    releases: int = 0
    excluded: int = 0
    bin_width: float | None = None  # the widest span around a clamp whose counts are used
    clamps: list[ClampRow] = []
    next_clamp: float | None = None
    outside: int = 0
    excluded_by_code: dict[str, int] = {}
    excluded_releases: list[ExcludedRelease] = []  # the first 200
    effective_samples: float | None = None  # independent samples that would give the same precision
    history_span: tuple[float, float] | None = None  # the history is of G(second) - G(first)

    def segments(self) -> Sequence[ExcludedRelease]:
        """Only those that are left out, since a run may have millions."""
        return self.excluded_releases

    def segment(self, index: int) -> SegmentRow | None:
        unlisted = SegmentRow(index=index) if index < self.releases + self.excluded + self.outside else None
        return super().segment(index) or unlisted


PROTOCOL = Protocol(
    name="clamp_release",
    label="Clamp and release",
    segment="release",
    channels=[("trap", "extension")],
    needs_force_unit=False,
    needs_segments=True,
    checks=("scale", "fluctuations", "one_molecule", "overlap", "equilibrium", "drift"),
    settings=ClampSettings,
    # Releases are left out, and the history's target is fixed, as they are counted.
    late_settings=OF_THE_MOLECULE | {"calibration_error"},
    detail=ClampDetail,
    method="workscape.analysis.clamp:ClampRelease",
    display="workscape.figures.clamp:ClampDisplay",
)
