"""The table of pulls with their rips, the distributions of the first rips' forces, and the latest force curves."""

from dataclasses import dataclass, field

import numpy as np
from pydantic import TypeAdapter

from ...estimators.molecule.chain import ReleasedChain
from ...estimators.rips.rip import Rip
from ...protocol.estimate import known, number
from ...protocol.protocols.pulling import ForceCurve, PullRow, RipForces, RipRow
from ..molecule.folding import released_chain
from ..setup import Setup
from .estimates.rips import RipsByPull, single_curve_rips
from .estimates.works import histogram_bins
from .sorting.exclusions import EXCLUSIONS
from .sorting.tethers import Tethers
from .stream import Pulls
from .stream.ramp import DIRECTIONS, Ramp
from .verdicts import judge_mean_force

_RECENT_CURVES = 6
_CURVE_POINTS = 960  # shared among the curves
_DECIMALS = 4
# A pull lists every rip that takes the molecule farther than it has been, and as many others as there is room for.
_ROOM_IN_RUN, _ROOM_IN_PULL = 2000, 40
_RIP_ROWS = TypeAdapter(list[RipRow])

_NOT_THE_MOLECULE = {"excluded_by_user", "second_tether"}
_NO_ATTEMPT = {"incomplete_pull", "no_tether", "tether_lost"}
_WRONG_START: dict[str | None, str] = {"forward": "not_refolded", "reverse": "not_unfolded"}
_MOST_WITHOUT_RIP = 0.05  # of the pulls: more that never rip bias the mean
_WIDEST_SPEED_RATIO = 1.5  # of the fastest pulls to the slowest, for one mean force to describe them


@dataclass(frozen=True)
class PullTable:
    rows: list[PullRow] = field(default_factory=list)
    curves: list[ForceCurve] = field(default_factory=list)
    unfolding_forces: RipForces | None = None
    refolding_forces: RipForces | None = None


def tabulate(
    pulls: Pulls,
    tethers: Tethers,
    codes: dict[int, str | None],
    shared_rips_by_pull: RipsByPull,
    chosen: int | None,
    default_range: tuple[float, float] | None,
    zero_error: float,
    setup: Setup,
) -> PullTable:
    """A pull's work is taken over its own molecule's range. One with no shared rips is searched by itself.

    `zero_error` (pN) is the 95% half-width of the force's mean zero in the chosen molecule's pulls.
    """
    rips = [
        shared_rips_by_pull[index] if index in shared_rips_by_pull else single_curve_rips(ramp, pulls.timed, setup)
        for index, ramp in enumerate(pulls.ramps)
    ]
    rows = []
    for index, (ramp, listed) in enumerate(zip(pulls.ramps, _rip_rows(rips, pulls.ramps, setup), strict=True)):
        pull, code, owner = ramp.pull, codes.get(index), tethers.owners.get(index)
        trap_range = default_range if owner is None else tethers.molecules[owner].range
        work = number(ramp.work_over(*trap_range)) if trap_range else None
        may_count = work is not None or (trap_range is None and pull is not None)
        row = PullRow(
            index=index,
            segment=ramp.segment,
            direction=DIRECTIONS[pull.sign] if pull else None,
            first_sample=ramp.first_sample,
            samples=ramp.samples,
            speed=number(1 / pull.pace) if pulls.timed and pull and pull.pace > 0 else None,
            work=work,
            excluded=code is not None or owner is None,
            code=code,
            reason=code and EXCLUSIONS[code].reason,
            restorable=code == "excluded_by_user" or (may_count and pulls.trap_known),
            molecule=owner,
            rips=listed,
            rip_count=len(rips[index]),
        )
        rows.append(row)
    # With no molecule, every tether broke within its first pull, as when fishing with a cantilever.
    own = [row for row in rows if row.molecule == chosen and row.code not in _NOT_THE_MOLECULE]
    own = [row for row in own if pulls.ramps[row.index].has_sound_force and row.code != _WRONG_START.get(row.direction)]
    unfolding, refolding = (
        _first_forces([row for row in own if row.direction == direction], zero_error, setup)
        for direction in DIRECTIONS.values()
    )
    for row in own:  # to drop a pull because it ripped late, or turned early, would bias the forces
        counted = unfolding if row.direction == "forward" else refolding
        row.still_counts = bool(row.excluded and counted and (row.first_rip or row.code not in _NO_ATTEMPT))
    return PullTable(rows, _recent_curves(pulls, setup), unfolding, refolding)


