"""Each pull's rips in the result's table, and the distributions of the first unfolding and refolding forces."""

import numpy as np
from pydantic import TypeAdapter
from scipy.special import stdtrit

from ...estimators.molecule.chain import ReleasedChain
from ...estimators.rips.rip import SHORTEST_DWELL, Rip
from ...estimators.rips.shared import shared_rips
from ...protocol.estimate import Estimate, Verdict, known
from ...protocol.protocols.pulling import PullRow, RipForces, RipRow
from ...protocol.result import Result
from ..molecule.folding import released_chain
from ..setup import Setup
from .ramp import Ramp
from .selection import Selection
from .works import FEWEST_PULLS

RipsByPull = dict[int, list[Rip]]

_HARMLESS_FAULTS = {"stuck_sensor", "too_long"}  # a detector that saturates on the surface still shows the rips
_BEYOND_RANGE = 0.1  # of a pull: where more lies outside the range, rips are looked for there too
_CLEAR_OF_EDGE = 0.01  # of the range
_RECOIL = 0.03  # of the pull: for so long after coming unstuck, the probe shows no branch
_STRAIGHT = 0.1  # of the rise in force
# A pull lists every rip that takes the molecule farther than it has been, and as many others as there is room for.
_ROOM_IN_RUN, _ROOM_IN_PULL = 2000, 40
_DECIMALS = 4
_RIP_ROWS = TypeAdapter(list[RipRow])

_NOT_THE_MOLECULE = {"excluded_by_user", "second_tether"}
_NO_ATTEMPT = {"incomplete_pull", "no_tether", "tether_lost"}
_WRONG_START = {"forward": "not_refolded", "reverse": "not_unfolded"}
_PRECISION = 0.04  # the half-width that counts as converged, as a share of the mean for each kT of the target
_FEW_WITHOUT = 0.05  # of the pulls: more that never rip bias the mean
_SAME_SPEED = 1.5  # the ratio of the fastest pulls to the slowest
_FEWEST_BINS, _MOST_BINS = 3, 40


def rips_from_states(ramps: list[Ramp], selection: Selection, timed: bool, setup: Setup) -> RipsByPull:
    """Of the pulls that one molecule's shared states describe."""
    if selection.states is None or selection.range is None:
        return {}
    low, high = selection.range
    margin = _CLEAR_OF_EDGE * (high - low)
    on_surface = any((shape := ramps[index].shape) and np.isfinite(shape.contact) for index in selection.traced)
    low = -np.inf if on_surface else low  # what happens below the range is then the surface's doing
    found: RipsByPull = {}
    for index, rips in zip(selection.traced, shared_rips(selection.states, SHORTEST_DWELL * timed), strict=True):
        ramp = ramps[index]
        if rips is None:
            continue
        if max(low - ramp.ends[0], 0) + max(ramp.ends[1] - high, 0) > _BEYOND_RANGE * ramp.length:
            outside = [rip for rip in _lone_rips(ramp, timed, setup) if not low <= rip.position <= high]
            outside = [rip for rip in outside if all(abs(rip.position - one.position) > margin for one in rips)]
            rips = sorted(rips + outside, key=lambda rip, sign=ramp.sign: sign * rip.position)
        found[index] = rips
    return found


