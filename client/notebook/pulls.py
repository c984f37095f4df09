"""One pull's samples, in the units of its result."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...figures.pulling.one_pull import pull_figure
from ...figures.view import EnergyUnit, View
from ...protocol.messages import Start
from ...protocol.protocols.pulling import PullRow
from ...protocol.result import Result as ResultDocument
from .display import data_frame, shown
from .origin import Origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Pull(dict[str, np.ndarray]):
    """Every sample of one pull, as a dict of arrays. It comes from `Result.pull`.

    The keys are `force` (pN), `trap` and `extension` (nm), and `time` (s from the pull's first sample), as far as the
    run has them or they follow from its stiffness or sample rate. The settings for signs, force scale and force offset
    have been applied. An invalid sample is NaN.

    Attributes:
        row: The pull's row of `Result.pulling.table`, with its `direction`, `work` (kT), `rips` and `excluded`.
    """

    def __init__(self, row: PullRow, document: ResultDocument, origin: Origin, start: Start) -> None:
        super().__init__(_converted(origin.samples(row.first_sample, row.first_sample + row.samples), start))
        self.row, self._document, self._origin = row, document, origin

    def __missing__(self, channel: str) -> np.ndarray:
        raise KeyError(f"this pull has no {channel!r}; it has {', '.join(self)}")

    def to_pandas(self) -> "DataFrame":
        """A row for each sample, and a column for each channel."""
        return data_frame(dict(self))

    def plot(self, *, unit: EnergyUnit = "kT", ax: "Axes | None" = None) -> Any:
        """The pull with its branches and rips, averaged down to some hundreds of points as on the dashboard.

        `unit` and `ax` are as for `Result.plot`.
        """
        return shown(pull_figure(self._document, self._origin.pull_trace(self.row.index), View(unit)), ax)

    def __repr__(self) -> str:
        direction = self.row.direction or "no direction"
        return f"<Pull {self.row.index}: {direction}, {self.row.samples:,} samples of {', '.join(self)}>"


def _converted(table: dict[str, np.ndarray], start: Start) -> dict[str, np.ndarray]:
    """By the analysis's own converter, so that these are the numbers that it saw."""
    from ...analysis.conversion import UnitConverter
    from ...analysis.setup import Setup

    setup = Setup.of(start)
    block = UnitConverter(setup).convert([table], first=0)
    measured = {
        "trap": block.trap if block.trap_known else None,
        "extension": block.extension,
        "force": None if block.force is None else block.force * setup.kt,
    }
    valid = True if block.valid is None else block.valid
    channels = {name: np.where(valid, values, np.nan) for name, values in measured.items() if values is not None}
    if block.time is not None:
        channels["time"] = block.time
    elif start.sample_rate:
        channels["time"] = np.arange(len(block)) / start.sample_rate
    return channels
