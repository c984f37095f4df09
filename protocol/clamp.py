"""The part of the result document that describes releases. Lengths are in nm."""

from pydantic import BaseModel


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


class ExcludedRelease(BaseModel):
    """`index` counts the run's releases from 0, as `settings.exclude` and `settings.restore` do."""

    index: int
    segment: int
    code: str
    reason: str


class ClampDetail(BaseModel):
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
