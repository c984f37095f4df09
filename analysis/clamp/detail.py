"""The account of the releases, and each clamp's histograms on even bins for plotting."""

from collections.abc import Sequence

import numpy as np

from ...estimators.releases.grid import FIRST_LAGS, GROUP_SIZES
from ...protocol.protocols.clamp_release import ClampDetail, ClampRow
from ..setup import round_width
from .cutting import lag_of
from .profiles import FittedClamps
from .selection import ReleaseSelection

_REACH = 0.05  # Adib's rule: the next clamp goes as far as the last histogram reaches with this probability
_HIDDEN_TAIL = 1e-3  # the share of samples beyond each end of a plot
_SHOWN_LAGS = 6
_USUAL_BINS = 32
_MOST_BINS = 100


def clamp_detail(
    selection: ReleaseSelection,
    used_releases: int,
    fitted: FittedClamps | None = None,
    clamps: Sequence[ClampRow] = (),
    next_clamp: float | None = None,
) -> ClampDetail:
    history_span = effective_samples = None
    if fitted and fitted.linked.any():
        lowest, highest = fitted.clamps.position[list(fitted.lowest_and_highest)].tolist()
        history_span = lowest, highest
        effective_samples = float(fitted.clamps.weighted_over_lags()[fitted.linked].sum() / fitted.inflation)
    return ClampDetail(
        releases=used_releases,
        excluded=selection.excluded.total(),
        outside=selection.outside,
        excluded_by_code=dict(selection.excluded),
        excluded_releases=list(selection.listed),
        clamps=list(clamps),
        next_clamp=next_clamp,
        bin_width=2 * fitted.fit.half_width if fitted else None,
        history_span=history_span,
        effective_samples=effective_samples,
    )


def clamp_rows(fitted: FittedClamps, bin_width: float | None, longest_release: int) -> list[ClampRow]:
    histograms = enumerate(fitted.clamps.weighted_over_lags())
    return [_clamp_row(fitted, index, histogram, bin_width, longest_release) for index, histogram in histograms]


def _clamp_row(
    fitted: FittedClamps, index: int, over_lags: np.ndarray, bin_width: float | None, longest_release: int
) -> ClampRow:
    clamps, grid = fitted.clamps, fitted.clamps.grid
    position, by_lag = float(clamps.position[index]), clamps.by_lag[index]
    filled_groups = np.count_nonzero(by_lag.any(axis=1))
    shown = np.unique(np.linspace(0, filled_groups - 1, _SHOWN_LAGS).round().astype(int))
    last_places = np.minimum(FIRST_LAGS + GROUP_SIZES, longest_release) - 1

    shares = [_HIDDEN_TAIL, _REACH, 1 - _REACH, 1 - _HIDDEN_TAIL]
    least, reach_down, reach_up, most = position + grid.quantiles(over_lags, shares)
    span = max(most - least, grid.distances[0], 1e-9 * abs(position))
    width = bin_width if bin_width and span / bin_width <= _MOST_BINS else round_width(span / _USUAL_BINS)
    # Bins are centred on multiples of the width, with one to spare at each end.
    edges = (np.arange(np.round(least / width) - 1, np.round(most / width) + 3) - 0.5) * width
    counts = np.diff(grid.below(by_lag[shown], edges - position).round().astype(int), axis=1)
    return ClampRow(
        position=position,
        releases=int(clamps.releases[index]),
        lags=[lag_of(place) for place in FIRST_LAGS[shown].tolist()],
        last_lags=[lag_of(place) for place in last_places[shown].tolist()],
        x=(edges[:-1] + width / 2).round(4 - int(np.log10(width))).tolist(),
        counts=counts.tolist(),
        scatter=float(np.sqrt(clamps.position_squares[index] / clamps.releases[index])),
        reach=(float(reach_down), float(reach_up)),
        linked=bool(fitted.linked[index]),
    )