def _rip_rows(every: list[list[Rip]], ramps: list[Ramp], setup: Setup) -> list[list[RipRow]]:
    """The rows of each pull's listed rips. They are made for all pulls at once, which is much faster."""
    if not any(every):
        return [[] for _ in every]
    room = min(_ROOM_IN_PULL, _ROOM_IN_RUN // sum(map(bool, every)))
    listed = [_listed(rips, ramp.sign, room) for ramp, rips in zip(ramps, every, strict=True)]
    rows = iter(_rows([rip for rips in listed for rip in rips], released_chain(setup), setup.kt))
    return [[next(rows) for _ in rips] for rips in listed]


def _listed(rips: list[Rip], sign: int, room: int) -> list[Rip]:
    if len(rips) <= room:
        return rips
    advances = np.array([rip.step if rip.unfolds == (sign > 0) else -rip.step for rip in rips])
    reached = np.cumsum(advances)
    farther = reached - np.maximum.accumulate(np.append(0, reached))[:-1] > np.abs(advances) / 2
    farther[np.argmax(advances > 0)] = True  # the first rip
    room_left = max(room - int(farther.sum()), 0)
    return [rip for rip, keep in zip(rips, farther | (np.cumsum(~farther) <= room_left), strict=True) if keep]


def _rows(rips: list[Rip], chain: ReleasedChain | None, kt: float) -> list[RipRow]:
    forces = np.array([(rip.force, rip.force_error, abs(rip.drop)) for rip in rips])
    steps = np.array([(rip.step, *rip.step_interval) for rip in rips])
    contours = np.full(steps.shape, np.nan)
    if chain and (taut := forces[:, 0] > 0).any():
        contours[taut] = chain.contour_released(steps[taut], forces[taut, :1])
    numbers = np.column_stack([forces * kt, steps, contours]).round(_DECIMALS)
    names = ("force", "force_error", "drop", "step", "step_low", "step_high", "contour", "contour_low", "contour_high")
    columns = {name: known(values) for name, values in zip(names, numbers.T, strict=True) if np.isfinite(values).any()}
    columns["position"] = [round(rip.position, _DECIMALS) for rip in rips]
    kinds = ["unfold" if rip.unfolds else "fold" for rip in rips]
    rows = zip(kinds, *columns.values(), strict=True)
    return _RIP_ROWS.validate_python([dict(zip(("kind", *columns), row, strict=True)) for row in rows])


def _first_forces(pulls: list[PullRow], zero_error: float, setup: Setup) -> RipForces | None:
    """The forces of the first unfolding in each forward pull, or of the first folding in each reverse one."""
    firsts = [(rip := row.first_rip) and rip.force for row in pulls] if any(row.rips for row in pulls) else []
    forces = np.array([force for force in firsts if force is not None])
    if not forces.size:
        return None
    without = sum(force is None and row.code not in _NO_ATTEMPT for row, force in zip(pulls, firsts, strict=True))
    speeds = [row.speed for row, force in zip(pulls, firsts, strict=True) if row.speed and force is not None]
    slow, fast = np.quantile(speeds or [1.0], [0.1, 0.9])
    caveat = None
    if without > _MOST_WITHOUT_RIP * (without + forces.size):
        caveat = f"No rip was found in {without} of these pulls, and leaving them out biases the mean."
    elif fast > _WIDEST_SPEED_RATIO * slow:
        caveat = "The pulls differ in speed, and the force depends on the speed."
    counts, edges = np.histogram(forces, histogram_bins(forces.size))
    return RipForces(
        mean=judge_mean_force(forces, zero_error, biased=caveat is not None, target=setup.target),
        sd=float(forces.std(ddof=1)) if forces.size > 1 else None,
        pulls=forces.size,
        pulls_without=without,
        caveat=caveat,
        edges=edges.tolist(),
        counts=counts.tolist(),
    )


def _recent_curves(pulls: Pulls, setup: Setup) -> list[ForceCurve]:
    """The latest pulls' mean force between even positions, as F = dW/dz."""
    recent = list(enumerate(pulls.ramps))[-_RECENT_CURVES:]
    drawn = [(index, ramp.pull) for index, ramp in recent if ramp.pull and set(ramp.faults) <= {"stuck_sensor"}]
    curves = []
    for index, pull in drawn:
        edges = np.linspace(pull.trap[0], pull.trap[-1], min(_CURVE_POINTS // max(len(drawn), 2), pull.points))
        position, force = (edges[1:] + edges[:-1]) / 2, np.diff(pull.work_at(edges)) / np.diff(edges)
        shown_position, shown_force = position.round(_DECIMALS), (force * setup.kt).round(_DECIMALS)
        if not pulls.trap_known:
            position, force = shown_position, shown_force / setup.kt
        extension = None if pulls.compliance is None else position - pulls.compliance * force
        curve = ForceCurve(
            index=index,
            direction=DIRECTIONS[pull.sign],
            trap=shown_position.tolist() if pulls.trap_known else [],
            force=known(shown_force),
            extension=None if extension is None else known(extension.round(_DECIMALS)),
        )
        curves.append(curve)
    return curves