def with_rips(result: Result, ramps: list[Ramp], from_states: RipsByPull, timed: bool, setup: Setup) -> Result:
    """Any pull that is not in `from_states` is searched by itself."""
    detail = result.pulling
    assert detail is not None
    every = [
        from_states[row.index] if row.index in from_states else _lone_rips(ramps[row.index], timed, setup)
        for row in detail.table
    ]
    if not any(every):
        return result
    room = min(_ROOM_IN_PULL, _ROOM_IN_RUN // sum(map(bool, every)))
    listed = [_listed(rips, ramps[row.index].sign, room) for row, rips in zip(detail.table, every, strict=True)]
    rows = iter(_rows([rip for rips in listed for rip in rips], released_chain(setup), setup.kt))
    table = [
        row.model_copy(update={"rips": [next(rows) for _ in shown], "rip_count": len(rips)}) if rips else row
        for row, rips, shown in zip(detail.table, every, listed, strict=True)
    ]
    # With no molecule, every tether broke within its first pull, as when fishing with a cantilever.
    own = [row for row in table if row.molecule == result.molecule and row.code not in _NOT_THE_MOLECULE]
    own = [row for row in own if set(ramps[row.index].faults) <= _HARMLESS_FAULTS]
    changes = {
        "table": table,
        "unfolding_forces": _first_forces(own, "forward", setup),
        "refolding_forces": _first_forces(own, "reverse", setup),
    }
    return result.model_copy(update={"pulling": detail.model_copy(update=changes)})


def _lone_rips(ramp: Ramp, timed: bool, setup: Setup) -> list[Rip]:
    """Clear of the surface, where the probe's coming unstuck looks like a rip."""
    if ramp.lone_rips is None or not set(ramp.faults) <= _HARMLESS_FAULTS:
        return []
    rips = ramp.lone_rips.find(SHORTEST_DWELL * timed, released_chain(setup))
    unstuck = max((rip.position for rip in rips if _is_on_surface(rip, ramp)), default=-np.inf)
    return [rip for rip in rips if rip.position > unstuck + _RECOIL * ramp.length]


def _is_on_surface(rip: Rip, ramp: Ramp) -> bool:
    """Whether the force runs straight to the rip from where the probe was pressed on the surface."""
    if not (ramp.trace and ramp.shape and np.isfinite(ramp.shape.contact)):
        return False
    below = ramp.trace.trap < rip.position
    trap, force = ramp.trace.trap[below], ramp.trace.force[below]
    if len(trap) < 3:
        return True
    chord = np.interp(trap, (trap[0], rip.position), (force[0], rip.force))
    return bool(np.median(np.abs(force - chord)) < _STRAIGHT * abs(rip.force - force[0]))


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


def _first_forces(table: list[PullRow], direction: str, setup: Setup) -> RipForces | None:
    """Of the first unfolding in each forward pull, or the first folding in each reverse one."""
    pulls = [row for row in table if row.direction == direction and row.code != _WRONG_START[direction]]
    firsts = [(rip := row.first_rip) and rip.force for row in pulls]
    forces = np.array([force for force in firsts if force is not None])
    if not forces.size:
        return None
    without = sum(force is None and row.code not in _NO_ATTEMPT for row, force in zip(pulls, firsts, strict=True))
    speeds = [row.speed for row, force in zip(pulls, firsts, strict=True) if row.speed and force is not None]
    slow, fast = np.quantile(speeds or [1.0], [0.1, 0.9])
    caveat = None
    if without > _FEW_WITHOUT * (without + forces.size):
        caveat = f"No rip was found in {without} of these pulls, and leaving them out biases the mean."
    elif fast > _SAME_SPEED * slow:
        caveat = "The pulls differ in speed, and the force depends on the speed."

    mean, sd = Estimate(value=float(forces.mean()), verdict="provisional"), None
    if forces.size > 1:
        sd = float(forces.std(ddof=1))
        half = float(stdtrit(forces.size - 1, 0.975)) * sd / np.sqrt(forces.size)
        precise = forces.size >= FEWEST_PULLS and 0 < half <= _PRECISION * setup.target * abs(forces.mean())
        verdict: Verdict = "converged" if precise and not caveat else "provisional"
        mean = Estimate(value=mean.value, low=forces.mean() - half, high=forces.mean() + half, verdict=verdict)
    counts, edges = np.histogram(forces, int(np.clip(np.sqrt(forces.size) + 2, _FEWEST_BINS, _MOST_BINS)))
    return RipForces(
        mean=mean,
        sd=sd,
        pulls=forces.size,
        pulls_without=without,
        caveat=caveat,
        edges=edges.tolist(),
        counts=counts.tolist(),
    )
