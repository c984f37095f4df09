"""One pull by itself. Lengths are in nm, forces in pN and times in seconds."""

from pydantic import BaseModel

from .estimate import Values
from .protocols.pulling import BranchCurve, Direction


class PullTrace(BaseModel):
    """Up to about 500 points in order of time, each the mean of the samples in a short stretch of the pull.

    `time` counts from the pull's start. `state` indexes `branches`, which are those of the pull's own molecule, moved
    by any drift in its force. What the run cannot give is null, and a pull with no usable sample has no points.
    The pull's work and rips are in its row of the result's `pulling.table`.
    """

    index: int
    direction: Direction | None = None
    force: Values = []
    trap: Values | None = None
    extension: Values | None = None
    time: Values | None = None
    state: list[int | None] | None = None
    branches: list[BranchCurve] = []
