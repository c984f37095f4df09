"""Pulling's own part of the result: the table of pulls, the force curves and the work distributions."""

import numpy as np

from ...estimators.work.pull import Pull
from ...protocol.estimate import known, number
from ...protocol.folding import PullCounts
from ...protocol.protocols.pulling import Crooks, ForceCurve, PullingDetail, PullInProgress, PullRow, WorkDistribution
from ..setup import Setup
from .estimates import Estimates
from .exclusions import REASONS
from .ramp import OpenRamp, Ramp
from .works import DIRECTIONS

_RECENT_CURVES = 6
_CURVE_POINTS = 960  # shared among the curves
_FEWEST_BINS, _MOST_BINS = 3, 40  # of a work histogram


def count_pulls(ramps: list[Ramp], codes: dict[int, str | None]) -> PullCounts:
    """Of the pulls in `codes`, which holds the reason to leave each out."""
    signs = [ramps[index].sign for index, code in codes.items() if code is None]
    return PullCounts(forward=signs.count(1), reverse=signs.count(-1), excluded=len(codes) - len(signs))


def pull_rows(
    ramps: list[Ramp],
    codes: dict[int, str | None],
    owners: dict[int, int],
    ranges: list[tuple[float, float] | None],
    default_range: tuple[float, float] | None,
    timed: bool,
) -> list[PullRow]:
    """`owners` gives each pull's molecule, over whose range its work is taken. `timed` clocks are in seconds."""
    rows = []
    for index, ramp in enumerate(ramps):
        pull, code, owner = ramp.pull, codes.get(index), owners.get(index)
        trap_range = default_range if owner is None else ranges[owner]
        work = number(ramp.work_over(*trap_range)) if trap_range else None
        row = PullRow(
            index=index,
            segment=ramp.segment,
            direction=DIRECTIONS[pull.sign] if pull else None,
            first_sample=ramp.first_sample,
            samples=ramp.samples,
            speed=number(1 / pull.pace) if timed and pull and pull.pace > 0 else None,
            work=work,
            excluded=code is not None or owner is None,
            code=code,
            reason=code and REASONS[code][0],
            restorable=work is not None or (trap_range is None and pull is not None),
            molecule=owner,
        )
        rows.append(row)
    return rows


def recent_curves(ramps: list[Ramp], setup: Setup) -> list[ForceCurve]:
    recent = list(enumerate(ramps))[-_RECENT_CURVES:]
    drawn = [(index, ramp.pull) for index, ramp in recent if ramp.pull and set(ramp.faults) <= {"stuck_sensor"}]
    return [_force_curve(index, pull, _CURVE_POINTS // max(len(drawn), 2), setup) for index, pull in drawn]


def with_work_distributions(detail: PullingDetail, estimates: Estimates, crooks: Crooks | None) -> PullingDetail:
    paired = estimates.paired
    return detail.model_copy(
        update={
            "forward": _work_distribution(estimates, 1),
            "reverse": _work_distribution(estimates, -1),
            "overlap": paired.bennett.overlap if paired.fewest else None,
            "crooks": crooks,
            "bin_width": estimates.bin_width,
        }
    )


def pull_in_progress(ramp: OpenRamp) -> PullInProgress:
    return PullInProgress(
        direction=DIRECTIONS[ramp.sign],
        trap=ramp.trap,
        work=float(ramp.accumulator.work),
        samples=ramp.latest_sample - ramp.first_sample + 1,
    )


def _work_distribution(estimates: Estimates, sign: int) -> WorkDistribution:
    """Dissipation is the mean work beyond the leading estimate of the free-energy change in this direction."""
    works, jarzynski = estimates.works, estimates.delta_f[f"jarzynski_{DIRECTIONS[sign]}"]
    work = works.of(sign)
    if not work.size:
        return WorkDistribution()
    margin = max(0.01, 1e-9 * np.abs(work).max())  # kT: identical works still get bins of some width
    bins = int(np.clip(np.sqrt(work.size) + 2, _FEWEST_BINS, _MOST_BINS))
    counts, edges = np.histogram(work, bins, (work.min() - margin, work.max() + margin))
    return WorkDistribution(
        mean=float(work.mean()),
        sd=float(work.std(ddof=1)) if work.size > 1 else None,
        dissipation=number(work.mean() - sign * estimates.leading.value) if len(works) > 1 else None,
        effective_pulls=number(jarzynski.effective_pulls),
        edges=edges.tolist(),
        counts=counts.tolist(),
    )


def _force_curve(index: int, pull: Pull, points: int, setup: Setup) -> ForceCurve:
    """The mean force between even trap positions, as F = dW/dz."""
    edges = np.linspace(pull.trap[0], pull.trap[-1], min(points, pull.points))
    trap = (edges[1:] + edges[:-1]) / 2
    force = np.diff(pull.work_at(edges)) / np.diff(edges)
    return ForceCurve(
        index=index,
        direction=DIRECTIONS[pull.sign],
        trap=trap.round(4).tolist(),
        force=known((force * setup.kt).round(4)),
        extension=known((trap - force / setup.stiffness).round(4)) if setup.stiffness else None,
    )
