"""The part of the result document that describes releases. Lengths are in nm."""

from pydantic import BaseModel


class ClampRow(BaseModel):
    """One clamp position. `counts[i][j]` is how many releases were in the bin at `x[j]` at `lags[i]`."""

    position: float
    releases: int
    lags: list[int] = []  # samples since the release
    x: list[float] = []
    counts: list[list[int]] = []


class ClampDetail(BaseModel):
    releases: int = 0
    excluded: int = 0
    bin_width: float | None = None
    clamps: list[ClampRow] = []
    next_clamp: float | None = None
